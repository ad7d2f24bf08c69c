# @package _global_
form: {u: (D(u)*u_x)_x}
simulation:
  terms: {(exp(u)*u_x)_x: 0.03}
  initial: 0.1 + 2*exp(2*(cos(x) - 1))
  length: 2*pi
  nx: 96
  nt: 61
  dt: 0.04
  integrator: exact
