"""Time stepping, shared by the schemes that fit and the solvers that simulate."""
