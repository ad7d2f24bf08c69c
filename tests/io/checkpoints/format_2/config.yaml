format: 1
output: null
overwrite: false
data:
  path: null
  periodic: null
  staggered: null
  axes: null
  encoding: null
  names:
    x: null
    t: null
    dt: null
    v: null
    w: null
    g: null
    rho: null
    f: null
    u: null
    x_g: null
  noise: 0
  window: null
  compare: false
  cache: null
model:
  name: micro_macro
  layers: 1
  multiscale: 2
  scaling: data
  eps_intervals: 0
  operators:
  - identity
  - advection
  - projection
  kernel: null
  max_degree: 3
  prune: true
  coefficients: constant
  varying: null
  pieces: null
  degree: 4
optimizer:
  name: adam
  steps: 400
  batch: 8
  lr: null
  decay: 0.0001
  scale_power: null
method:
  name: auto
scheme: imex1
loss: null
stencil: auto
select: null
tolerance: null
regularizer:
  sparsity: null
  continuity: 0.0001
  zero_mean: 0
oracle: false
seed: 0
device: cpu
page: false
eps: 1/4
sigma_s: 1
sigma_a: 0
source: 0
simulation:
  initial: waves
  initial_g: 0
  anisotropy: 0
  fokker_planck: 0
  whole: false
  terms: null
  length: 1
  nx: 16
  nv: 4
  nt: 6
  dt: 0.002
  skip: 0
  jitter: 0
  integrator: imex_ars
  substeps: 8
  stencil: auto
