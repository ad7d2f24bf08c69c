"""Maximum likelihood over the whole trajectory, for any terms and boundaries, by shooting.

The equation is integrated on a grid that is just fine enough for the data. Its start, and its values at
open ends, are unknowns too, and are eliminated by variable projection.
"""

from copy import copy
from typing import NamedTuple

import numpy as np

from kinlearn.grids.grid import Array, Grid, Indices
from kinlearn.grids.space import Space
from kinlearn.likelihood.coarse import CoarseField, coarse_inputs
from kinlearn.likelihood.experiment import Experiment
from kinlearn.likelihood.least_squares import sums_of_squares
from kinlearn.likelihood.objective import Objective, trusted
from kinlearn.solvers.boundaries import EDGE_POINTS, held_points
from kinlearn.solvers.tangent import Tangent

_MOST_DEGREES = 8
# The integration's error is held to this share of the noise, within these limits.
_ACCURACY, _TOLERANCES = 3e-3, (1e-8, 1e-4)
# The start is corrected up to this often, until the sum of squares is within this factor of its best.
_MOST_RESTARTS, _NEAR = 3, 1.3
# Beside a misfit, it is held to this share of that, since a fit will shrink the misfit.
_FAR = 0.1
# Coefficients within this share of each other share a start.
_SIMILAR = 0.2
_HOPELESS = 1e60


class _Start(NamedTuple):
    """The unknowns beside θ, with the θ that they suit and the sum of squares that they promise."""

    squares: float
    unknowns: Array
    theta: Array


class Shooting(Objective):
    """The residual u(t; θ, start) - data. The start is carried from one evaluation to the next."""

    def __init__(self, observed: Experiment, grid: Grid) -> None:
        data, layout, space = observed.data, observed.layout, observed.space
        levels = trusted({name: noise.level for name, noise in observed.noise.items()}, data.spread)
        self._fields = {
            name: CoarseField.of(data, name, level, grid)
            for name, level in zip(layout.rows, levels, strict=True)
        }
        sizes = [data.spread[name] or 1.0 for name in layout.rows]
        self._sizes, self._layout = (
            np.repeat(sizes, [n * grid.size for n in layout.rows.values()]),
            layout,
        )
        self._level = float(min(np.divide(levels, sizes)))
        held = np.flatnonzero(np.tile(held_points(grid, EDGE_POINTS), layout.size))
        space = Space(
            grid,
            space.stencils[0] if space.stated else "auto" if grid.periodic else "upwind5",
            space.device,
        )
        space.dense, degrees = True, min(len(data.t) - 1, _MOST_DEGREES)
        self._tangent = Tangent(
            space,
            layout,
            observed.dictionary.entries,
            data.t,
            self._sizes,
            held,
            degrees,
            coarse_inputs(data, grid),
        )
        seen = np.hstack([field.on_grid() for field in self._fields.values()]) / self._sizes
        edges = self._tangent.edge_weights(seen[:, held])
        self._first, self._share = (
            np.append(seen[0], edges),
            1 - (seen[0].size + edges.size) / seen.size,
        )
        self._plain, self._pinned, self._ratio = self, False, 1.0
        self._weigh(self._fields)

    def _weigh(self, fields: dict[str, CoarseField]) -> None:
        self._fields, self._best = fields, _Start(np.inf, self._first, np.zeros(1))
        self.blocks = [field.block(name, self._share) for name, field in fields.items()]

    def weighted(self, theta: Array) -> "Shooting":
        """Where the residual is well beyond the noise, the noise no longer says which values to trust.

        A free start would then only take up the model's error, so it is held at the data's, as the edges are.
        """
        plain = self._plain
        ratios = sums_of_squares(plain.factors(theta, np.arange(0))) / [
            block.rows for block in plain.blocks
        ]
        if ratios.max() > _HOPELESS or (ratios < [block.doubt for block in plain.blocks]).all():
            return plain
        result, pairs = copy(plain), zip(plain._fields.items(), ratios, strict=True)
        result._weigh(
            {name: field.with_misfit(max(ratio - 1, 0)) for (name, field), ratio in pairs}
        )
        result._pinned, result._ratio = True, float(ratios.max())
        result._level *= result._ratio**0.5 * _FAR
        return result

    def reweighted(self, theta: Array) -> Objective | None:
        result = self.weighted(theta)
        return (
            result
            if result._ratio < self._ratio / 2 or (self._pinned and not result._pinned)
            else None
        )

    def _rows(self, theta: Array, unknowns: Array, columns: Indices) -> list[Array] | None:
        tolerance = float(np.clip(_ACCURACY * self._level, *_TOLERANCES))
        found = self._tangent(theta, unknowns, columns, tolerance, not self._pinned)
        if found is None or not np.abs(found).max() < _HOPELESS:
            return None
        found = found * self._sizes[:, None]
        found = found.reshape(len(found), self._layout.size, -1, found.shape[-1])
        return [
            field.factor(found[:, self._layout.slices[name]])
            for name, field in self._fields.items()
        ]

    def factors(self, theta: Array, columns: Indices) -> list[Array]:
        count = 0 if self._pinned else len(self._first)
        # The start that suited a very different equation is worse than the data's own.
        if (np.abs(theta - self._best.theta) > _SIMILAR * np.abs(self._best.theta)).any():
            self._best = _Start(np.inf, self._first, theta)
        unknowns = self._best.unknowns
        factors, least = [np.full((1, len(columns) + 1), np.nan) for _ in self.blocks], np.inf
        for _ in range(_MOST_RESTARTS):
            if (rows := self._rows(theta, unknowns, columns)) is None:
                break
            stacked = np.vstack(rows)
            shifts = np.linalg.lstsq(stacked[:, :count], stacked[:, count:], rcond=1e-12)[0]
            projected = [r[:, count:] - r[:, :count] @ shifts for r in rows]
            reached, hoped = np.square(stacked[:, -1]).sum(), sums_of_squares(projected).sum()
            if reached > least:
                break
            factors, least, unknowns = (
                projected,
                reached,
                unknowns - shifts[:, -1] if count else unknowns,
            )
            if hoped < self._best.squares:
                self._best = _Start(hoped, unknowns, theta)
            # The projection holds only near the best start. One that is far worse than before needs no more.
            if reached < _NEAR * hoped or hoped > 2 * self._best.squares:
                break
        return factors
