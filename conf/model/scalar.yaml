defaults:
  - micro_macro
  - _self_

name: scalar
# [identity, gradient, square] for u(x, t), and [identity, advection, projection] for f(v, x, t)
operators: null
