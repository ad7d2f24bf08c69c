# @package _global_
eps: 1/32
simulation: {nx: 40, ny: 40, nv: 12, nt: 30, dt: 2e-4, integrator: exact}
