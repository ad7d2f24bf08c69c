# @package _global_
define: {psi: invlap(u)}
simulation:
  terms: {psi_y*u_x: 1, psi_x*u_y: -1, lap(u): 0.03}
  initial: 2*sin(x)*cos(2*y) + cos(2*x + y + 1) - 1.5*sin(y + 0.4)
  length: 2*pi
  nx: 36
  ny: 36
  nt: 26
  dt: 0.08
  integrator: exact
