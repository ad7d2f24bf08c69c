# @package _global_
# A pulse in a slab of two layers, between vacuum walls. The left layer scatters forward.
simulation:
  medium: {speed: 2, scattering_a: 1, absorption_a: 0.1, mean_cosine_a: 0.3, interface_a_b: 5.2, scattering_b: 2.5, absorption_b: 0.4}
  boundary: {left: vacuum, right: vacuum}
  initial: box(x,3,4.5)
  particles: 200000
  length: 8
  nx: 48
  nt: 30
  dt: 0.12
