# @package _global_
simulation:
  terms:
    a: {lap(a): 0.02, "1": 1, a: -4, a^2*b: 1}
    b: {lap(b): 0.08, a: 3, a^2*b: -1}
  initial:
    a: 1 + 0.3*sin(x)*cos(2*y) + 0.2*cos(3*x + y)
    b: 3 + 0.4*cos(x + y) + 0.2*sin(2*x - 3*y)
  length: 2*pi
  nx: 64
  ny: 64
  nt: 50
  dt: 0.05
  integrator: exact
