# @package _global_
experiment:
  title: The default fit on the paper's protocol
  kind: default
  grid:
    eps: [1/16, 1/32, 1/64, 1/128, 1/256]
  text: >-
    This is `method=search`, not the network. Its `scheme=auto` has no time bias of its own.
    What remains is the error of the ARS solver that made
    the data.
