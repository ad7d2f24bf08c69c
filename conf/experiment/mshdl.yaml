# @package _global_
defaults:
  - override /method: mshdl
experiment:
  title: MS-HDL
  source: Table 13
  kind: baseline
  handed: Handed ε and the split
  grid:
    oracle: [true, false]
    eps: [1/16, 1/32, 1/64, 1/128, 1/256]
  text: >-
    The paper gives this method the true ε and data split perfectly by scale. The first column
    does the same, and is the one compared. Its Type-I error is forward Euler's bias, which the
    published rows exceed. Its Type-II error is the higher one at small ε, because the medium step
    Δt/ε carries g further than the bump is wide, and the terms of order 1/ε are lost.
