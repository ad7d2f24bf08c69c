# @package _global_
form: {u: D*u_xx + r*u*(1 - u/K)}
simulation:
  terms: {u_xx: 0.1, u: 1.5, u^2: -0.5}
  initial: 0.1 + exp(4*(cos(x) - 1))
  length: 2*pi
  nx: 128
  nt: 61
  dt: 0.05
  integrator: exact
