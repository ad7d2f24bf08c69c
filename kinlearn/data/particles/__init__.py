"""Particles and counts: from a file to test functions that are summed over them."""
