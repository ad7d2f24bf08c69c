"""Each discrete choice of a hypothesis: when a rival is worth a fit, and where that fit starts."""
