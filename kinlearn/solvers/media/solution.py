"""What a medium gives in each bin."""

import numpy as np

from kinlearn.data.observation.bins import Bins
from kinlearn.equations.arrangement import Arrangement
from kinlearn.equations.medium import Medium
from kinlearn.errors import require
from kinlearn.grids.grid import Array
from kinlearn.solvers.media import meshes
from kinlearn.solvers.media.directions import WHOLE, Directions, directions, in_slab, in_sphere
from kinlearn.solvers.media.galerkin import evolved
from kinlearn.solvers.media.meshes import Resolution

# The first is only for first guesses. Its few directions show as rays in the particles that have not yet collided, and those
# spoil the derivatives. The second is for a fit, and the third for a prediction.
ROUGH, COARSE, FINE = range(3)
_RESOLUTIONS = (
    Resolution(8, 1, 1),
    Resolution(16, 1, 1),
    Resolution(32, 2, 3, graded=1),
    Resolution(48, 3, 3, graded=3),
)
# Beyond those, a cell has at most this many unknowns in each group. The cost grows with their cube.
_MOST_UNKNOWNS = 260


def _beams(geometry: str, bins: Bins, count: int) -> Directions:
    """Data on the nodes of a quadrature is solved on those."""
    if bins.v is not None and bins.w is not None and geometry == "slab":
        return in_slab(bins.v.lower, bins.w)
    if bins.w is not None:
        return in_sphere(WHOLE, len(bins.w))
    return directions(geometry, count)


def resolutions(geometry: str, bins: Bins) -> list[Resolution]:
    """Those that are affordable, from the coarsest."""
    return [
        one
        for level, one in enumerate(_RESOLUTIONS)
        if level <= FINE
        or len(_beams(geometry, bins, one.directions).mu) * (one.degree + 1) <= _MOST_UNKNOWNS
    ]


def solved(medium: Medium, setup: Arrangement, bins: Bins, resolution: Resolution) -> Array:
    """Of shape (t, groups, directions, x)."""
    require(
        setup.geometry != "cylinder" or not medium.scattering[:, 2:].any(),
        "In a cylinder, the scattering law has only a mean cosine.",
    )
    beams = _beams(setup.geometry, bins, resolution.directions)
    if bins.v is None:
        seen = beams.isotropic[None]
    else:
        seen = beams.averaged(*bins.v) if bins.w is None else np.diag(1 / beams.isotropic)
    mesh = meshes.cells(medium, setup, bins, resolution)
    times = meshes.steps(setup, bins.t, resolution)
    y = evolved(medium, setup, mesh, times, beams, seen)
    found = np.tensordot(times.averages(bins.t), y, 1) @ mesh.averages(bins.x).T
    return found * medium.speeds[:, None, None] if bins.flux else found


def accurate(medium: Medium, setup: Arrangement, bins: Bins) -> Array:
    """At the resolution that suits a prediction."""
    return solved(medium, setup, bins, resolutions(setup.geometry, bins)[FINE])
