"""The noise of sums over tracks, from the scatter between groups of tracks.

Steps may also err together: through the error of the rule in time, a simulation's own steps, or a camera that shakes.
That is a **tolerance**, a further covariance whose size is the least with which the sums agree with each other.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy

from kinlearn.grids.grid import Array

# The chance that noise alone calls for a tolerance, and that it calls for more than the largest.
DOUBT, FALSE_ALARM = 1e-3, 1e-5
# Of a covariance, directions with less than this share of the largest variance are round-off.
_FLAT = 1e-9


def inverse_root(matrix: Array) -> Array:
    """W with W · matrix · Wᵀ = 1, and a row for each direction that is no round-off."""
    sizes = np.sqrt(matrix.diagonal())
    sizes = np.where(sizes > 0, sizes, np.inf)
    values, vectors = np.linalg.eigh(matrix / np.outer(sizes, sizes))
    kept = values > _FLAT * values.max(initial=0)
    return np.asarray((vectors[:, kept] / np.sqrt(values[kept])).T / sizes)


def deviations(by_group: Array) -> Array:
    """Rows whose Gram matrix is the covariance of the total."""
    return np.asarray(
        (by_group - by_group.mean(axis=0)) * np.sqrt(len(by_group) / (len(by_group) - 1))
    )


def without(columns: Array, values: Array) -> tuple[Array, int]:
    """The values with their part along these columns taken out, and how many directions that is."""
    basis = columns @ inverse_root(columns.T @ columns).T
    return values - basis @ (basis.T @ values), basis.shape[1]


class Test(NamedTuple):
    """A χ², and its degrees of freedom."""

    squares: float
    freedom: int

    @classmethod
    def of(cls, covariance: Array, residual: Array, free: Array) -> "Test":
        """After a fit of the columns that are `free`."""
        whitener = inverse_root(covariance)
        left, fitted = without(whitener @ free, whitener @ residual)
        return cls(float(left @ left), len(left) - fitted)

    @classmethod
    def joint(cls, tests: Sequence["Test"]) -> "Test":
        return cls(sum(one.squares for one in tests), sum(one.freedom for one in tests))

    def passes(self, chance: float) -> bool:
        return self.freedom < 1 or bool(self.squares < scipy.special.chdtri(self.freedom, chance))


def shrunk(scatter: Array) -> Array:
    """The covariance of a sum whose groups deviate by these rows, by the rule of Ledoit and Wolf.

    It leaves an even one only as far as the groups show that to be wrong. Weights that followed their noise would bias a
    fit.
    """
    seen = scatter.T @ scatter
    even = np.eye(len(seen)) * np.trace(seen) / max(len(seen), 1)
    noise = np.square(np.square(scatter).sum(axis=1)).sum() - np.square(seen).sum() / len(scatter)
    share = min(noise / (np.square(seen - even).sum() or np.inf), 1)
    return np.asarray(seen + share * (even - seen))
