"""Lists of particles and histograms, as files hold them."""
