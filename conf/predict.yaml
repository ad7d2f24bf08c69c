defaults:
  - command
  - data
  - _self_
  - override hydra/job_logging: none
  - override hydra/hydra_logging: none

# The folder of a finished run
run: null
# Whether to import the operators of your own that the run's config names
trust: false
# Whether to integrate the run's macroscopic limit, the equation of the density rho, in the place of its kinetic equation
macroscopic: false
# For each field, a formula in the coordinates. With neither these nor data.path, the start is the last fitted snapshot.
# An equation of second order in time also takes the rate, such as u_t, which defaults to 0.
initial: {g: null, rho: null, f: null, u: null}
# slab, cylinder or sphere: what lap means. The default is the geometry of the fit.
geometry: null
# Numbers or formulas in t and the coordinates, for each bounded axis: left and right in x, bottom
# and top in y, back and front in z. A key such as right.u_x states a derivative, which may depend on u.
# A side that is not given has the condition that the fit had.
boundary:
  left: {g: null, rho: null, u: null}
  right: {g: null, rho: null, u: null}
# For each given field, a formula in t and the coordinates, or a file. The default is the data's own.
given: null
# The last time, and the number of snapshots written. The defaults follow the data.
until: null
snapshots: null
