# @package _global_
simulation:
  terms: {u_xx: 0.5, u_yy: 1, u_zz: 2}
  initial: sin(pi*x)*sin(pi*y)*sin(pi*z)*(1 + cos(pi*x) + 2*cos(pi*y)*cos(pi*z) + cos(2*pi*x)*cos(pi*z))
  boundary: {left: {u: 0}, right: {u: 0}, bottom: {u: 0}, top: {u: 0}, back: {u: 0}, front: {u: 0}}
  nx: 28
  ny: 26
  nz: 24
  nt: 30
  dt: 5e-4
