# @package _global_
simulation:
  terms: {(u^2)_x: -0.5, u_xx: 0.1}
  initial: exp(-(x - 6)**2)
  length: 16
  nx: 256
  nt: 101
  dt: 0.1
  integrator: exact
