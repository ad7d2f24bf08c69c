"""Linear transport through layers and energy groups, along one axis: a slab's, or the radius of a cylinder or a sphere."""
