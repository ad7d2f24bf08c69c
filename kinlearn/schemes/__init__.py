"""A scheme turns coefficients and snapshots into a residual."""
