defaults:
  - auto
  - _self_

name: micro_macro
operators: [identity, advection, projection]
