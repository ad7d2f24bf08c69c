"""Which of diffusion, the telegraph equation and transport a density needs."""
