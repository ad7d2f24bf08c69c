"""The experiments of the paper, as sweeps."""
