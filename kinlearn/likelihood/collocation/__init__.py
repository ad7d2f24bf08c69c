"""Output error for values at any points, with the equation solved on a mesh in time and space all at once."""
