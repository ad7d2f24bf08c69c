"""Equations, tables and figures, for people."""
