"""Generalised least squares on the mean trajectory of particles or counts.

The residual is H exp((t - t₀) A) u₀ - data, as for any trajectory, and a Kalman filter makes its noise white. The
filter is that of an earlier fit. So the Jacobian holds no noise, and a wrong noise model costs precision but brings no bias.
"""

from collections.abc import Iterable, Iterator
from functools import reduce
from itertools import repeat

import numpy as np

from kinlearn.grids.grid import Array, Indices
from kinlearn.likelihood.experiment import Experiment
from kinlearn.likelihood.objective import Block, Linear, root
from kinlearn.likelihood.sampled.fluctuations import Filter, Update, adjoint
from kinlearn.likelihood.sampled.moments import Moments
from kinlearn.likelihood.sampled.renewal import DOUBT, Renewed, Weights, gram
from kinlearn.likelihood.sampled.tape import Tape
from kinlearn.solvers.propagators import ExponentialStep

# Modes are worked on in groups of about this many values. An exponential holds about as many as this many slopes.
_AT_ONCE, _POWERS = 2**17, 8
# The start is fitted on this many of the strongest modes.
_FOR_START = 8


class SampledStart(Linear):
    """The trapezoidal rule, integrated from the first snapshot so that the noise does not drown the change."""

    def __init__(self, observed: Experiment) -> None:
        moments = Moments(observed)
        states = moments.states[:_FOR_START]
        integrals = np.cumsum(
            (states[:, 1:] + states[:, :-1]) / 2 * np.diff(moments.t)[:, None], axis=1
        )
        terms = (
            moments.terms.on(slice(_FOR_START)).each(np.arange(observed.dictionary.size)).numpy()
        )
        kept = np.r_[: max(1, moments.free // 2), moments.functions.shape[1] : states.shape[2] - 1]
        total = np.zeros((len(terms) + 1,) * 2)
        for own, integral, matrices in zip(states, integrals, terms.swapaxes(0, 1), strict=True):
            total += gram(
                np.dstack([*integral @ matrices[:, kept].mT, (own[0] - own[1:])[:, kept]])
            )
        self.matrices, rows = [root(total)], integrals[..., 0].size * len(kept)
        self.blocks = [Block(observed.layout.first, rows, moments.level, total[-1, -1], DOUBT)]


class SampledTrajectory(Renewed):
    """u₀ is removed by variable projection."""

    least_move, most_renewals = 9.0, 6
    _filter: Filter | None = None

    def _groups(self, columns: int) -> list[slice]:
        count, _, size = self.moments.values.shape
        stride = max(1, _AT_ONCE // (size**2 * (columns + _POWERS)))
        return [slice(start, start + stride) for start in range(0, count, stride)]

    def _updates(self, modes: slice) -> Iterable[Update]:
        if self._filter:
            return self._filter.updates(modes)
        seen, eye = self.moments.seen, np.eye(self.moments.seen.shape[1])
        even = Update(np.eye(len(seen)) / self.moments.level**0.5, 0 * seen.T, 0 * eye[0], eye)
        return repeat(even, len(self.moments.t))

    def _sweep(
        self, theta: Array, columns: Indices, modes: slice, states: Array
    ) -> Iterator[Array]:
        """What is new in each snapshot, over its noise, for trajectories from `states` of shape (modes, state, ·).

        The last is the solution, which the data is taken from. Before it stand its slopes along θ[columns].
        """
        moments, step = self.moments, ExponentialStep(self.moments.terms.on(modes))
        expected, which, (count, size, _) = np.zeros_like(states), moments.which, states.shape
        for now, update in enumerate(self._updates(modes)):
            if now == 1 or (now and which[now - 1] != which[now - 2]):
                matrix, slopes = step(theta, columns, moments.steps[which[now - 1]])
                slopes = slopes.permute(1, 2, 0, 3).reshape(count, size * len(columns), size)
            if now:
                forcing = (slopes.numpy() @ states[..., -1:]).reshape(count, size, len(columns))
                states, expected = matrix.numpy() @ states, update.matrix @ expected
                states[..., -1 - len(columns) : -1] += forcing
                states[..., -1] += update.inflow
            error = moments.seen @ (states - expected)
            error[..., -1] -= moments.values[modes, now]
            expected += update.gain @ error
            yield update.whitener @ error

    def _projected(
        self, theta: Array, columns: Indices, modes: slice, tape: Tape | None = None
    ) -> tuple[Array, Array]:
        """The Gram matrix of [∂r/∂θ[columns], r] on these modes, and how each mode's best start changes with those columns.

        The tape gets each snapshot's [∂r/∂u₀, ∂r/∂θ[columns], r].
        """
        moments, count = self.moments, self.moments.functions.shape[1]
        ones, eye = moments.ones[modes, None, None], np.eye(moments.seen.shape[1], dtype=complex)
        basis, start = eye[:, :count] + 0 * ones, eye[:, -1:] * ones
        held = self._held[modes]
        swept = self._sweep(theta, columns[:0], modes, np.dstack([basis, start]))
        sums = reduce(np.add, (adjoint(rows) @ rows for rows in swept))
        normal = sums[:, :count, :count] + adjoint(held) @ held
        best = -np.linalg.solve(normal, sums[:, :count, count:])
        start[:, :count] = best
        # The residual is far smaller than the data, so it takes a sweep of its own.
        if not len(columns):
            squares = sum(map(gram, self._sweep(theta, columns, modes, start)))
            return squares + gram(held @ best), best[..., :0]
        states = np.dstack([basis, np.zeros((*start.shape[:2], len(columns))), start])
        sums = np.zeros((len(states), states.shape[2], len(columns) + 1), complex)
        for rows in self._sweep(theta, columns, modes, states):
            sums += adjoint(rows) @ rows[..., count:]
            if tape is not None:
                tape.append(rows)
        shifts = -np.linalg.solve(normal, sums[:, :count, :-1])
        found = sums[:, count:]
        found[:, :-1, :-1] += adjoint(sums[:, :count, :-1]) @ shifts
        found = found.sum(axis=0).real
        found[-1, -1] += gram(held @ best).item()
        np.fill_diagonal(found, np.abs(found.diagonal()))  # of a column that the start absorbs
        return found, shifts

    @property
    def _held(self) -> Array:
        """Further rows of ∂r/∂u₀, which hold the coefficients that no snapshot fixes to their expected size."""
        moments = self.moments
        return np.eye(moments.functions.shape[1])[moments.free :] / np.sqrt(
            moments.detail[:, None, None]
        )

    def factors(self, theta: Array, columns: Indices) -> list[Array]:
        try:
            with np.errstate(all="ignore"):
                grams = [
                    self._projected(theta, columns, modes)[0]
                    for modes in self._groups(len(columns))
                ]
            return [root(np.sum(grams, axis=0))]
        except np.linalg.LinAlgError:
            return [np.full((1, len(columns) + 1), np.inf)]

    def take_weights(self, theta: Array) -> Weights:
        """The noise is where the particles are, which Fourier modes cannot be weighted by. So that goes into the scores."""
        moments, tape, cells = self.moments, Tape(), len(self.moments.sizes)
        self._filter = own = Filter(moments, theta)
        grams, parts = zip(
            *(
                self._projected(theta, np.arange(len(theta)), modes, tape)
                for modes in self._groups(len(theta))
            ),
            strict=True,
        )
        shifts, times = np.concatenate(parts), len(moments.t)
        scores, count = gram(self._held @ shifts), shifts.shape[1]
        for now in range(times):
            rows = np.concatenate([tape.read(index)[0] for index in range(now, len(tape), times)])
            slopes = rows[..., count:-1] + rows[..., :count] @ shifts
            scores += gram(slopes[:, cells:]) + moments.modes.weighted_gram(
                (moments.cells @ slopes[:, :cells]).swapaxes(0, 1),
                moments.local_noise(now, own.persistence),
            )
        return Weights(np.sum(grams, axis=0)[:-1, :-1], scores, own.rows, own.persistence)
