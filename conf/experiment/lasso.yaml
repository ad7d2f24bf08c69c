# @package _global_
defaults:
  - override /method: lasso
experiment:
  title: Lasso
  source: Table 10
  kind: baseline
  handed: α chosen against the truth
  grid:
    oracle: [true, false]
    eps: [1/16, 1/32, 1/64, 1/128, 1/256]
  text: >-
    The paper picks the best α against the truth. The first column does the same, and is the
    one compared; the second picks α on held-out snapshots. With normalised columns, spectral
    derivatives and the exact Lasso path, what remains is mostly the error of the second-order time
    difference, so Lasso does far better here than the paper reports.
