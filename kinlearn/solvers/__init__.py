"""Tableaux, steppers and exponentials, shared by the fit and the simulator. Model problems."""
