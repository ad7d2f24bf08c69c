# @package _global_
eps: 1/64
simulation: {fokker_planck: 0.1, dt: 2e-5, integrator: exact}
