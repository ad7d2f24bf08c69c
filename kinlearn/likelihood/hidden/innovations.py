"""Whiten noise with any correlations in time, in memory that follows the record and not its square.

Each block of snapshots is conditioned on some earlier ones: the last few, and then ever fewer (Vecchia's
approximation). That is exact for up to two blocks.
"""

from collections.abc import Iterable

import numpy as np

from kinlearn.grids.grid import Array, Indices

_BLOCK = 32
# This much white noise is added, which covers the errors of the correlations.
_NUGGET = 1e-3


def stretches(count: int) -> list[Indices]:
    """For each block, the snapshots that it is conditioned on, and then its own."""
    found = []
    for start in range(0, count, _BLOCK):
        back = np.arange(min(start, _BLOCK))
        back = back + np.geomspace(1, max(start - _BLOCK, 0) + 1, len(back)).round().astype(int)
        found.append(np.r_[start - back[::-1], start : min(start + _BLOCK, count)])
    return found


class Innovations:
    """For each wave: `log_determinants` of the correlations, and `spare`, what the added white noise would give the sum
    of squares after the first snapshot."""

    def __init__(self, count: int, correlations: Iterable[Array]) -> None:
        """The correlations are those within each of the `stretches`, of shape (waves, snapshots, snapshots)."""
        self._count, self._blocks, diagonals = count, list[tuple[Indices, Array]](), []
        for snapshots, matrices in zip(stretches(count), correlations, strict=True):
            values, vectors = np.linalg.eigh(matrices)
            matrices = vectors * (np.abs(values) + _NUGGET)[:, None] @ vectors.mT
            whiteners = np.linalg.inv(np.linalg.cholesky(matrices))
            earlier = _BLOCK * bool(self._blocks)
            self._blocks.append((snapshots, whiteners[:, earlier:].copy()))
            diagonals.append(np.log(whiteners.diagonal(axis1=1, axis2=2)[:, earlier:]))
        self.log_determinants = -2 * np.hstack(diagonals).sum(axis=1)
        squares = np.hstack([np.square(rows).sum(axis=2) for _, rows in self._blocks])
        self.spare = _NUGGET * squares[:, 1:].sum(axis=1)

    def __call__(self, values: Array) -> Array:
        """Values of shape (..., waves, t, ·), made white."""
        return np.concatenate(
            [rows @ values[..., snapshots, :] for snapshots, rows in self._blocks], axis=-2
        )

    @property
    def dependence(self) -> Array:
        """For each wave, the variance of the noise's mean over time, over what it would be for white noise."""
        weights, total = np.ones((len(self.spare), self._count, 1)), 0 * self.spare
        for snapshots, rows in reversed(self._blocks):
            own = slice(-rows.shape[1], None)
            shares = np.linalg.solve(rows[..., own].mT, weights[:, snapshots[own]])
            weights[:, snapshots] -= rows.mT @ shares
            total += np.square(shares).sum(axis=(1, 2))
        return total / self._count
