# @package _global_
simulation:
  terms:
    a: {a_xx: 0.06, a*b: -0.8}
    b: {b_xx: 0.09, a*b: 0.8, b*c: -0.7}
    c: {c_xx: 0.04, b*c: 0.7, c*d: -0.6}
    d: {d_xx: 0.08, c*d: 0.6, d*e: -0.9}
    e: {e_xx: 0.05, d*e: 0.9, e*h: -0.5}
    h: {h_xx: 0.03, e*h: 0.5}
  initial:
    a: 1 + 0.5*sin(x) + 0.2*cos(3*x)
    b: 1 + 0.4*cos(2*x + 1) + 0.3*sin(3*x)
    c: 1 + 0.4*sin(x + 2) + 0.3*cos(4*x)
    d: 1 + 0.4*sin(2*x + 3) + 0.2*sin(4*x + 1)
    e: 1 + 0.3*cos(x + 4) + 0.3*sin(3*x + 2)
    h: 1 + 0.4*sin(2*x + 5) + 0.2*cos(5*x)
  length: 2*pi
  nx: 48
  nt: 61
  dt: 0.05
  integrator: exact
