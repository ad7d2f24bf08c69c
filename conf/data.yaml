# The data file and how to read it. null means: decide from the data. See docs/data.md.
data:
  path: null
  periodic: null
  staggered: null
  axes: null
  dx: null
  dt: null
  averaged: null
  particles: null
  domain: null
  std: null
  times: null
  divide_by: null
  time_format: null
  timezone: null
  decimal: null
  missing: null
  border: null
  shape: null
  sensors: null
  mask: null
  tally: null
  species: null
  encoding: null
  fields: null
  given: null
  max_values: null
  names: {x: null, y: null, z: null, t: null, dt: null, v: null, vx: null, vy: null, vz: null, w: null, id: null, g: null, rho: null, f: null, u: null, x_g: null}
