"""The data on a grid that is just fine enough for it, and small enough for dense matrices."""

from dataclasses import dataclass, replace
from functools import reduce

import numpy as np
from scipy.linalg import polar

from kinlearn.data.dataset import Repaired
from kinlearn.data.noise.correlation import NUGGET
from kinlearn.data.noise.model import Noise
from kinlearn.grids.grid import Array, Axis, Grid
from kinlearn.grids.interpolation import WIDTH, lagrange_weights, windows
from kinlearn.likelihood.equation_error.windows import count_for
from kinlearn.likelihood.experiment import Experiment
from kinlearn.likelihood.objective import Block
from kinlearn.solvers.inputs import Inputs, sampled

# A snapshot has at most this many values, and an axis at most this many points. An axis needs at least
# this many, and about this many for each wave.
_MOST_VALUES, _MOST_POINTS, _FEWEST_POINTS, _POINTS_PER_WAVE = 260, 128, 24, 3.5
_MOST_SNAPSHOTS = 400
# No value is taken to have less than this share of the mean variance.
_QUIETEST = 0.1
# A misfit is smooth, so beside one, about this many values count as one.
_SHARED = 4.0


def coarse_grid(observed: Experiment) -> Grid | None:
    """The grid to integrate on, or None if one that the data needs is too large."""
    grid, axes = observed.data.grid, []
    share = min(_MOST_POINTS, int((_MOST_VALUES / observed.layout.size) ** (1 / len(grid.axes))))
    for index, axis in enumerate(grid.axes):
        half_waves = count_for(observed, index - len(grid.axes), _MOST_POINTS)
        needed = _POINTS_PER_WAVE * half_waves * (0.5 if axis.periodic else 1)
        fine = observed.space.stated or not observed.data.noisy
        count = min(
            len(axis), _MOST_POINTS if fine else max(2 * _FEWEST_POINTS, round(needed)), share
        )
        if count < min(len(axis), max(_FEWEST_POINTS, needed / 2)) or (
            observed.space.stated and count < len(axis)
        ):
            return None
        points = axis.points[0] + np.linspace(0, axis.length, count, endpoint=not axis.periodic)
        axes.append(axis if count == len(axis) else Axis(axis.name, points, axis.periodic))
    own = any(
        op.action and not op.symbolic for _, t in observed.dictionary.entries for op in t.operators
    )
    coarse = replace(grid, axes=tuple(axes))
    if (
        observed.dictionary.varying
        or observed.dictionary.second
        or len(observed.data.t) > _MOST_SNAPSHOTS
        or (own and coarse.shape != grid.shape)
    ):
        return None
    return coarse


def _interpolation(coarse: Axis, fine: Axis) -> Array:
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


def coarse_inputs(data: Repaired, coarse: Grid) -> Inputs:
    """The given fields, as the values on the coarse grid that interpolate them best."""
    found = {}
    for name, u in data.given.items():
        u = u.reshape(len(u), -1, *data.grid.shape)
        for axes in zip(coarse.axes, data.grid.axes, strict=True):
            u = np.tensordot(u, np.linalg.pinv(_interpolation(*axes)), axes=(2, 1))
        found[name] = sampled(data.t, u, coarse)
    return found


@dataclass(frozen=True, eq=False)
class CoarseField:
    """A field's `values`, of shape (t, rows, coarse points), in an orthonormal basis.

    `gain` takes values on the coarse grid into that basis, and `filter` whitens their noise in space.
    `variances` are the noise's, and `misfit` is a variance that every value has beside.
    `trust` is the noise's true variance over the one that is used.
    """

    values: Array
    variances: Array
    gain: Array
    filter: Array
    noise: Noise
    trust: float
    misfit: float = 0.0

    @classmethod
    def of(cls, data: Repaired, name: str, level: float, coarse: Grid) -> "CoarseField":
        noise, bases, gains, filters = data.models[name], [], [], []
        for ours, theirs in zip(coarse.axes, data.grid.axes, strict=True):
            basis, gain = polar(_interpolation(ours, theirs))
            covariance, lags = np.eye(len(ours)), np.arange(len(theirs))
            if correlation := noise.along(theirs.name):
                covariance = (
                    basis.T @ correlation.at(lags[:, None] - lags) @ basis + NUGGET * covariance
                )
            filters.append(np.linalg.inv(np.linalg.cholesky(covariance)))
            bases.append(basis)
            gains.append(gain)

        def reduced(u: Array, power: int) -> Array:
            u = u.reshape(len(u), -1, *data.grid.shape)
            for basis in bases:
                u = np.tensordot(u, basis**power, axes=(2, 0))
            return u.reshape(*u.shape[:2], -1)

        values = reduced(data.fields[name], 1)
        variances = np.full(values.shape, level**2)
        if noise.scale is not None:  # a gap has a scale of 0, and is no more certain for that
            variances *= np.maximum(
                reduced(np.square(noise.scale), 2), _QUIETEST if noise.law[0] < 1 else 1
            )
        return cls(
            values,
            variances,
            reduce(np.kron, gains),
            reduce(np.kron, filters),
            noise,
            (noise.level / level) ** 2,
        )

    def with_misfit(self, ratio: float) -> "CoarseField":
        """With a misfit of this many times the noise's variance."""
        return replace(self, misfit=ratio * float(self.variances.mean()))

    def on_grid(self) -> Array:
        """The snapshots on the coarse grid, each flat."""
        return np.linalg.solve(self.gain, self.values.mT).mT.reshape(len(self.values), -1)

    def _whitened(self, values: Array) -> Array:
        """From shape (t, rows, points, columns) to rows of unit variance."""
        values, in_time = (
            self.filter @ (values / np.sqrt(self.variances + self.misfit)[..., None]),
            self.noise.along("t"),
        )
        return (in_time.whitened(values) if in_time else values).reshape(-1, values.shape[-1])

    def factor(self, solution: Array) -> Array:
        """The triangular factor of a solution's derivatives, along the last axis, and then its residual."""
        rows = self.gain @ solution
        rows[..., -1] -= self.values
        return np.asarray(np.linalg.qr(self._whitened(rows), mode="r"))

    def block(self, name: str, free: float) -> Block:
        """`free` is the share of the values that the start and the edges do not use up."""
        change = self._whitened((self.values - self.values.mean(axis=0))[..., None])
        in_space = 1 - NUGGET * np.square(self.filter).sum() / len(self.filter) * any(
            a != "t" for a in self.noise.correlations
        )
        rows = len(change) * free * in_space * self.noise.along("t").whitened_share
        variance = self.trust * float(np.mean(self.variances / (self.variances + self.misfit)))
        return Block(
            name,
            rows,
            variance,
            float(np.square(change).sum()),
            self.noise.doubt,
            inflation=_SHARED if self.misfit else 1.0,
            gross=bool(self.misfit),
        )
