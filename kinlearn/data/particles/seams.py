"""Whether a histogram is periodic: it is, unless it jumps between the ends of an axis.

That includes an open domain that holds all particles. Its solution is zero at both ends, so it obeys the
equation on any period that spans them.
"""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from kinlearn.data.dataset import Dataset
from kinlearn.grids.grid import Array, Axis

# From the two bins beyond a seam to the seam; and from four, which has less noise on a fine grid.
_EXTRAPOLATIONS = (np.array([1.5, -0.5]), np.array([0.85, 0.45, 0.05, -0.35]))
_FINE = 48
# Fewer bins show no jump.
_FEWEST = 8
# A jump may change its sign along a wall, so each other axis is cut into this many blocks.
_BLOCKS = 3
# A jump has this many times the χ² of the typical seam inside, and exceeds that of every one.
_JUMP = 2.5
# Ends with less than this share of the mean are all but empty.
_EMPTY = 0.05


def _jumps(values: Array, variance: Array) -> Array:
    """The mean χ² of the jump at the lower edge of each bin, along the last axis."""
    weights = _EXTRAPOLATIONS[values.shape[-1] >= _FINE]
    shifts = [(c, -n, n + 1) for n, c in enumerate(weights)]
    jump = sum(c * (np.roll(values, a, -1) - np.roll(values, b, -1)) for c, a, b in shifts)
    noise = sum(c**2 * (np.roll(variance, a, -1) + np.roll(variance, b, -1)) for c, a, b in shifts)
    least = 4 * variance[variance > 0].min(initial=np.inf)
    return np.mean(np.square(jump) / (noise + least), axis=(0, 1))


def _by_direction(data: Dataset, values: Array, index: int, power: int) -> Array:
    """Summed over blocks of the other axes, and over the velocities of each sign: shape (t, signs · blocks, bins)."""
    grid = data.grid
    values = np.moveaxis(values.reshape(len(values), -1, *grid.shape), 2 + index, -1)
    for other in range(2, values.ndim - 1):
        values = np.add.reduceat(values, np.arange(_BLOCKS) * values.shape[other] // _BLOCKS, other)
    if grid.w is not None:
        forward = list(grid.velocities.values())[index] > 0
        values = np.einsum("sv,tv...->ts...", np.array([forward, ~forward]) * grid.w**power, values)
    return values.reshape(len(values), -1, grid.shape[index])


def with_periods(data: Dataset, stated: Mapping[str, bool | None]) -> Dataset:
    assert data.sampling
    grid, notes, (field,) = data.grid, list(data.notes), data.fields.values()
    field = field if np.isfinite(field.sum()) else np.nan_to_num(field)
    for index, axis in enumerate(grid.axes):
        values = _by_direction(data, field, index, 1)
        periodic = stated[axis.name]
        if periodic is None and len(axis) < _FEWEST:
            periodic = True
        elif periodic is None:
            jumps = _jumps(values, _by_direction(data, data.sampling.variance, index, 2))
            periodic = jumps[0] <= max(_JUMP * np.median(jumps), _JUMP, jumps[4:-3].max(initial=0))
            if periodic and np.abs(values[..., [0, -1]]).mean() < _EMPTY * np.abs(values).mean():
                notes.append(
                    f"Few particles reach the ends of {axis.name}, so it may be open. "
                    "That matters only to a long prediction."
                )
        grid = grid.with_axis(Axis(axis.name, axis.points, bool(periodic) and axis.uniform))
    presumed = tuple(axis.name for axis in grid.axes if axis.periodic and not stated[axis.name])
    return replace(
        data, grid=grid, notes=tuple(notes), sampling=replace(data.sampling, presumed=presumed)
    )
