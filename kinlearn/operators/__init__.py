"""Stencils, base operators, and the algebra of the terms that they compose."""
