"""The observation of a few moments of f, at any times or over bins in time.

The density is the first. A further one, such as a flux, is in a unit of its own, so it has a **gain** that is fitted.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from kinlearn.grids.grid import Array, Indices
from kinlearn.solvers.moments import Closure


class Timing(NamedTuple):
    """The `times` to solve at, from 0. Each snapshot is at the `first` of two of those, or is the average up to the
    `last`."""

    times: Array
    first: Indices
    last: Indices

    @classmethod
    def of(cls, t: Array, widths: Array) -> "Timing":
        edges = np.sort(np.r_[0, t, t + widths].clip(0))
        close = 1e-9 * edges[-1]
        times = edges[np.r_[True, np.diff(edges) > close]]
        return cls(times, *(np.searchsorted(times, edge - close) for edge in (t, t + widths)))

    @property
    def averages(self) -> bool:
        return bool((self.first != self.last).any())

    def __call__(self, values: Tensor, count: int) -> Tensor:
        """The first `count` moments. For averages, the last rows of the state hold their integrals, over the record's
        length."""
        if not self.averages:
            return values[:, self.first, :count]
        shares = (self.times[self.last] - self.times[self.first]) / self.times[-1]
        integrals = values[:, :, -count:]
        return (integrals[:, self.last] - integrals[:, self.first]) / torch.from_numpy(shares)[
            :, None, None
        ]


def directions_of(waves: Array) -> Array:
    """The unit vector of each wave. The mean has that of x."""
    sizes = np.linalg.norm(waves, axis=1, keepdims=True)
    return np.where(sizes, waves, np.eye(1, waves.shape[1])) / np.where(sizes, sizes, 1)


def _gains(
    fields: Mapping[str, tuple[int, ...]], waves: Array, closure: Closure
) -> Iterator[tuple[int, int, Array]]:
    """For each gain: its field, the moment along the wave that it multiplies, and the factor for each wave."""
    directions = directions_of(waves)
    for field, axes in enumerate(fields.values()):
        along = directions[:, axes].prod(axis=1)
        if len(axes) == 1:
            yield field, 1, -1j * along
        elif axes:
            same = axes[0] == axes[1]
            yield field, 0, same + 0 * along
            yield field, 2, along - same * closure.mean_square


@dataclass(frozen=True, eq=False)
class SomeMoments:
    """`matrices`, of shape (1 + gains, waves, fields, moments), are multiplied by 1 and by the gains, which end θ."""

    timing: Timing
    matrices: Tensor

    @classmethod
    def of(
        cls, fields: Mapping[str, tuple[int, ...]], waves: Array, closure: Closure, timing: Timing
    ) -> "SomeMoments":
        """`fields` has the axes of the velocities that each averages f with. In diffusion, moment n is n derivatives of
        ρ."""
        gains = list(_gains(fields, waves, closure))
        count = min(closure.moments, 1 + max(map(len, fields.values())))
        matrices = np.zeros((1 + len(gains), len(waves), len(fields), count), complex)
        matrices[0, :, 0, 0] = 1
        for matrix, (field, moment, factors) in zip(matrices[1:], gains, strict=True):
            if closure.moments == 1:
                matrix[:, field, 0] = factors * np.linalg.norm(waves, axis=1) ** moment
            elif moment < count:
                matrix[:, field, moment] = factors
        return cls(timing, torch.from_numpy(matrices))

    @property
    def count(self) -> int:
        return self.matrices.shape[-1]

    def __call__(self, values: Tensor, piece: slice, theta: Array, columns: Indices) -> Tensor:
        moments, matrices = self.timing(values, self.count), self.matrices[:, piece, None]
        if len(matrices) == 1:
            return moments
        first = len(theta) + 1 - len(matrices)
        found = (
            torch.tensordot(torch.from_numpy(np.r_[1, theta[first:]] + 0j), matrices, 1) @ moments
        )
        for place in np.flatnonzero(columns >= first):
            found[..., place : place + 1] = matrices[1 + columns[place] - first] @ moments[..., -1:]
        return found
