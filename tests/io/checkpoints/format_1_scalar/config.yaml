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
  name: scalar
  layers: 2
  multiscale: 2
  eps_intervals: 0
  operators: null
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
  name: dcrnn
scheme: imex_bdf2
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
eps: 1/256
sigma_s: 1
sigma_a: 0
source: 0
simulation:
  initial: exp(-(x - 6)**2)
  initial_g: 0
  anisotropy: 0
  fokker_planck: 0
  whole: false
  terms:
    (u^2)_x: -0.5
    u_xx: 0.1
  length: 16
  nx: 64
  nv: 16
  nt: 9
  dt: 0.1
  skip: 0
  jitter: 0
  integrator: exact
  substeps: 8
  stencil: auto
