# @package _global_
# kinlearn train sweep=eps: five values of ε, evenly spaced in its logarithm.
hydra:
  mode: MULTIRUN
  sweeper:
    params:
      eps: ${logspace:1/16,1/256,5}
