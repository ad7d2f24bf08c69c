# @package _global_
eps: 1/4
simulation:
  particles: 200000
  initial: exp(-((x - 0.3)/0.08)**2) + 0.7*exp(-((x - 0.7)/0.1)**2)
  nt: 20
  dt: 0.008
