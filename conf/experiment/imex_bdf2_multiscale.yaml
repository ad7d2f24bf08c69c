# @package _global_
defaults:
  - override /optimizer: adam
scheme: imex_bdf2
model: {layers: 2, multiscale: 2}
experiment:
  title: IMEX-BDF2, with the multiscale ansatz
  source: Table 7
  kind: dcrnn
  grid:
    optimizer: [adam, gauss_newton]
    eps: [1/16, 1/32, 1/64, 1/128, 1/256]
  where:
    optimizer=adam: {select: false}
