# @package _global_
defaults:
  - override /method: search
simulation: {integrator: exact}
experiment:
  title: Error against noise
  kind: noise
  grid:
    scheme: [auto, weak, imex_bdf2]
    data.noise: [1e-5, 1e-4, 1e-3, 1e-2, 1e-1]
    seed: [0, 1, 2, 3]
  text: >-
    `method=search` on exact data at ε = 1/256; means over the noise draws. The bound is the mean error of the best
    unbiased fit that is given the true terms. A mean of few draws can fall below it by chance.
