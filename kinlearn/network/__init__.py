"""The symbolic RNN: a differentiable map from weights to the coefficients of an Equation."""
