"""A detector's noise, which is new in each value. It may be correlated between neighbours, and grow with the signal."""

from dataclasses import dataclass, replace
from math import prod

import numpy as np

from kinlearn.data.noise.correlation import NUGGET, Correlation
from kinlearn.data.noise.model import Noise
from kinlearn.data.observation.resampling import Resampling
from kinlearn.grids.fourier import Modes
from kinlearn.grids.grid import Array, Grid

# No value is taken to have less than this share of the mean variance.
_QUIETEST = 0.1


def _filter(correlation: Correlation, count: int, tests: Array | None) -> Array | None:
    if not correlation:
        return None
    lags = np.arange(count)
    covariance = correlation.at(lags[:, None] - lags)
    if tests is not None:
        covariance = tests @ covariance @ tests.T
    return np.linalg.inv(np.linalg.cholesky(covariance + NUGGET * np.eye(len(covariance))))


@dataclass(frozen=True, eq=False)
class OnGrid:
    """For values of shape (..., t, rows, x, y, z). `misfit` is a variance that each has beside the noise's."""

    variances: Array
    in_space: Resampling
    in_time: Correlation
    misfit: float = 0.0

    @classmethod
    def of(
        cls, noise: Noise, level: float, values: Array, grid: Grid, tests: Resampling
    ) -> "OnGrid":
        """That of a field's `values`, after these orthonormal tests, and with its rms taken to be `level`."""
        squared = Resampling([None if m is None else np.square(m) for m in tests.matrices])
        variances = level**2 * np.maximum(squared(noise.variances(values)), _QUIETEST)
        pairs = zip(grid.axes, tests.matrices, strict=True)
        filters = [_filter(noise.along(axis.name), len(axis), own) for axis, own in pairs]
        return cls(variances, Resampling(filters), noise.along("t"))

    def with_misfit(self, ratio: float) -> "OnGrid":
        """With a misfit of this many times the noise's variance."""
        return replace(self, misfit=ratio * float(self.variances.mean()))

    @property
    def noise_share(self) -> float:
        """The noise's part of the variance."""
        return float(np.mean(self.variances / (self.variances + self.misfit)))

    @property
    def share(self) -> float:
        """The variance that whitening leaves: less than 1, since no filter is trusted beyond the nugget."""
        filters = (m for m in self.in_space.matrices if m is not None)
        return (
            prod(1 - NUGGET * np.square(m).sum() / len(m) for m in filters)
            * self.in_time.whitened_share
        )

    def whitened(self, values: Array) -> Array:
        values = self.in_space(values / np.sqrt(self.variances + self.misfit))
        if not self.in_time:
            return values
        time = -self.variances.ndim
        return np.moveaxis(self.in_time.whitened(np.moveaxis(values, time, 0)), 0, time)


class OnModes:
    """For values of shape (modes, t, ...). Whitening leaves their variance as it is, and evens it out between the modes."""

    def __init__(self, noise: Noise, modes: Modes) -> None:
        power = noise.power(modes.space.grid, modes.waves)
        trusted = power + NUGGET * (power != 1)
        self.gains = trusted**-0.5
        self._in_time = noise.along("t")
        self.share = float(np.mean(power / trusted)) * self._in_time.whitened_share
        self.white = not noise.correlations

    def whitened(self, values: Array, modes: slice) -> Array:
        values = values * self.gains[modes].reshape(-1, *[1] * (values.ndim - 1))
        return (
            self._in_time.whitened(values.swapaxes(0, 1)).swapaxes(0, 1)
            if self._in_time
            else values
        )
