# @package _global_
scheme: imex_bdf2
eps: 1
sigma_s: 4+100*x**2
model: {coefficients: spline}
experiment:
  title: A scattering coefficient that depends on x
  kind: profile
  grid:
    regularizer.continuity: [0, 1e-4]
