"""A fit from top to bottom, and what follows it: prediction, the run folder, text and figures."""
