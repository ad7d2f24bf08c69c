defaults:
  - auto
  - _self_

name: scalar
