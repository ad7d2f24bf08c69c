"""The parts of output error for any terms, boundaries and observation, with the equation solved on a grid."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import accumulate, pairwise

import numpy as np
import torch
from torch import Tensor

from kinlearn.data.observation.resampling import Resampling
from kinlearn.equations.equation import Equation
from kinlearn.grids.grid import Array, Indices
from kinlearn.likelihood.experiment import Experiment
from kinlearn.likelihood.least_squares import sums_of_squares
from kinlearn.likelihood.objective import Block, trusted
from kinlearn.likelihood.output_error.comparison import Comparison
from kinlearn.likelihood.output_error.objective import NONE, OutputError, Reweighting, Weights
from kinlearn.likelihood.output_error.plan import Plan, plan_for
from kinlearn.likelihood.output_error.start import setup_and_start
from kinlearn.noise.detector import ByField
from kinlearn.solvers.grid_flow import GridModel
from kinlearn.solvers.sensitivities import step_tolerance

# A step from a noisy snapshot to the next has up to twice the noise of one.
_TWO_SNAPSHOTS = 2.0


class GridParts:
    """What an experiment's output error is made of. A `fixed` equation takes the place of θ, so that only the start is
    fitted."""

    def __init__(self, observed: Experiment, plan: Plan, fixed: Equation | None = None) -> None:
        self._observed, self._plan, self._fixed = observed, plan, fixed
        self._setup, self._start = setup_and_start(observed, plan)
        data = observed.data.measured.data
        levels = trusted({name: noise.level for name, noise in data.models.items()}, data.spread)
        pairs = list(zip(data.fields, levels, strict=True))
        self._comparisons = [Comparison.of(observed.data, *pair, plan.grid) for pair in pairs]
        self._relative_noise = min(
            level / (float(np.sqrt(np.square(data.fields[name]).mean())) or 1.0)
            for name, level in pairs
        )
        self.plain = self._assembled(self._comparisons, self._start.directions, 1.0)

    def _field(self, name: str, values: Array, rows: Indices) -> Array:
        """One field, with its axes, from values of shape (·, t, rows, points) that have these rows of the state."""
        own = self._setup.layout.slices[name]
        found = values[:, :, slice(*np.searchsorted(rows, [own.start, own.stop]))]
        return found.reshape(*found.shape[:3], *self._plan.grid.shape)

    def _observe(self, values: Tensor, piece: slice, theta: Array, columns: Indices) -> Tensor:
        rows = self._setup.observed
        states = values[0].permute(2, 0, 1).unflatten(-1, (len(rows), -1)).numpy()
        channels = (one.channel for one in self._comparisons)
        seen = [channel(self._field(channel.field, states, rows)) for channel in channels]
        found = np.concatenate([one.reshape(*one.shape[:2], -1) for one in seen], axis=2)
        if self._plan.restarts:  # the first snapshot is only a start, and has no residual
            found[-1, 0] = np.concatenate([one.values[0].ravel() for one in self._comparisons])
        return torch.from_numpy(found).permute(1, 2, 0)[None]

    def _blocks(self, comparisons: Sequence[Comparison]) -> list[Block]:
        if not self._plan.restarts:
            count = sum(one.seen.sum() for one in comparisons)
            return [one.block(1 - len(self._start.directions) / count) for one in comparisons]
        more = _TWO_SNAPSHOTS**0.5
        return [
            replace(
                block,
                noise=more * block.noise,
                doubt=more * block.doubt,
                inflation=max(block.inflation, _TWO_SNAPSHOTS),
            )
            for block in (one.block(1 - 1 / len(self._observed.data.t)) for one in comparisons)
        ]

    def _assembled(
        self, comparisons: Sequence[Comparison], directions: Array, ratio: float
    ) -> OutputError:
        observed, tolerance = self._observed, step_tolerance(self._relative_noise * ratio**0.5)
        model = GridModel(
            self._setup,
            observed.dictionary,
            observed.data.t,
            self._start.guesses,
            directions,
            tolerance,
            self._fixed,
        )
        data = [one.values.reshape(len(one.values), -1) for one in comparisons]
        ends = accumulate((values.shape[1] for values in data), initial=0)
        rows = [slice(*pair) for pair in pairwise(ends)]
        return OutputError(
            model,
            self._observe,
            torch.from_numpy(np.hstack(data))[None],
            Weights(ByField([one.noise for one in comparisons], rows), rows),
            self._blocks(comparisons),
            prior=torch.ones(1, len(directions), dtype=torch.float64),
            reweighting=_AgainstMisfit(self, ratio),
            places=("", "left and right" * (not observed.data.measured.data.grid.kinetic)),
        )

    def pinned(self, ratios: Array) -> OutputError:
        """For a residual of these many times the noise's variance, with the start held where the data gives it."""
        pairs = zip(self._comparisons, ratios, strict=True)
        comparisons = [one.with_misfit(max(ratio - 1, 0)) for one, ratio in pairs]
        return self._assembled(
            comparisons, self._start.directions[self._start.blind], float(ratios.max())
        )

    def solution(self, objective: OutputError) -> dict[str, Array]:
        """The fields of the fixed equation on the data's grid, from the start that suits this objective best."""
        model, data = objective.model, self._observed.data
        assert isinstance(model, GridModel)
        best = objective.amplitudes(np.zeros(0)) if len(model.directions) else None
        amplitudes = np.zeros(len(model.directions)) if best is None else best.numpy().ravel()
        _, path = model.solved(np.zeros(0), amplitudes, model.directions[:0], NONE)
        refined, rows = (
            Resampling.between(self._plan.grid, data.grid),
            np.arange(self._setup.layout.size),
        )
        return {
            name: refined(self._field(name, path, rows)).reshape(u.shape)
            for name, u in data.fields.items()
        }


@dataclass(frozen=True)
class _AgainstMisfit(Reweighting):
    """Where the residual is well beyond the noise, the noise no longer says which values to trust. A free start would
    then only take up the model's error, so it is held at the data's. `ratio` is the variance allowed for, over the
    noise's."""

    parts: GridParts
    ratio: float

    def weighted(self, objective: OutputError, theta: Array) -> OutputError:
        plain = self.parts.plain
        ratios = sums_of_squares(plain.factors(theta, NONE)) / [
            block.rows for block in plain.blocks
        ]
        within_noise = (
            ratios < [block.doubt * max(block.noise, 1) for block in plain.blocks]
        ).all()
        return plain if within_noise or ratios.max() > 1e60 else self.parts.pinned(ratios)

    def reweighted(self, objective: OutputError, theta: Array) -> OutputError | None:
        result = self.weighted(objective, theta)
        assert isinstance(result.reweighting, _AgainstMisfit)
        freed = result is self.parts.plain and objective is not result
        return result if freed or result.reweighting.ratio < self.ratio / 2 else None


def with_start_held(observed: Experiment, share: float) -> OutputError:
    """With the data weighted as if its noise were at least this share of its change."""
    plan = plan_for(observed)
    assert plan
    parts = GridParts(observed, plan)
    return parts.pinned(np.array([1 + share**2 * b.energy / b.rows for b in parts.plain.blocks]))
