"""Output error for any terms, boundaries and observation, with the equation solved on a grid."""

from collections.abc import Sequence
from copy import copy
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import torch

from kinlearn.data.observation.resampling import Resampling
from kinlearn.equations.equation import Equation
from kinlearn.errors import BlowUpError, FitError
from kinlearn.grids.grid import Array, Indices
from kinlearn.likelihood.experiment import Experiment
from kinlearn.likelihood.least_squares import sums_of_squares
from kinlearn.likelihood.objective import Objective, trusted
from kinlearn.likelihood.output_error.comparison import Comparison
from kinlearn.likelihood.output_error.plan import Plan
from kinlearn.likelihood.output_error.projection import Projection
from kinlearn.likelihood.output_error.start import setup_and_start
from kinlearn.solvers.grid_flow import GridFlow

# The error of a step is held to this share of the noise, or of a misfit, within these limits.
_ACCURACY, _TOLERANCES = 3e-3, (1e-8, 1e-4)
# The start is corrected up to this often, until the sum of squares is within this factor of its best.
_MOST_CORRECTIONS, _NEAR = 3, 1.3
# Coefficients within this share of each other share a start.
_SIMILAR = 0.2
# A solution that is this many times the size of the data has blown up. A hidden field may be far larger than the data.
_BLOWN_UP = 1e12
# A step from a noisy snapshot to the next has up to twice the noise of one.
_TWO_SNAPSHOTS = 2.0


class _Best(NamedTuple):
    """The best amplitudes of the start so far, with the θ that they suit and the sum of squares that they promise."""

    squares: float
    amplitudes: Array
    theta: Array


