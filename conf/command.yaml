# What `train`, `simulate` and `predict` share.
output: null
overwrite: false

hydra:
  output_subdir: null
  callbacks:
    preparation:
      _target_: kinlearn.cli.launch.Preparation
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
