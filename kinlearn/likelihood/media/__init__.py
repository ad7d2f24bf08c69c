"""Output error for transport through a medium with walls, layers, groups and sources."""
