"""What a first look at the particles settles: the domain, and the velocities that they can have."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from kinlearn.data import coordinates
from kinlearn.data.particles.lists import PIECE, Particles, Piece
from kinlearn.errors import require
from kinlearn.grids.grid import Array
from kinlearn.grids.velocity_sets import Directions, Discrete, Independent, VelocitySet
from kinlearn.settings.progress import Progress

# With fewer particles than this in every snapshot, their sums are far from Gaussian.
FEWEST = 50
# An end lies within this many mean distances between particles of the last one.
_GAPS = 30
# Velocities are discrete if they have up to this many values, and each comes this often on average.
_MOST_VALUES, _REPEATS = 64, 10
# Speeds are the same to within this share.
_ONE_SPEED = 1e-2
# Velocities have a sharp limit if the outer tenth of their range holds these shares: along a line, an even
# distribution has 0.1 there and a Gaussian 0.001. Along the radius, a sphere that is seen from above has 0.44.
_OUTER, _ON_A_LINE, _ON_A_DISC = 0.9, 0.03, 0.3
_SAMPLE = 2**16


class Survey(NamedTuple):
    """The particles in each snapshot, and the lowest and the highest of each axis and velocity, as rows."""

    counts: Array
    ends: Array


def _simple(value: float, size: float) -> Iterator[float]:
    """Round numbers near the value, the roundest first."""
    for digits in range(4):
        step = 10.0 ** (np.floor(np.log10(size)) - digits)
        yield from (round(value / step) * step + 0.0, round(2 * value / np.pi) * np.pi / 2)


def rounded(low: float, high: float, count: float) -> tuple[float, float]:
    """The roundest ends that this many values, from low to high, could have."""
    size = high - low or abs(high) or 1.0
    inside, outside = 2e-7 * max(abs(low), abs(high)), size * min(_GAPS / count, 0.02)
    low, high = (
        next(
            (n for n in _simple(end, size) if -inside <= sign * (n - end) <= outside + inside), end
        )
        for sign, end in ((-1, low), (1, high))
    )
    return low, high


def _extent(piece: Piece) -> Survey:
    ends = [[row.min(), row.max()] for row in (*piece.x, *piece.v)]
    return Survey(np.array(piece.x.shape[1]), np.array(ends, float))


def survey(particles: Particles, progress: Progress | None) -> Survey:
    counts, ends = np.zeros(len(particles.t), int), []
    for snapshot, found in particles.each(_extent, "reading particles", progress):
        counts[snapshot] += found.counts
        ends.append(found.ends)
    require(
        counts.all(),
        f"The snapshot at t = {particles.t[counts.argmin()]:g} has no particles. Leave it out.",
    )
    require(
        (counts.sum() / 2 if particles.identified else counts.max()) >= FEWEST,
        f"No snapshot has more than {counts.max()} particles, which is too few for any term. At least {FEWEST} "
        "are needed, and several thousand for a collision rate within 10 %.",
    )
    low, high = np.min(ends, axis=0)[:, 0], np.max(ends, axis=0)[:, 1]
    for axis, a, b in zip(particles.axes, low, high, strict=False):
        require(a < b, f"All particles are always at {axis} = {a:g}. Leave that axis out.")
    return Survey(counts, np.column_stack([low, high]))


def _sample(particles: Particles, snapshot: int) -> Array:
    """Velocities from all over a snapshot, which may be sorted."""
    count = particles.slots[snapshot]
    parts = (particles.piece(snapshot, start).v for start in range(0, count, PIECE))
    return np.hstack([v[:, :: 1 + count // _SAMPLE].astype(float) for v in parts])


def _discrete(values: Array) -> VelocitySet:
    require(
        values.shape[1] > 1,
        "All particles always have the same velocity. Leave it out, and use model=scalar.",
    )
    if len(values) > 1:
        return Discrete(values, np.full(values.shape[1], 1 / values.shape[1]))
    v, w, _, notes = coordinates.velocities("v", values[0], None)
    return Discrete(v[None], w if "Gauss" in notes[0] else np.full(len(v), 1 / len(v)))


def velocity_set(particles: Particles, found: Survey) -> VelocitySet:
    """The last snapshots are the closest to the distribution that collisions lead to."""
    count, last = len(particles.axes), len(particles.t) - 1
    late = np.flatnonzero(np.cumsum(found.counts[::-1])[::-1] - found.counts < _SAMPLE)
    v = np.hstack([_sample(particles, j) for j in late[late >= last // 2]])
    few = len(np.unique(v[0])) <= _MOST_VALUES
    values = np.unique(np.hstack([v, _sample(particles, 0)]), axis=1) if few else v
    if values.shape[1] <= min(_MOST_VALUES, found.counts.max() / _REPEATS):
        return _discrete(values)
    speeds, typical = np.linalg.norm(v, axis=0), found.counts.max()
    if count > 1 and speeds.std() < _ONE_SPEED * speeds.mean():
        return Directions(float(f"{speeds.mean():.6g}"), count, sphere=count == 3)
    if count == 2 and np.mean(speeds > _OUTER * speeds.max()) > _ON_A_DISC:
        return Directions(rounded(0, speeds.max(), typical)[1], count, sphere=True)
    low, high = np.transpose([rounded(a, b, typical) for a, b in found.ends[count:]])
    centre, radius = (high + low) / 2, (high - low) / 2
    for axis, width in zip(particles.axes, radius, strict=True):
        require(width, f"The velocity along {axis} is always the same. Leave that axis out.")
    if np.mean(np.abs(v.T - centre) > _OUTER * radius) > _ON_A_LINE:
        centre *= np.abs(centre) > radius * _GAPS / typical
        return Independent(centre, radius)
    mean, width = v.mean(axis=1), v.std(axis=1)
    error = 4 * width / np.sqrt(min(typical, v.shape[1]))
    width = np.full(count, width.mean()) if np.ptp(width) < error.max() else width
    return Independent(mean * (np.abs(mean) > error), width, gaussian=True)
