# @package _global_
defaults:
  - override /method: search
simulation: {integrator: exact}
data: {noise: 1e-3}
experiment:
  title: Error against the time between snapshots
  kind: sampling
  grid:
    scheme: [auto, weak, imex_ars]
    simulation.dt: [2.5e-7, 1e-6, 4e-6, 1.6e-5, 6.4e-5]
    seed: [0, 1, 2, 3]
  text: >-
    `method=search` on 56 exact snapshots at ε = 1/256 with 0.1 % noise; means over the noise draws.
