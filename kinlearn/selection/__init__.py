"""Which terms, stencil and order in time the data supports."""
