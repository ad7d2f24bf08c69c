# @package _global_
defaults:
  - override /optimizer: adam
select: false
experiment:
  title: What the multiscale ansatz buys
  kind: ansatz
  grid:
    scheme: [imex_ars, imex_bdf2]
    model.scaling: [raw, data]
    model.multiscale: [0, 2]
    eps: [1/256]
    seed: [0, 1, 2]
  text: >-
    The two arms differ in M alone: they have the same scaling, penalty, steps and seeds, and neither is
    pruned. `raw` trains on the operators as they are, as the paper does. `data` first scales each
    term to the size of its field's time derivative, which is the default. Each cell has the Type-I
    error of every seed.
