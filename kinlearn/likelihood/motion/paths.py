"""A bundle of tracks: their steps, and integrals along them."""

from functools import cached_property

import numpy as np

from kinlearn.data.particles.tracks import Rows
from kinlearn.grids.grid import Array, Indices
from kinlearn.likelihood.motion.arena import Arena, wrapped

# The integral over a step, from its start and the one, two or three points that follow at even times. No earlier point is
# used: the mean of a path has a kink at the time at which the path was chosen.
_RULES = np.array([[12, 12, 0, 0], [10, 16, -2, 0], [9, 19, -5, 1]]) / 24
# Steps are even if they differ by less than this share.
_EVEN = 0.02
# Identities mean nothing if the steps have this share of the variance of those between strangers. That is judged from this
# many particles in a snapshot.
_STRANGERS, _CROWD = 0.9, 10


def later(values: Array, count: int) -> Array:
    """The values of this many rows on, along the last axis. The last rows repeat."""
    return values[..., np.minimum(np.arange(values.shape[-1]) + count, values.shape[-1] - 1)]


def _shortest(change: Array, period: float) -> Array:
    return np.asarray(change - period * np.round(change / period))


def raw_steps(rows: Rows) -> dict[str, Array]:
    """From each row to the next of its track, or 0."""
    goes_on = later(rows["id"], 1) == rows["id"]
    return {name: (later(u, 1) - u) * goes_on for name, u in rows.items() if name != "id"}


class Paths:
    """Each array has a value for each row. A step leads from a row to the next, and has the length 0 where a track ends."""

    def __init__(self, rows: Rows, arena: Arena, unwrapped: bool) -> None:
        self.arena, self.swarm = arena, wrapped(rows, arena)
        self.steps = raw_steps(rows)
        self.dt = self.steps["t"]
        self.begins = np.append(True, self.dt[:-1] == 0)
        self._track = np.cumsum(self.begins)
        for axis in () if unwrapped else arena:
            self.steps[axis] = self._unwrapped(axis)

    def __len__(self) -> int:
        return len(self.dt)

    def _unwrapped(self, axis: str) -> Array:
        """A particle took the shortest way around, from where its velocity would have taken it."""
        period, expected = self.arena[axis].length, np.zeros(1)
        if (v := self.swarm.get(f"v{axis}")) is not None:
            flight = (v + later(v, 1)) / 2 * self.dt
            slow = (flight != 0) & (np.abs(flight) <= np.median(np.abs(flight[self.dt > 0])))
            ratios = _shortest(self.steps[axis], period)[slow] / flight[slow]
            expected = flight * np.median(ratios) if slow.any() else expected
        return expected + _shortest(self.steps[axis] - expected, period)

    def lasts(self, count: int) -> Array:
        """Whether the track has this many more rows."""
        return np.asarray(
            (later(self._track, count) == self._track) & (np.arange(len(self)) + count < len(self))
        )

    def earlier(self, values: Array) -> Array:
        """Those of the row before, or at the start of a track, its own."""
        return values[..., np.arange(len(self)) - ~self.begins]

    @cached_property
    def _weights(self) -> Array:
        second, third = (np.abs(later(self.dt, n) - self.dt) < _EVEN * self.dt for n in (1, 2))
        return np.asarray(_RULES[second * (1 + third)].T * self.dt)

    def integral(self, values: Array) -> Array:
        """Over each step."""
        padded = np.concatenate([values, np.zeros((*values.shape[:-1], 3))], axis=-1)
        found = values * self._weights[0]
        for n in 1, 2, 3:
            found += padded[..., n : n + len(self)] * self._weights[n]
        return np.asarray(found)

    def trapezoid(self, values: Array) -> Array:
        """The same by the trapezoidal rule, whose difference shows the error of both."""
        return np.asarray((values + later(values, 1)) * (self.dt / 2))

    def over(self, steps: Array, count: int) -> Array:
        """The sum of the next `count` steps from each row, whether or not its track lasts."""
        total = np.append(0, np.cumsum(steps)[:-1])
        return later(total, count) - total

    def cuts(self, count: int) -> Indices:
        """The rows at which this many nearly independent groups begin, and the end. Only long tracks are cut."""
        even = np.linspace(0, len(self), count + 1).astype(int)
        starts = np.append(np.flatnonzero(self.begins), len(self))
        next_start = starts[np.searchsorted(starts, even)]
        return np.where(next_start - even < len(self) / count, next_start, even)

    @property
    def are_strangers(self) -> bool:
        """Whether the identities only number the particles of each snapshot, in any order."""
        moving = np.flatnonzero(self.dt)
        if len(moving) < len(self) / _CROWD:
            return True
        if len(moving) < _CROWD * len(np.unique(self.swarm["t"])):
            return False
        shuffled = np.random.default_rng(0).permutation(moving)
        order = shuffled[np.argsort(self.swarm["t"][shuffled], kind="stable")]
        ratios = []
        for axis, side in self.arena.items():
            x = self.swarm[axis]
            own, others = (
                _shortest(x[ends + 1] - x[order], side.length)
                for ends in (order, np.roll(order, 1))
            )
            ratios.append(np.square(own).sum() / np.square(others).sum())
        return bool(min(ratios) > _STRANGERS)
