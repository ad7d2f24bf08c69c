name: auto
layers: 2
multiscale: 2
scaling: data
eps_intervals: 0
# null is [identity, advection, projection] with velocities, and else [identity, gradient, square, product]
operators: null
kernel: null
max_degree: 3
prune: true
coefficients: constant
varying: null
pieces: null
degree: 4
