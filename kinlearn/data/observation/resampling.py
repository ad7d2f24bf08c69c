"""A field at other points."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from kinlearn.grids.grid import Array, Axis, Grid
from kinlearn.grids.interpolation import WIDTH, lagrange_weights, windows


def interpolation(coarse: Axis, fine: Axis) -> Array:
    """The matrix from values on the coarse points to those on the fine ones."""
    if len(coarse) == len(fine):
        return np.eye(len(fine))
    if fine.periodic:
        modes = np.fft.rfft(np.eye(len(coarse)), axis=0)
        modes[len(coarse) // 2] /= 2 - len(coarse) % 2
        return np.fft.irfft(modes, len(fine), axis=0) * len(fine) / len(coarse)
    near = windows(np.searchsorted(coarse.points, fine.points) - WIDTH // 2, WIDTH, len(coarse))
    matrix = np.zeros((len(fine), len(coarse)))
    np.put_along_axis(
        matrix, near, lagrange_weights(coarse.points[near] - fine.points[:, None]), axis=1
    )
    return matrix


@dataclass(frozen=True, eq=False)
class Resampling:
    """A matrix along each space axis. None leaves an axis as it is."""

    matrices: Sequence[Array | None]

    @classmethod
    def between(cls, coarse: Grid, fine: Grid) -> "Resampling":
        pairs = zip(coarse.axes, fine.axes, strict=True)
        return cls([None if len(a) == len(b) else interpolation(a, b) for a, b in pairs])

    @property
    def inverse(self) -> "Resampling":
        """To the values on the coarse points that interpolate best."""
        return Resampling([None if m is None else np.linalg.pinv(m) for m in self.matrices])

    def __call__(self, values: Array) -> Array:
        for axis, matrix in enumerate(self.matrices, -len(self.matrices)):
            if matrix is not None:
                values = np.moveaxis(np.tensordot(values, matrix, axes=(axis, 1)), -1, axis)
        return values
