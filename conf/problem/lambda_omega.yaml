# @package _global_
simulation:
  terms:
    u: {lap(u): 0.1, u: 1, u^3: -1, u*v^2: -1, u^2*v: 1, v^3: 1}
    v: {lap(v): 0.1, v: 1, u^3: -1, u*v^2: -1, u^2*v: -1, v^3: -1}
  initial: {u: 0.8*sin(pi*x/5) + 0.2*cos(pi*(x + 2*y)/5), v: 0.8*sin(pi*y/5)}
  length: 10
  nx: 64
  ny: 64
  nt: 60
  dt: 0.05
  integrator: exact
