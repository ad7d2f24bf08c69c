"""Model problems, and solvers that integrate any Equation."""
