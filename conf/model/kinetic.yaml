defaults:
  - auto
  - _self_

name: kinetic
