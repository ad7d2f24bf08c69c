# @package _global_
simulation:
  terms: {v*f_x: -1, x*f_v: 1.5, f_v: -3, (v*f)_v: 0.5, f_vv: 0.375}
  particles: 3000
  initial: exp(-((x - 5)/0.5)**2 - v**2)
  length: 8
  v_max: 5
  boundary: {left: open, right: open}
  nt: 36
  dt: 0.2
