# docs/config.md describes every key.
defaults:
  - model: micro_macro
  - optimizer: gauss_newton
  - method: dcrnn
  - _self_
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
regularizer:
  sparsity: null
  continuity: 1e-4
  zero_mean: 0
oracle: false
seed: 0
device: cpu

# The data: files, or the simulation below when `path` is null
data:
  path: null
  noise: 0
  compare: false
  cache: null
  periodic: null
  axes: null

# The simulated problem. The defaults are the paper's protocol.
eps: 1/256
sigma_s: 1
sigma_a: 0
source: 0
simulation:
  initial: auto
  initial_g: 0
  nx: 1000
  nv: 16
  nt: 56
  dt: 4e-6
  skip: 0
  integrator: imex_ars
  substeps: 8
  stencil: spectral

output: null
overwrite: false

hydra:
  output_subdir: null
  callbacks:
    sweep_folder:
      _target_: kinlearn.cli.launch.SweepFolder
  job:
    name: kinlearn
    chdir: false
  run:
    dir: outputs/${now:%Y-%m-%d}/${now:%H-%M-%S.%f}
  sweep:
    dir: outputs/${now:%Y-%m-%d}/${now:%H-%M-%S.%f}
  help:
    template: |
      usage: kinlearn COMMAND [-m] [KEY=VALUE ...]

      Groups, chosen with GROUP=NAME:

      $APP_CONFIG_GROUPS
      Keys and their values, changed with KEY=VALUE:

      $CONFIG
      docs/config.md describes every key. --hydra-help lists Hydra's own flags.
