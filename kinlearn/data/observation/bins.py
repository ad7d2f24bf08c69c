"""Means over bins in time, direction and space, as a tally has them. A point is a bin without width."""

from typing import NamedTuple

import numpy as np

from kinlearn.grids.elements import Spans
from kinlearn.grids.grid import Array


class Bins(NamedTuple):
    """Values have the shape (t, groups, directions, x).

    `v` has ranges of the cosine with the axis, or else the nodes of a quadrature with the weights `w`. Without either, the
    one direction is the density. A `flux` is the density times the speed. Nearly all particles are in the `occupied`
    bins of x.
    """

    t: Spans
    x: Spans
    v: Spans | None = None
    w: Array | None = None
    flux: bool = False
    occupied: slice = slice(None)

    def shape(self, groups: int) -> tuple[int, int, int, int]:
        return len(self.t.lower), groups, len(self.shares), len(self.x.lower)

    @property
    def shares(self) -> Array:
        """What each direction adds to the density."""
        if self.v is None:
            return np.ones(1)
        return self.v.widths / 2 if self.w is None else self.w

    def sizes(self, power: int) -> Array:
        """What a mean is multiplied by to give the integral over its bin."""
        return np.einsum("t,v,x->tvx", self.t.volumes(0), self.shares, self.x.volumes(power))[
            :, None
        ]
