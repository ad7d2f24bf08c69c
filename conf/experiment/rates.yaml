# @package _global_
defaults:
  - override /optimizer: adam
scheme: imex1
model: {layers: 1, scaling: raw}
optimizer: {scale_power: 1}
select: false
experiment:
  title: The paper's rule for the learning rates
  kind: rates
  may_diverge: true
  grid:
    optimizer.lr: [null, 0.05, 3, 200]
    eps: [1/256]
    seed: [0, 1, 2]
  where:
    optimizer.lr=None: {optimizer.scale_power: null}
  text: >-
    The paper derives the rate εᵐ for the weights of scale m (`optimizer.scale_power=1`). It does so for plain
    gradient descent, where it cancels the factor 1/εᵐ in their gradient, so that all weights take steps of one
    size. Adam divides each gradient by its own size, and so does that already. Using the rule with Adam counts the
    factor twice, so that use is at fault for the divergence. The fastest weights then move ε² times as fast as
    the slowest, which undoes the ansatz. A rate that suits the slowest leaves the fastest where they started, and a
    larger one throws the slowest about. So every other Adam run here has equal rates, as in the first row.
    Plain descent on raw operators does not find the equation at this ε, with the rule or without it.
