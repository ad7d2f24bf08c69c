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
# A difference marks a front from this many times the noise, and this share of the field's spread.
_SIGMAS, _SHARE = 6, 0.05


def fronts(data: Repaired) -> dict[str, Array]:
    """For each field that has any, the standard deviation that they add to each value."""
    found = {}
    for name, u in data.fields.items():
        noise, total = data.models[name], np.zeros(u.shape, np.float32)
        least = np.maximum(
            _SIGMAS * noise.level * (1 if noise.scale is None else noise.scale),
            _SHARE * data.spread[name],
        )
        for position, axis in enumerate(data.grid.axes, -len(data.grid.axes)):
            matrix, own = difference_matrix(axis.points, _ORDER), np.arange(len(axis))
            centred = matrix[(own - _ORDER // 2).clip(0, matrix.shape[0] - 1)]
            for index, snapshot in enumerate(u):
                detail = np.abs(applied(centred, snapshot, position))
                total[index] += np.square(detail) * (
                    detail > (least[index] if np.ndim(least) else least)
                )
        if total.any():
            found[name] = np.sqrt(_UNIFORM * total, dtype=np.float32)
    return found
