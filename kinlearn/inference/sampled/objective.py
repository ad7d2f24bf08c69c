"""Generalised least squares on the mean trajectory of particles or counts.

The residual is H exp((t - t₀) A) u₀ - data, as for any trajectory, and a Kalman filter makes its noise white. The
filter is that of an earlier fit. So the Jacobian holds no noise, and a wrong noise model costs precision but brings no bias.
"""

from collections.abc import Iterator

import numpy as np

from kinlearn.grids.grid import Array, Indices
from kinlearn.inference.objective import Block, Linear, root
from kinlearn.inference.observations import Observations
from kinlearn.inference.sampled.fluctuations import Carriage, Filter, persistence_of
from kinlearn.inference.sampled.moments import Moments
from kinlearn.inference.sampled.renewal import DOUBT, Renewed, Weights, gram
from kinlearn.solvers.propagators import ExponentialStep

# Modes are worked on in groups of about this many values.
_AT_ONCE = 2**17
# The start is fitted on this many of the strongest modes.
_FOR_START = 8


class SampledStart(Linear):
    """The trapezoidal rule, integrated from the first snapshot so that the noise does not drown the change."""

    def __init__(self, observed: Observations) -> None:
        moments = Moments(observed)
        states = moments.states[:_FOR_START]
        integrals = np.cumsum(
            (states[:, 1:] + states[:, :-1]) / 2 * np.diff(moments.t)[:, None], axis=1
        )
        terms = (
            moments.terms.on(slice(_FOR_START)).each(np.arange(observed.dictionary.size)).numpy()
        )
        kept = np.r_[: max(1, moments.free // 2), moments.functions.shape[1] : states.shape[2] - 1]
        rows = np.stack(
            [
                *(integrals @ term[:, kept].mT for term in terms),
                (states[:, :1] - states[:, 1:])[..., kept],
            ],
            -1,
        )
        self.matrices = [root(gram(rows))]
        self.blocks = [
            Block(
                observed.layout.first, rows[..., 0].size, moments.level, gram(rows)[-1, -1], DOUBT
            )
        ]


class SampledTrajectory(Renewed):
    """u₀ is removed by variable projection."""

    least_move, most_renewals = 9.0, 6
    _filter: Filter | None = None

    def _groups(self, columns: int) -> Iterator[slice]:
        count, times, size = self.moments.values.shape
        stride = max(1, _AT_ONCE // ((times + size) * size * (size + columns)))
        return (slice(start, start + stride) for start in range(0, count, stride))

    def _whitened(self, values: Array, modes: slice) -> Array:
        found = (
            self._filter.whitened(values, modes)
            if self._filter
            else values / self.moments.level**0.5
        )
        return found.reshape(len(found), -1, found.shape[-1])

    def _rows(self, theta: Array, columns: Indices, modes: slice) -> Array:
        """[∂r/∂θ[columns], r] on these modes, of shape (modes, t · rows + further rows, columns + 1). The further rows
        hold the coefficients of the start that no snapshot fixes to their expected size."""
        moments, step = self.moments, ExponentialStep(self.moments.terms.on(modes))
        values, ones, count = (
            moments.values[modes],
            moments.ones[modes, None, None],
            moments.functions.shape[1],
        )
        # Slopes are kept only for even snapshots, or memory would grow with the record.
        steps = [
            step(theta, columns[: len(columns) * (len(moments.steps) == 1)], dt)
            for dt in moments.steps
        ]
        matrices = [matrix.numpy() for matrix, _ in steps]
        flow = [np.eye(moments.seen.shape[1])[:, [*range(count), -1]] + 0 * ones]
        flow[0][..., -1:] *= ones
        for now, index in enumerate(moments.which, 1):
            flow.append(matrices[index] @ flow[-1])
            flow[-1][..., -1] += self._filter.inflows[now][modes] if self._filter else 0
        flows = np.stack(flow, axis=1)
        design = moments.seen @ flows
        design[..., -1] -= values
        held = np.eye(count, count + 1)[moments.free :] / np.sqrt(moments.detail[modes, None, None])
        flat = np.concatenate([self._whitened(design, modes), held], axis=1)
        basis, adjoint = flat[..., :-1], flat[..., :-1].conj().mT
        normal = adjoint @ basis
        start = np.concatenate(
            [-np.linalg.solve(normal, adjoint @ flat[..., -1:]), 1 + 0 * ones], axis=1
        )
        residual = basis @ start[:, :-1] + flat[..., -1:]
        if not len(columns):
            return residual
        path, slopes = (
            (flows @ start[:, None])[..., 0],
            np.zeros((*flows.shape[:3], len(columns)), complex),
        )
        for index, dt in enumerate(moments.steps):
            own, starts = (
                (steps[0] if len(steps) == 1 else step(theta, columns, dt))[1],
                np.flatnonzero(moments.which == index),
            )
            forcing = path[:, starts] @ own.permute(1, 3, 2, 0).flatten(2).numpy()
            slopes[:, starts + 1] = forcing.reshape(len(values), len(starts), -1, len(columns))
        for now, index in enumerate(moments.which):
            slopes[:, now + 1] += matrices[index] @ slopes[:, now]
        slopes = np.pad(
            self._whitened(moments.seen @ slopes, modes), [(0, 0), (0, held.shape[1]), (0, 0)]
        )
        return np.concatenate(
            [slopes - basis @ np.linalg.solve(normal, adjoint @ slopes), residual], axis=2
        )

    def factors(self, theta: Array, columns: Indices) -> list[Array]:
        try:
            with np.errstate(all="ignore"):
                grams = [
                    gram(self._rows(theta, columns, modes)) for modes in self._groups(len(columns))
                ]
            return [root(np.sum(grams, axis=0))]
        except np.linalg.LinAlgError:
            return [np.full((1, len(columns) + 1), np.inf)]

    def take_weights(self, theta: Array) -> Weights:
        """The noise is where the particles are, which Fourier modes cannot be weighted by. So that goes into the scores."""
        moments, (count, times, size) = self.moments, self.moments.values.shape
        carriage, columns = Carriage(moments, theta), np.arange(len(theta))
        self._filter = own = Filter(moments, carriage, persistence_of(moments, carriage))
        del carriage
        slopes = np.concatenate(
            [self._rows(theta, columns, modes)[..., :-1] for modes in self._groups(len(theta))]
        )
        seen = slopes[:, : times * size].reshape(count, times, size, -1)
        scores = gram(slopes[:, times * size :]) + gram(seen[:, :, len(moments.sizes) :])
        for now in range(times):
            in_cells = (moments.cells @ seen[:, now, : len(moments.sizes)]).swapaxes(0, 1)
            scores += moments.modes.weighted_gram(
                in_cells, moments.local_noise(now, own.persistence)
            )
        return Weights(np.sum(list(map(gram, slopes)), axis=0), scores, own.rows, own.persistence)
