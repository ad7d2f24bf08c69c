# @package _global_
defaults:
  - override /method: stridge
experiment:
  title: STRidge
  source: Table 11
  kind: baseline
  grid:
    eps: [1/16, 1/32, 1/64, 1/128, 1/256]
  text: >-
    STRidge does far better here than the paper reports. The published rows all have `<v*g_x>` off
    by half, which suggests a dictionary with that term twice. Equal terms are merged here.
