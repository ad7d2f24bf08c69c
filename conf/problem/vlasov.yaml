# @package _global_
defaults:
  - override /model: kinetic
simulation:
  terms: {v*f_x: -1, E*f_v: 1}
  given: {E: 0.4*sin(x/2)*cos(1.3*t) + 0.1*cos(x)}
  initial: (1 + 0.3*cos(x/2))*exp(-v**2/2)
  length: 4*pi
  nx: 32
  nv: 64
  v_max: 7
  nt: 41
  dt: 0.05
  integrator: exact
