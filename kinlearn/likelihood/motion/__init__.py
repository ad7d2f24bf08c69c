"""Forces, friction and diffusion from particles: equation error, with each term moved onto a test function."""
