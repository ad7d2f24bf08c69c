"""The equation of the density that a learned kinetic equation tends to."""
