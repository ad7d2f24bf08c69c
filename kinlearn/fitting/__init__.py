"""A whole fit, from top to bottom."""
