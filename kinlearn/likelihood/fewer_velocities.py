"""Data with many velocities, on as few as its detail needs.

Transport couples each moment of f in v to its neighbours alone, so the moments that are lost in the noise can be
left out. The others are the same as f on the nodes of a Gauss quadrature, which a fit steps at far less cost.
"""

from dataclasses import replace

import numpy as np
from scipy.linalg import eigh_tridiagonal

from kinlearn.data.dataset import Repaired
from kinlearn.grids.grid import Array, Grid

# A fit with this many velocities is quick as it is.
_FEW = 32
# Moments fall off quickly, so after this many more than the data shows, the closure does not show either.
_MARGIN = 8
# A moment below this share of the field is round-off.
_ROUND_OFF = 1e-13
_SNAPSHOTS = 16


def _polynomials(v: Array, w: Array, count: int) -> Array:
    """The first orthonormal polynomials under the weights w, at the points v, as rows."""
    found = np.ones((1, len(v)))
    for _ in range(count - 1):
        new = v * found[-1]
        for _ in range(2):  # the second pass removes the round-off of the first
            new = new - (found * w) @ new @ found
        found = np.vstack([found, new / np.sqrt(w @ new**2)])
    return found


def _moments_shown(data: Repaired, name: str, tests: Array) -> int:
    """How many of a field's moments stand above its noise in some snapshot."""
    noise, snapshots = data.models[name], np.linspace(0, len(data.t) - 1, _SNAPSHOTS).astype(int)
    values = data.fields[name][snapshots].reshape(_SNAPSHOTS, tests.shape[1], -1)
    power = np.square(tests @ values).mean(axis=2).max(axis=0)
    scatter = np.sqrt(2 * noise.dependence / data.grid.size)
    floor = noise.variance * np.square(tests).sum(axis=1) * noise.doubt * (1 + 6 * scatter)
    clear = power > floor + (_ROUND_OFF * np.abs(values).max()) ** 2
    return 1 + int(np.flatnonzero(clear).max(initial=0))


def with_fewer_velocities(data: Repaired) -> Repaired:
    """For equations in which v is only a factor, and is averaged over. The data stays unless half its velocities can go."""
    grid = data.grid
    if (
        grid.v is None
        or len(grid.velocities) > 1
        or len(np.unique(grid.v)) <= _FEW
        or data.sampling
    ):
        return data
    v, w = grid.v, np.asarray(grid.w)
    if any("v" in data.dims(name) for name in data.given) or w.min() <= 0:
        return data
    total = w.sum()
    polynomials = _polynomials(v, w / total, len(np.unique(v)) // 2)
    tests, kinetic = (
        polynomials * w / total,
        [name for name, has_v in data.kinetic.items() if has_v],
    )
    count = _MARGIN + max(_moments_shown(data, name, tests) for name in kinetic)
    if count > len(polynomials):
        return data
    jacobi = tests[:count] * v @ polynomials[:count].T
    nodes, vectors = eigh_tridiagonal(jacobi.diagonal(), jacobi.diagonal(1))  # Golub and Welsch
    to_nodes = (vectors / vectors[0]).T @ tests[:count]
    fields = {
        name: np.moveaxis(np.tensordot(to_nodes, data.fields[name], axes=(1, 1)), 0, 1).copy()
        for name in kinetic
    }
    models = {name: data.models[name].mixed(to_nodes) for name in kinetic}
    fewer = Grid(grid.axes, dict.fromkeys(grid.velocities, nodes), total * vectors[0] ** 2)
    return replace(
        data, grid=fewer, fields={**data.fields, **fields}, models={**data.models, **models}
    )
