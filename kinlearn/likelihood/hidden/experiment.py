"""One record of the density, and of any further moments, with its noise."""

from collections.abc import Sequence
from copy import copy

import numpy as np

from kinlearn.data.dataset import Dataset
from kinlearn.data.noise.correlation import NUGGET
from kinlearn.data.noise.model import Noise
from kinlearn.equations.dictionary import Dictionary
from kinlearn.equations.moments import moments_of
from kinlearn.grids import stencils
from kinlearn.grids.grid import Array
from kinlearn.likelihood.experiment import Experiment
from kinlearn.likelihood.hidden.detectors import Detector, Periodic, Window
from kinlearn.likelihood.hidden.innovations import Innovations, stretches
from kinlearn.likelihood.hidden.pulses import prepared, unresolved
from kinlearn.likelihood.objective import Block, trusted

# Unresolved detail is notable from this share of the density's spread.
_NOTABLE = 1e-3
# An amplitude is expected to stay within this many times the largest snapshot.
_PRIOR_SIZE = 30.0
# In a window, this many of the longest waves stand for those that carry the signal.
_LONGEST = 8


def _by_snapshot(noise: Noise, count: int) -> Array:
    """Each snapshot's variance over the mean, where it follows the signal."""
    if noise.scale is None or noise.law[0] == 1:
        return np.ones(count)
    variances = np.square(noise.scale).reshape(count, -1).mean(axis=1, dtype=float)
    return np.maximum(variances / variances.mean(), NUGGET)


