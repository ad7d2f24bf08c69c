format: 1
output: null
overwrite: false
data:
  path: null
  periodic: null
  staggered: null
  axes: null
  dx: null
  dt: null
  averaged: null
  particles: null
  domain: null
  std: null
  encoding: null
  fields: null
  given: null
  max_values: null
  names:
    x: null
    y: null
    z: null
    t: null
    dt: null
    v: null
    vx: null
    vy: null
    vz: null
    w: null
    g: null
    rho: null
    f: null
    u: null
    x_g: null
  noise: 0.001
  window: null
  compare: false
  cache: null
model:
  name: auto
  layers: 2
  multiscale: 2
  scaling: data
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
  name: gauss_newton
  steps: null
method:
  name: auto
scheme: auto
loss: null
stencil: auto
select: null
tolerance: null
form:
  u: D*u_xx + r*u*(1 - u/K)
exclude: null
time_order: auto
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
  initial: 0.1 + exp(4*(cos(x) - 1))
  initial_g: 0
  anisotropy: 0
  fokker_planck: 0
  whole: false
  density: null
  particles: null
  terms:
    u_xx: 0.1
    u: 1.5
    u^2: -0.5
  given: null
  time_order: null
  v_max: null
  length: 2*pi
  nx: 64
  ny: null
  nz: null
  boundary: null
  nv: 16
  velocities: null
  weights: null
  nt: 21
  dt: 0.05
  skip: 0
  jitter: 0
  integrator: exact
  substeps: 8
  stencil: auto
