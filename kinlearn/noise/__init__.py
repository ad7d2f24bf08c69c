"""Each kind of noise, as the filter that makes a residual white: uncorrelated, and of variance 1."""
