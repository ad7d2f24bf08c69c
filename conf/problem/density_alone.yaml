# @package _global_
defaults:
  - override /model: micro_macro

eps: 1/32
simulation: {density: true, nx: 200, nv: 32, nt: 50, dt: 3e-4, integrator: exact}
