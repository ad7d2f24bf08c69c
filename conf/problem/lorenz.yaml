# @package _global_
simulation:
  terms:
    x: {x: -10, y: 10}
    y: {x: 28, y: -1, x*z: -1}
    z: {x*y: 1, z: -8/3}
  initial: {x: -8, y: 8, z: 27}
  nx: 0
  nt: 801
  dt: 0.01
  integrator: exact
