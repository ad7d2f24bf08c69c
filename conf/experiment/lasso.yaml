# @package _global_
defaults:
  - override /method: lasso
experiment:
  title: Lasso
  kind: baseline
  grid:
    oracle: [true, false]
    eps: [1/16, 1/32, 1/64, 1/128, 1/256]
  text: >-
    TEXT
