"""How well an equation explains the data, as a least-squares problem."""
