# The data file and how to read it. null means: decide from the data. See docs/data.md.
data:
  path: null
  periodic: null
  staggered: null
  axes: null
  encoding: null
  names: {x: null, t: null, dt: null, v: null, w: null, g: null, rho: null, f: null, u: null, x_g: null}
