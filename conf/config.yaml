# docs/config.md describes every key.
defaults:
  - command
  - data
  - model: auto
  - optimizer: gauss_newton
  - method: auto
  - _self_
  - problem: null
  - experiment: null
  - sweep: null
  - override hydra/job_logging: none
  - override hydra/hydra_logging: none

# The fit
scheme: auto
loss: null
stencil: auto
select: null
tolerance: null
form: null
define: null
exclude: null
initial: null
time_order: auto
geometry: null
boundary: null
regularizer:
  sparsity: null
  continuity: 1e-4
  zero_mean: 0
oracle: false
seed: 0
device: cpu
compute:
  scheduler: null
page: true

# With no data.path, the problem below is simulated.
data:
  noise: 0
  window: null
  compare: false
  cache: null

# The simulated problem. The defaults are the paper's protocol.
eps: 1/256
sigma_s: 1
sigma_a: 0
source: 0
simulation:
  initial: auto
  initial_g: 0
  anisotropy: 0
  fokker_planck: 0
  whole: false
  density: null
  particles: null
  identities: null
  position_error: null
  exposure: null
  terms: null
  medium: null
  given: null
  time_order: null
  v_max: null
  length: 1
  nx: 1000
  ny: null
  nz: null
  boundary: null
  geometry: null
  nv: 16
  velocities: null
  weights: null
  nt: 56
  dt: 4e-6
  skip: 0
  jitter: 0
  integrator: imex_ars
  substeps: 8
  stencil: auto
