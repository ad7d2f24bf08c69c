# @package _global_
eps: 1/64
simulation: {anisotropy: 0.3, dt: 2e-5, integrator: exact}
