# @package _global_
simulation:
  terms: {u_xx: 0.5j, "|u|^2*u": 1j}
  initial: 1.4*exp(0.5j*x + 8*(cos(x/4 - pi) - 1))
  length: 8*pi
  nx: 256
  nt: 101
  dt: 0.02
  integrator: exact
