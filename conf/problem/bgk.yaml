# @package _global_
defaults:
  - override /model: kinetic
simulation:
  terms: {v*f_x: -1, f: -10, maxwellian(f): 10}
  initial: (1 + 0.4*sin(x))*(exp(-(v - 1)**2) + exp(-(v + 1 - 0.5*cos(x))**2))
  length: 2*pi
  nx: 48
  nv: 32
  v_max: 7
  nt: 41
  dt: 0.015
  integrator: exact
