# @package _global_
simulation:
  terms: {(u^2)_x: -3, u_xxx: -1}
  initial: 0.5/cosh((x - 17)/2)**2 + 0.25/cosh((x - 30)/sqrt(8))**2
  length: 60
  nx: 256
  nt: 101
  dt: 0.1
  integrator: exact
