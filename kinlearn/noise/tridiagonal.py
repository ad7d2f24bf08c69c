"""Noise that ties each step to the next one, and to no other."""

import numpy as np

from kinlearn.grids.grid import Array


class Tridiagonal:
    """The Cholesky factor of a covariance with the blocks `diagonal`, of shape (steps, rows, rows). `below` has that of
    each later step with the one before."""

    def __init__(self, diagonal: Array, below: Array) -> None:
        self._inverses, self._links = np.empty_like(diagonal), np.zeros_like(diagonal)
        for now, block in enumerate(diagonal):
            if now:
                self._links[now] = below[now - 1] @ self._inverses[now - 1].mT
            self._inverses[now] = np.linalg.inv(
                np.linalg.cholesky(block - self._links[now] @ self._links[now].mT)
            )

    @property
    def log_determinant(self) -> float:
        return float(-2 * np.log(np.diagonal(self._inverses, 0, -2, -1)).sum())

    def whitened(self, values: Array) -> Array:
        """For values of shape (steps, rows, columns)."""
        found = np.zeros_like(values)
        for now, own in enumerate(values):
            found[now] = self._inverses[now] @ (own - self._links[now] @ found[now - 1])
        return found

    def solved(self, values: Array) -> Array:
        """The inverse of the covariance, times the values."""
        found, links = self.whitened(values), [*self._links[1:], 0 * self._links[0]]
        for now in reversed(range(len(found))):
            ahead = links[now].mT @ found[(now + 1) % len(found)]
            found[now] = self._inverses[now].mT @ (found[now] - ahead)
        return found
