"""A histogram of particles on even bins in space and in velocity. It is only looked at, so a long record gets coarse
bins."""

from collections.abc import Sequence
from math import prod

import numpy as np

from kinlearn.data.dataset import Dataset
from kinlearn.data.particles.lists import Particles
from kinlearn.data.sampling import Sampling
from kinlearn.grids.grid import Array, Axis, Grid, Indices

# In one, two and three dimensions: the bins along a space axis without velocities, and with them, and along a velocity.
_BINS = {False: ((128,), (32,), (16,)), True: ((64, 48), (12, 8), (6, 6))}
# All snapshots together hold at most this many values, unless that takes fewer bins along an axis than the second number.
_MOST_VALUES, _FEWEST_BINS = 2**20, 2


def _centres(low: float, high: float, count: int) -> Array:
    return low + (high - low) * (np.arange(count) + 0.5) / count


def even_grid(particles: Particles, ends: Array, periodic: Sequence[bool]) -> Grid:
    """`ends` has a row for each axis, and then for each velocity."""
    count = len(particles.axes)
    bins = np.repeat(_BINS[particles.kinetic][count - 1], count)
    while len(particles.t) * prod(bins) > _MOST_VALUES and bins.max() > _FEWEST_BINS:
        bins = np.maximum(bins * 3 // 4, _FEWEST_BINS)
    lines = [_centres(low, high, n) for (low, high), n in zip(ends, bins, strict=True)]
    axes = tuple(map(Axis, particles.axes, lines, periodic))
    if not particles.kinetic:
        return Grid(axes)
    names = [f"v{axis}" for axis in particles.axes] if count > 1 else ["v"]
    nodes = [line.ravel() for line in np.meshgrid(*lines[count:], indexing="ij")]
    return Grid(
        axes, dict(zip(names, nodes, strict=True)), np.full(len(nodes[0]), 1 / len(nodes[0]))
    )


def lines_of(grid: Grid) -> list[Array]:
    """The centres of the bins along each velocity, and then along each axis, as a field's values are ordered."""
    return [*map(np.unique, grid.velocities.values()), *(axis.points for axis in grid.axes)]


def _bins_of(values: Array, line: Array, periodic: bool) -> Indices:
    """-1 for a value in none."""
    place = (values - line[0]) / (line[1] - line[0]) + 0.5
    place = place % len(line) if periodic else place
    inside = np.abs(place / len(line) - 0.5) <= 0.5 + 1e-6
    return np.where(inside, place.clip(0, len(line) - 1).astype(np.intp), -1)


def pictured(particles: Particles, grid: Grid) -> Dataset:
    """The field is the number of particles for each unit of length and of velocity. A given field is its mean over the
    particles in each bin."""
    lines, count = lines_of(grid), len(particles.t)
    shape = tuple(map(len, lines))
    periodic = [False] * len(grid.velocities) + [axis.periodic for axis in grid.axes]
    histogram, squares = np.zeros((2, count, prod(shape)))
    numbers, *given = np.zeros((1 + len(particles.given), count, grid.size))
    for piece in particles.pieces():
        places = np.array(list(map(_bins_of, [*piece.v, *piece.x], lines, periodic)))
        inside = (places >= 0).all(axis=0)
        bins = np.ravel_multi_index(tuple(places[:, inside]), shape)
        w = np.ones(len(bins)) if piece.w is None else piece.w[inside].astype(float)
        histogram[piece.snapshot] += np.bincount(bins, w, prod(shape))
        squares[piece.snapshot] += np.bincount(bins, w * w, prod(shape))
        numbers[piece.snapshot] += np.bincount(bins % grid.size, minlength=grid.size)
        for total, name in zip(given, particles.given, strict=True):
            own = piece.columns[name][inside]
            total[piece.snapshot] += np.bincount(bins % grid.size, own, grid.size)
    volume, whole = prod(line[1] - line[0] for line in lines), (count, *grid.field_shape(True))
    means = (own / np.maximum(numbers, 1) for own in given)
    return Dataset(
        grid,
        particles.t,
        {"f" if particles.kinetic else "u": histogram.reshape(whole) / volume},
        particles.notes,
        {
            name: u.reshape(count, *grid.shape)
            for name, u in zip(particles.given, means, strict=True)
        },
        particles.units,
        {axis.name: np.full(len(axis), axis.spacing) for axis in grid.axes},
        Sampling("particles", squares.reshape(whole) / volume**2, particles=particles),
    )


def ends_of(grid: Grid) -> Array:
    """The outer edges of its bins in space, with a row for each axis."""
    return np.array(
        [axis.points[[0, -1]] + [-axis.spacing / 2, axis.spacing / 2] for axis in grid.axes]
    )
