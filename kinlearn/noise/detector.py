"""A detector's noise, which is new in each value. It may be correlated between neighbours, and grow with the signal."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from math import prod

import numpy as np

from kinlearn.data.noise.correlation import NUGGET, Correlation
from kinlearn.data.noise.model import Noise
from kinlearn.data.observation.resampling import Resampling
from kinlearn.grids.fourier import Modes
from kinlearn.grids.grid import Array, Grid
from kinlearn.noise import Whitening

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
    """For one block whose rows are a field. `variances` has the shape (t, v, x, y, z), and `misfit` is added to each."""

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

    def whitened(self, values: Array, piece: slice) -> Array:
        fields = np.moveaxis(values[0], -1, 0).reshape(-1, *self.variances.shape)
        fields = self.in_space(fields / np.sqrt(self.variances + self.misfit))
        found = np.moveaxis(fields.reshape(*fields.shape[:2], -1), 0, -1)
        return (self.in_time.whitened(found) if self.in_time else found)[None]


@dataclass(frozen=True, eq=False)
class OnWaves:
    """For blocks that are waves or test functions in space, whose noise is independent.

    `gains`, of shape (blocks or 1, t or 1), even out the variance. `share` is what whitening leaves of it.
    """

    gains: Array
    in_time: Correlation
    share: float

    @classmethod
    def of(cls, noise: Noise, modes: Modes) -> "OnWaves":
        power = noise.power(modes.space.grid, modes.waves)
        trusted = power + NUGGET * (power != 1)
        share = float(np.mean(power / trusted)) * noise.along("t").whitened_share
        return cls(trusted[:, None] ** -0.5, noise.along("t"), share)

    def whitened(self, values: Array, piece: slice) -> Array:
        values = (
            values * (self.gains[piece] if self.gains[1:].size else self.gains)[..., None, None]
        )
        if not self.in_time:
            return values
        return self.in_time.whitened(values.swapaxes(0, 1)).swapaxes(0, 1)


@dataclass(frozen=True, eq=False)
class ByField:
    """A noise for each run of rows. Any other row is left as it is."""

    noises: Sequence[Whitening]
    rows: Sequence[slice]

    def whitened(self, values: Array, piece: slice) -> Array:
        parts = zip(self.noises, self.rows, strict=True)
        found = [noise.whitened(values[:, :, rows], piece) for noise, rows in parts]
        rest = values[:, :, self.rows[-1].stop :]
        return np.concatenate([*found, rest], axis=2) if found[1:] or rest.size else found[0]
