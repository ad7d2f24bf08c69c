# @package _global_
simulation:
  terms: {(u^2)_x: -0.5, u_xx: -1, u_xxxx: -1}
  initial: cos(x/8)*(1 + sin(x/8))
  length: 16*pi
  nx: 256
  nt: 161
  dt: 0.25
  integrator: exact
