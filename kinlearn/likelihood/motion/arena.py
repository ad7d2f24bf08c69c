"""Where the particles move, and what they meet at the ends of each axis."""

from typing import NamedTuple

import numpy as np

from kinlearn.data.dataset import Dataset
from kinlearn.data.particles.pictures import ends_of
from kinlearn.equations.generator import Swarm
from kinlearn.grids.grid import Array

# Particles reach an end if this many of a sample lie within this share of the axis from it. The tail of a cloud has one
# or two there.
_MANY, _NEAR = 8, 0.005
# In a box that is known, one within this share is enough.
_NEAR_IN_BOX = 0.03
# A cloud lies across the ends if it has a hole of this share of the axis, and none a third as wide at the ends.
_HOLE = 0.15


class Side(NamedTuple):
    """One axis. It is `periodic` if particles go around it, `walls` if they reach an end and do not, as at the edge of a
    camera's view too, and otherwise `open`. Positions on an axis that `wraps` may lie beyond its ends."""

    start: float
    end: float
    kind: str
    wraps: bool = False

    @property
    def length(self) -> float:
        return self.end - self.start

    def share(self, x: Array) -> Array:
        """From 0 at the start to 1 at the end."""
        return (x - self.start) / self.length

    def is_inside(self, x: Array, margin: float) -> Array:
        """Whether each place is further than this from any wall."""
        return (np.abs(self.share(x) - 0.5) < 0.5 - margin / self.length) | (self.kind != "walls")


Arena = dict[str, Side]


def wrapped(swarm: Swarm, arena: Arena) -> dict[str, Array]:
    around = {
        a: side.start + (swarm[a] - side.start) % side.length
        for a, side in arena.items()
        if side.wraps
    }
    return {**swarm, **around}


def _lies_across(shares: Array) -> bool:
    """For rows that are snapshots."""
    shares = np.sort(shares, axis=-1)
    holes, at_ends = np.diff(shares).max(axis=-1, initial=0), 1 - np.ptp(shares, axis=-1)
    return bool(((holes > _HOLE) & (at_ends < holes / 3)).any())


def arena_of(data: Dataset, sample: Swarm, steps: Swarm | None = None) -> Arena:
    """The `steps` of tracks show whether they go around. Without any, the histogram does, and the sample has a row for each
    snapshot."""
    assert data.sampling and data.particles
    many, near = (1, _NEAR_IN_BOX) if data.particles.box else (_MANY, _NEAR)
    found = {}
    for axis, (start, end) in zip(data.grid.axes, ends_of(data.grid).tolist(), strict=True):
        stated = axis.periodic and axis.name not in data.sampling.presumed
        side = Side(start, end, "open", stated)
        share = side.share(wrapped(sample, {axis.name: side})[axis.name])
        reached = bool(max(np.sum(share < near), np.sum(share > 1 - near)) >= many)
        if steps is None:
            reached = reached or _lies_across(share)
            goes_around = reached and axis.periodic
        else:
            goes_around = (reached and stated) or any(np.abs(steps[axis.name]) > side.length / 2)
        found[axis.name] = side._replace(
            kind="periodic" if goes_around else "walls" if reached else "open"
        )
    return found
