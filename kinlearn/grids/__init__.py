"""Axes, velocity quadrature, derivatives and interpolation."""
