# @package _global_
simulation:
  terms: {lap(u): 0.4, u_x: -0.5}
  particles: 300
  length: 200
  ny: 8
  position_error: 0.08
  exposure: 0.5
  nt: 200
  dt: 0.04
