# @package _global_
scheme: imex_bdf2
eps: 1
sigma_s: 4+100*x**2
simulation: {stencil: spectral} # not the stencil of the fit, which would flatter it
model: {coefficients: spline}
experiment:
  title: A scattering coefficient that depends on x
  source: Figure 7
  kind: profile
  grid:
    regularizer.continuity: [0, 1e-4]
