"""Noise that has passed through an equation's terms. No formula gives its covariance, so that is taken from draws."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import solve_triangular

from kinlearn.grids.grid import Array


@dataclass(frozen=True, eq=False)
class Drawn:
    """The covariance of the rows is Rᵀ R, for this upper triangular `root`."""

    root: Array

    @classmethod
    def of(cls, draws: Array) -> "Drawn":
        """For the covariance drawsᵀ draws. Forming that would square its condition number."""
        return cls(np.asarray(np.linalg.qr(draws, mode="r")))

    def whitened(self, values: Array, piece: slice) -> Array:
        rows = np.moveaxis(values, 2, 0)
        found = solve_triangular(
            self.root, rows.reshape(len(rows), -1), trans="T", check_finite=False
        )
        return np.moveaxis(found.reshape(rows.shape), 0, 2)
