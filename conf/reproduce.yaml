# How `kinlearn reproduce` launches its runs. What they are is in experiment/.
defaults:
  - override hydra/job_logging: none
  - override hydra/hydra_logging: none
  - _self_

job: ???

hydra:
  mode: MULTIRUN
  output_subdir: null
  callbacks:
    preparation:
      _target_: kinlearn.cli.launch.Preparation
  job:
    name: kinlearn
    chdir: false
  sweep:
    subdir: ${job}
