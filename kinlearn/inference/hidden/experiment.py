"""One record of the density, and of any further moments, with its noise."""

from copy import copy

import numpy as np

from kinlearn.data.dataset import Dataset
from kinlearn.equations.dictionary import Dictionary
from kinlearn.equations.moments import moments_of
from kinlearn.grids import stencils
from kinlearn.grids.grid import Array
from kinlearn.inference.hidden.detectors import Detector, Periodic, Window, spectrum
from kinlearn.inference.objective import Block, trusted
from kinlearn.inference.observations import Observations

# The shortest waves are this share of all. They count as signal from this many times their noise.
_SHORTEST, _ABOVE_NOISE = 1 / 8, 3.0
# The waves beyond the grid's, which fold onto its own, hold at most this many times their power.
_FOLDED = 4.0
# Unresolved detail is notable from this share of the density's spread.
_NOTABLE = 1e-3
# An amplitude is expected to stay within this many times the largest snapshot.
_PRIOR_SIZE = 30.0


def _unresolved(observed: Observations, name: str) -> Array:
    """For each snapshot, the variance of detail that the grid does not resolve, such as that of a young pulse."""
    data, noise = observed.data, observed.noise[name]
    found = np.zeros(len(data.t))
    local = noise.level**2 * (
        1 if noise.scale is None else np.square(noise.scale).reshape(len(found), -1).max(axis=1)
    )
    for position, axis in enumerate(data.grid.axes, -len(data.grid.axes)):
        if not axis.uniform:
            continue
        power = spectrum(data.fields[name], axis, position)
        shortest = power[:, -max(2, int(_SHORTEST * power.shape[1])) :]
        floor = (
            _ABOVE_NOISE * local * (1 + 6 / np.sqrt(shortest.shape[1] * data.grid.size / len(axis)))
        )
        found += _FOLDED * np.maximum(shortest.mean(axis=1) - floor, 0)
    return found


class Experiment:
    """`t` counts from the first snapshot, or from the start of its bin, which is at the time `origin`.

    `values` are the detector's, weighted in time so that each field's noise has the variance 1.
    """

    def __init__(self, data: Dataset, margin: float = 0.0) -> None:
        self.observed = Observations(data, Dictionary(()))
        self.data = data = self.observed.data
        self.moments = moments_of(data.fields, data.grid.names)
        self.lags = {name: (-1j) ** (len(axes) % 2) for name, axes in self.moments.items()}
        self.widths = data.bins.get("t", 0 * data.t)
        self.origin = float(data.t[0] - self.widths[0] / 2)
        self.t = data.t - self.widths / 2 - self.origin
        self.noises = [data.models[name] for name in self.moments]
        self.unresolved = np.array([_unresolved(self.observed, name) for name in self.moments])
        floors = [
            noise.variance + own.min()
            for noise, own in zip(self.noises, self.unresolved, strict=True)
        ]
        self._floors = dict(zip(self.moments, np.sqrt(floors), strict=True))
        self.levels = np.array(
            trusted(self._floors, {name: data.spread[name] for name in self.moments})
        )
        excess = self.unresolved - self.unresolved.min(axis=1, keepdims=True)
        self._weights = (self.levels[:, None] ** 2 + excess) ** -0.5
        self.folded = bool(
            self.unresolved[0].max() > (_NOTABLE * data.spread[next(iter(self.moments))]) ** 2
        )
        self._see(margin)

    def _see(self, margin: float) -> None:
        periodic, self._margin = self.data.grid.periodic, margin
        self.detector: Detector = (
            Periodic(self.observed, self.lags, self.folded)
            if periodic
            else Window(self.observed, self.lags, margin)
        )
        raw = self.detector.values
        self.values = self.whitened(raw)
        self.ridge = 1 / (_PRIOR_SIZE * np.linalg.norm(raw[0], axis=1).max() + 1e-300)
        changes = self.whitened(raw - raw.mean(axis=1, keepdims=True)) * self.levels[:, None, None]
        self.blocks = [
            Block(
                name,
                (len(self.t) - 1) * self.detector.tests * share * noise.along("t").whitened_share,
                self._floors[name] ** 2,
                float(np.square(change).sum()),
                noise.doubt,
                unresolved=float(np.square(change).sum()) * self.detector.accuracy**2,
                inflation=noise.inflation,
            )
            for name, noise, share, change in zip(
                self.moments, self.noises, self.detector.shares, changes, strict=True
            )
        ]

    def widened(self, margin: float) -> "Experiment":
        """The same in a domain that is longer by this much along each open axis."""
        other = copy(self)
        other._see(margin)
        return other

    def with_all_detail(self) -> "Experiment":
        """The same with the short waves and the full weight of every snapshot, for a picture of the solution."""
        other = copy(self)
        other.folded, other._weights = False, 1 / self.levels[:, None] + 0 * self._weights
        other._see(self._margin)
        return other

    def whitened(self, values: Array, axis: int = 1) -> Array:
        """Values with the fields along the first axis and the snapshots along `axis`, over their noise."""
        found = np.moveaxis(values, axis, -1).T * self._weights.T.reshape(
            len(self.t), *[1] * (values.ndim - 2), -1
        )
        for index, noise in enumerate(self.noises):
            if correlation := noise.along("t"):
                found[..., index] = correlation.whitened(found[..., index])
        return np.moveaxis(found.T, -1, axis)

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
