"""Output error: the equation is solved, and the solution is observed and compared with the data."""
