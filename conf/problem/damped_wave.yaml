# @package _global_
simulation:
  terms: {u_xx: 2.25, u_t: -0.3}
  time_order: 2
  initial: {u: exp(6*(cos(x) - 1)), u_t: 0.5*sin(2*x)}
  length: 2*pi
  nx: 128
  nt: 121
  dt: 0.03
  integrator: exact
