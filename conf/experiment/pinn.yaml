# @package _global_
defaults:
  - override /method: pinn
experiment:
  title: PINN
  kind: baseline
  grid:
    eps: [1/16, 1/32, 1/64, 1/128, 1/256]
  text: >-
    TEXT
