name: micro_macro
layers: 2
multiscale: 2
scaling: data
eps_intervals: 0
operators: [identity, advection, projection]
kernel: null
max_degree: 3
prune: true
coefficients: constant
varying: null
pieces: null
degree: 4
