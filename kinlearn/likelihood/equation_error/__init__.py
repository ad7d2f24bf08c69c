"""Equation error: the data is put into the equation."""
