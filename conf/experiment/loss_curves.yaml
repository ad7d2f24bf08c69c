# @package _global_
defaults:
  - override /optimizer: adam
model: {layers: 1}
select: false
experiment:
  title: Loss against iteration
  source: Figure 6
  kind: loss_curves
  grid:
    scheme: [forward_euler, imex1]
    model.scaling: [raw, data]
    model.multiscale: [0, 2]
    eps: [1/16, 1/256]
    seed: [0, 1, 2]
