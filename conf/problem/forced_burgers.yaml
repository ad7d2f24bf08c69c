# @package _global_
simulation:
  terms: {(u^2)_x: -0.5, u_xx: 0.1, q: 1}
  given: {q: 0.5*sin(x - 2*t) + 0.3*cos(2*x)*sin(3*t)}
  initial: 0.8*sin(x) + 0.3*cos(3*x)
  length: 2*pi
  nx: 128
  nt: 101
  dt: 0.03
  integrator: exact
