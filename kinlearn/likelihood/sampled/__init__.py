"""The likelihood of particles and counts, whose noise is carried along by the equation."""
