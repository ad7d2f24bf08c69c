# @package _global_
defaults:
  - override /method: pinn
experiment:
  title: PINN
  source: Table 12
  kind: baseline
  handed: Handed the true terms
  grid:
    eps: [1/16, 1/32, 1/64, 1/128, 1/256]
  text: >-
    The PINN is given the true terms, as in the paper. Its inputs, outputs and residuals are scaled
    from the data and its coefficients are solved by least squares, so it does better than the
    published runs, whose coefficients never grow beyond a few hundred.