class GridTrajectory(Objective):
    """The residual observe(solve(θ, start)) - data. The start is projected out, and carried from one θ to the next."""

    def __init__(self, observed: Experiment, plan: Plan, fixed: Equation | None = None) -> None:
        """A `fixed` equation takes the place of θ, so that only the start is fitted."""
        self._observed, self._plan, self._fixed = observed, plan, fixed
        self._setup, self._start = setup_and_start(observed, plan)
        data = observed.data.measured.data
        levels = trusted({name: noise.level for name, noise in data.models.items()}, data.spread)
        pairs = list(zip(data.fields, levels, strict=True))
        comparisons = [
            Comparison.of(observed.data, name, level, plan.grid) for name, level in pairs
        ]
        sizes = {
            name: float(np.sqrt(np.square(u).mean())) or 1.0 for name, u in data.fields.items()
        }
        self._level = min(level / sizes[name] for name, level in pairs)
        count = sum(one.seen.sum() for one in comparisons)
        self._free_share = 1 - (
            1 / len(data.t) if plan.restarts else len(self._start.directions) / count
        )
        self._plain, self._ratio = self, 1.0
        self._weigh(comparisons, self._start.directions)

    def _weigh(self, comparisons: Sequence[Comparison], directions: Array) -> None:
        self._comparisons, self._directions = comparisons, directions
        self._best = _Best(np.inf, np.zeros(len(directions)), np.zeros(1))
        self.blocks = [one.block(self._free_share) for one in comparisons]
        if self._plan.restarts:
            more = _TWO_SNAPSHOTS**0.5
            self.blocks = [
                replace(
                    b,
                    noise=more * b.noise,
                    doubt=more * b.doubt,
                    inflation=max(b.inflation, _TWO_SNAPSHOTS),
                )
                for b in self.blocks
            ]

    def pinned(self, ratios: Array) -> "GridTrajectory":
        """For a residual of these many times the noise's variance, with the start held where the data gives it."""
        result, pairs = copy(self._plain), zip(self._plain._comparisons, ratios, strict=True)
        result._weigh(
            [one.with_misfit(max(ratio - 1, 0)) for one, ratio in pairs],
            self._start.directions[self._start.blind],
        )
        result._ratio = float(ratios.max())
        result._level *= result._ratio**0.5
        return result

    def weighted(self, theta: Array) -> "GridTrajectory":
        """Where the residual is well beyond the noise, the noise no longer says which values to trust.

        A free start would then only take up the model's error, so it is held at the data's.
        """
        plain = self._plain
        squares = sums_of_squares(plain.factors(theta, np.arange(0)))
        ratios = squares / [block.rows for block in plain.blocks]
        within_noise = (
            ratios < [block.doubt * max(block.noise, 1) for block in plain.blocks]
        ).all()
        return plain if within_noise or ratios.max() > 1e60 else self.pinned(ratios)

    def reweighted(self, theta: Array) -> Objective | None:
        result = self.weighted(theta)
        freed = result is self._plain and self is not self._plain
        return result if freed or result._ratio < self._ratio / 2 else None

    def _solved(
        self, theta: Array, amplitudes: Array, directions: Array, columns: Indices
    ) -> tuple[Array, Array]:
        """The solution, and its derivatives along the directions and by θ[columns], of shape (·, t, rows, points)."""
        t, dictionary = self._observed.data.t, self._observed.dictionary
        starts = self._start.guesses + amplitudes @ self._directions
        equation = self._fixed or dictionary.equation(theta, self._plan.grid.x)
        flow = GridFlow(self._setup, equation, dictionary, starts[0], t[0])
        tolerance = float(np.clip(_ACCURACY * self._level, *_TOLERANCES))
        limit = _BLOWN_UP * max(np.abs(starts).max(), *self._setup.sizes)
        stretches = np.column_stack([t[:-1], t[1:]]) if self._plan.restarts else [t]
        paths, derivatives = [], []
        for index, (start, times) in enumerate(zip(starts, stretches, strict=True)):
            new = slice(bool(index), None)
            paths.append(flow.solution(start, times, tolerance)[:, new])
            if not np.abs(paths[-1]).max() < limit:
                raise BlowUpError("The solution blew up: the equation is unstable.")
            derivatives.append(flow.derivatives(start, directions, columns, times)[:, new])
        return np.concatenate(paths, axis=1), np.concatenate(derivatives, axis=1)

    def _field(self, name: str, values: Array, rows: Indices) -> Array:
        """One field, with its axes, from values that have these rows of the state."""
        own = self._setup.layout.slices[name]
        found = values[:, :, slice(*np.searchsorted(rows, [own.start, own.stop]))]
        return found.reshape(*found.shape[:3], *self._plan.grid.shape)

    def _rows(self, theta: Array, amplitudes: Array, columns: Indices) -> list[Array]:
        path, derivatives = self._solved(theta, amplitudes, self._directions, columns)
        seen = self._setup.observed
        both = np.concatenate([derivatives, path[:, :, seen]])
        rows = [one.rows(self._field(one.channel.field, both, seen)) for one in self._comparisons]
        if self._plan.restarts:  # the first snapshot is only a start
            return [own[len(own) // len(self._observed.data.t) :] for own in rows]
        return rows

    def _projected(self, rows: list[Array], amplitudes: Array) -> tuple[list[Array], Array]:
        """The rows without what a change of the start explains, and the amplitudes after that change."""
        count = len(amplitudes)
        prior = np.zeros((count, rows[0].shape[1]))
        prior[:, :count], prior[:, -1] = np.eye(count), amplitudes
        stacked = torch.from_numpy(np.vstack([*rows, prior]))[None]
        rest = stacked[..., count:].contiguous()
        change = Projection(stacked[..., :count]).remove(rest)[0, :, -1].numpy()
        ends = np.cumsum([len(own) for own in rows])
        return np.split(rest[0].numpy(), ends)[:-1], amplitudes - change

    def factors(self, theta: Array, columns: Indices) -> list[Array]:
        """They are not finite if the solution blows up."""
        # The start that suited a very different equation is worse than the guess.
        if (np.abs(theta - self._best.theta) > _SIMILAR * np.abs(self._best.theta)).any():
            self._best = _Best(np.inf, 0 * self._best.amplitudes, theta)
        amplitudes, least = self._best.amplitudes, np.inf
        found = [np.full((1, len(columns) + 1), np.nan) for _ in self.blocks]
        for _ in range(_MOST_CORRECTIONS):
            try:
                rows = self._rows(theta, amplitudes, columns)
            except FitError:
                break
            reached = sums_of_squares(rows).sum()
            if reached > least:
                break
            least = reached
            found, amplitudes = self._projected(rows, amplitudes)
            hoped = sums_of_squares(found).sum()
            if hoped < self._best.squares:
                self._best = _Best(hoped, amplitudes, theta)
            # The projection holds only near the best start. One that is far worse than before needs no more.
            if reached < _NEAR * hoped or hoped > 2 * self._best.squares:
                break
        return [
            np.asarray(np.linalg.qr(own, mode="r")) if np.isfinite(own).all() else own[:1] * np.nan
            for own in found
        ]

    def solution(self, theta: Array) -> dict[str, Array]:
        """The fields from the start that fits best, on the data's grid."""
        if len(self._directions):
            self.factors(theta, np.arange(0))
        path, _ = self._solved(theta, self._best.amplitudes, self._directions[:0], np.arange(0))
        data, rows = self._observed.data, np.arange(self._setup.layout.size)
        refined = Resampling.between(self._plan.grid, data.grid)
        return {
            name: refined(self._field(name, path, rows)).reshape(u.shape)
            for name, u in data.fields.items()
        }
