"""The tallies of Monte Carlo codes: a file for each code, and one that makes a Dataset of any."""
