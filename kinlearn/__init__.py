"""Learn the governing equation of a multiscale, nonlocal system from snapshots of its solution."""

__version__ = "0.1.0"