class DensityExperiment:
    """`t` counts from the first snapshot, or from the start of its bin, which is at the time `origin`.

    `values` are the detector's, weighted so that each field's noise has the variance 1.
    """

    def __init__(self, data: Dataset, margin: float = 0.0) -> None:
        self.observed = Experiment(prepared(data), Dictionary(()))
        self.data = data = self.observed.data
        self.moments = moments_of(data.fields, data.grid.names)
        self.lags = {name: (-1j) ** (len(axes) % 2) for name, axes in self.moments.items()}
        self.widths = data.bins.get("t", 0 * data.t)
        self.origin = float(data.t[0] - self.widths[0] / 2)
        self.t = data.t - self.widths / 2 - self.origin
        self.noises = [data.models[name] for name in self.moments]
        self.unresolved = np.array([unresolved(data, name) for name in self.moments])
        self.folded = bool(self.unresolved[0].max() > (_NOTABLE * data.spread["rho"]) ** 2)
        self._carriage: Innovations | None = None
        self._persistence: float | None = None
        self.dependence = 1.0
        self._see(margin)

    def _variances(self) -> Array:
        """Of each field's values, in the shape (fields, waves or 1, t). Bins keep the long waves nearly free of aliases."""
        found = np.array(
            [[noise.variance * _by_snapshot(noise, len(self.t))] for noise in self.noises]
        )
        return found + self.unresolved[:, None] * self.detector.aliasing[:, None]

    def _see(self, margin: float) -> None:
        self._margin, observed = margin, self.observed
        self.detector: Detector = (
            Periodic(observed, self.lags, self.folded)
            if self.data.grid.periodic
            else Window(observed, self.lags, margin)
        )
        variances, raw = self._variances(), self.detector.values
        floors = dict(zip(self.moments, np.sqrt(variances.min(axis=(1, 2))), strict=True))
        self.levels = np.array(
            trusted(floors, {name: self.data.spread[name] for name in self.moments})
        )
        self._weights = np.maximum(variances, self.levels[:, None, None] ** 2) ** -0.5
        self.values = self.whitened(raw)
        self.ridge = 1 / (_PRIOR_SIZE * np.linalg.norm(raw[0], axis=1).max() + 1e-300)
        changes = self.whitened(raw - raw.mean(axis=1, keepdims=True))
        energies = np.square(changes).sum(axis=(1, 2)) * self.levels**2
        rows = (len(self.t) - 1) * self.detector.tests
        spare = self._parts @ self._carriage.spare if self._carriage else 0.0
        self.blocks = [
            Block(
                name,
                rows * share * noise.along("t").whitened_share - spare,
                floors[name] ** 2,
                energy,
                noise.doubt,
                unresolved=energy * self.detector.accuracy**2,
                inflation=max(noise.inflation, self.dependence),
                persistence=self._persistence,
            )
            for name, noise, share, energy in zip(
                self.moments, self.noises, self.detector.shares, energies, strict=True
            )
        ]

    def widened(self, margin: float) -> "DensityExperiment":
        """The same in a domain that is longer by this much along each open axis."""
        other = copy(self)
        other._see(margin)
        return other

    def carried(self, persistence: float, correlations: Sequence[Array]) -> "DensityExperiment":
        """The same for particles, of whose noise this share has these correlations within each of the `stretches`.

        A window mixes the waves, so it cannot be weighted by them. There they only raise the variance of what is fitted.
        """
        other, grid = copy(self), self.data.grid
        other._persistence, other._carriage = persistence, None
        spacings = [axis.spacing * (axis.name in self.data.bins) for axis in grid.axes]
        smoothing = np.square(np.sinc(self.detector.waves * spacings / (2 * np.pi))).prod(axis=1)
        shares = (
            persistence
            * smoothing[:, None]
            * self.noises[0].variance
            * _by_snapshot(self.noises[0], len(self.t))
        )
        shares = np.sqrt(np.minimum(shares * self._weights[0] ** 2, 1))
        innovations = Innovations(
            len(self.t),
            (
                shares[:, own, None] * (matrices - np.eye(len(own))) * shares[:, None, own]
                + np.eye(len(own))
                for own, matrices in zip(stretches(len(self.t)), correlations, strict=True)
            ),
        )
        if grid.periodic:
            other._carriage = innovations
        else:
            longest = np.argsort(np.linalg.norm(self.detector.waves, axis=1))[1:_LONGEST]
            other.dependence = max(1.0, float(innovations.dependence[longest].mean()))
        other._see(self._margin)
        return other

    @property
    def _parts(self) -> Array:
        """The real numbers in each wave."""
        return np.where(self.detector.waves.any(axis=1), 2, 1)

    @property
    def log_determinant(self) -> float:
        """That of the noise's correlations in time."""
        return float(self._parts @ self._carriage.log_determinants) if self._carriage else 0.0

    def with_all_detail(self) -> "DensityExperiment":
        """The same with the short waves and the full weight of every snapshot, for a picture of the solution."""
        other = copy(self)
        other.folded, other.unresolved, other._carriage = False, 0 * self.unresolved, None
        other._see(self._margin)
        return other

    @property
    def weights(self) -> Array:
        """One over the noise, for values of shape (fields, t, tests)."""
        return self._weights.repeat(1 + (self._weights.shape[1] > 1), axis=1).mT

    def _filtered(self, values: Array, axis: int) -> Array:
        for own, noise in zip(values, self.noises, strict=True):
            if correlation := noise.along("t"):
                own[...] = np.moveaxis(correlation.whitened(np.moveaxis(own, axis, 0)), 0, axis)
        return values

    def whitened(self, values: Array) -> Array:
        """Values of shape (fields, t, tests), with a noise that is white and has the variance 1."""
        found = self._filtered(values * self.weights, 0)
        if self._carriage is None:
            return found
        waves = found.reshape(*found.shape[:2], -1, 2).swapaxes(1, 2)
        return self._carriage(waves).swapaxes(1, 2).reshape(found.shape)

    def whitened_responses(self, responses: Array) -> Array:
        """The same for the shape (fields, waves, t, starts)."""
        found = self._filtered(responses * self._weights[..., None], 1)
        return found if self._carriage is None else self._carriage(found)

    def wavenumbers(self, stencil: str) -> tuple[Array, Array]:
        """The wave vectors as a solver with this stencil feels them, and the damping of an upwind one."""
        waves = self.detector.waves
        if stencil in ("auto", "spectral"):
            return waves, 0 * waves[:, 0]
        assert isinstance(self.detector, Periodic)
        wind, indices = int(stencils.STENCILS[stencil][1]), self.detector.indices.T
        symbols = [
            stencils.symbol(a, stencil, 1, wind)[k]
            for a, k in zip(self.data.grid.axes, indices, strict=True)
        ]
        return np.imag(symbols).T, wind * symbols[0].real
