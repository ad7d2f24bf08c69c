"""Fronts that the grid does not resolve, as noise.

Where between two points a jump lies is unknown. So a sum over the points is off by a random part of the
jump, as it would be with noise of that size on the points beside it.
"""

import numpy as np

from kinlearn.data.dataset import Repaired
from kinlearn.data.noise.differences import applied, difference_matrix
from kinlearn.grids.grid import Array

_ORDER = 6
# A jump J gives squared differences that sum to 0.27 J². Its unknown place has the variance J² / 12, and
# most of that cancels from one snapshot to the next.
_UNIFORM = 0.1
# A step between two points is a jump from this many times the noise, and this share of the field's
# spread, if the difference around it is this share of it. That of a true jump is a third.
_SIGMAS, _SHARE, _SHARP = 10, 0.3, 0.15
# This many snapshots are searched. Jumps in the first alone are a rough start, which soon fades.
_LOOKS = 12


def _variance(snapshot: Array, points: Array, axis: int, least: Array | float) -> Array:
    """What the jumps along one axis add to each value."""
    matrix, own = difference_matrix(points, _ORDER), np.arange(len(points))
    detail = np.abs(
        applied(matrix[(own - _ORDER // 2).clip(0, matrix.shape[0] - 1)], snapshot, axis)
    )
    steps = np.abs(np.diff(snapshot, axis=axis, append=snapshot.take([-1], axis)))
    jumps = (steps > least) & (detail > _SHARP * steps)
    near = np.any([np.roll(jumps, shift, axis) for shift in range(-2, 4)], axis=0)
    return _UNIFORM * np.square(detail) * near


def _deviation(data: Repaired, name: str, index: int) -> Array:
    noise, axes = data.models[name], enumerate(data.grid.axes, -len(data.grid.axes))
    local = noise.level * (1 if noise.scale is None else noise.scale[index].astype(float))
    least = np.maximum(_SIGMAS * local, _SHARE * data.spread[name])
    return np.sqrt(sum(_variance(data.fields[name][index], a.points, i, least) for i, a in axes))


def fronts(data: Repaired) -> dict[str, Array]:
    """For each field that has lasting ones, the standard deviation that they add to each value."""
    later = np.unique(np.linspace(0, len(data.t) - 1, _LOOKS).astype(int))[1:]
    return {
        name: np.array([_deviation(data, name, index) for index in range(len(data.t))])
        for name in data.fields
        if sum(_deviation(data, name, index).any() for index in later) > 1
    }
