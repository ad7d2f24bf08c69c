"""From data to an Equation: optimizers, regularizers, term selection and uncertainty."""
