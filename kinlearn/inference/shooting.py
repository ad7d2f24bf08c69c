"""Maximum likelihood over the whole trajectory, for any terms and boundaries, by shooting.

The equation is integrated on a grid that is just fine enough for the data. Its start, and its values at
open ends, are unknowns too, and are eliminated by variable projection.
"""

from copy import copy

import numpy as np

from kinlearn.grids.grid import Array, Grid, Indices
from kinlearn.grids.space import Space
from kinlearn.inference.coarse import CoarseField
from kinlearn.inference.least_squares import sums_of_squares
from kinlearn.inference.objective import Objective, trusted
from kinlearn.inference.observations import Observations
from kinlearn.solvers.boundaries import EDGE_POINTS, held_points
from kinlearn.solvers.tangent import Tangent

_MOST_DEGREES = 8
# The integration's error is held to this share of the noise, within these limits.
_ACCURACY, _TOLERANCES = 3e-3, (1e-10, 1e-4)
# The start is corrected up to this often, until the sum of squares is within this factor of its best.
_MOST_RESTARTS, _NEAR = 3, 1.3
_HOPELESS = 1e60


class Shooting(Objective):
    """The residual u(t; θ, start) - data. The start is carried from one evaluation to the next."""

    def __init__(self, observed: Observations, grid: Grid) -> None:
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
        self._tolerance = float(np.clip(_ACCURACY * min(np.divide(levels, sizes)), *_TOLERANCES))
        held = np.flatnonzero(np.tile(held_points(grid, EDGE_POINTS), layout.size))
        space = Space(
            grid,
            space.stencils[0] if space.stated else "auto" if grid.periodic else "upwind5",
            space.device,
        )
        space.dense, degrees = True, min(len(data.t) - 1, _MOST_DEGREES)
        self._tangent = Tangent(
            space, layout, observed.dictionary.entries, data.t, self._sizes, held, degrees
        )
        seen = np.hstack([field.on_grid() for field in self._fields.values()]) / self._sizes
        edges = self._tangent.edge_weights(seen[:, held])
        self._first, self._share = (
            np.append(seen[0], edges),
            1 - (seen[0].size + edges.size) / seen.size,
        )
        self._plain, self._pinned, self._reweighted = self, 0, False
        self._weigh(self._fields)

    def _weigh(self, fields: dict[str, CoarseField]) -> None:
        self._fields, self._best = fields, (np.inf, self._first)
        self.blocks = [field.block(name, self._share) for name, field in fields.items()]

    def weighted(self, theta: Array) -> "Shooting":
        """Where the residual is well beyond the noise, the noise no longer says which values to trust.

        A free start would then only take up the model's error, so it is held at the data's, as the edges are.
        """
        plain = self._plain
        squares = sums_of_squares(plain.factors(theta, np.arange(0)))
        ratios = squares / [block.rows for block in plain.blocks]
        if ratios.max() > _HOPELESS or (ratios < [block.doubt for block in plain.blocks]).all():
            return plain
        result = copy(plain)
        result._pinned = len(self._first)
        pairs = zip(plain._fields.items(), ratios, strict=True)
        result._weigh(
            {name: field.with_misfit(max(ratio - 1, 0)) for (name, field), ratio in pairs}
        )
        return result

    def reweighted(self, theta: Array) -> Objective | None:
        if self._reweighted or (result := self.weighted(theta)) is self:
            return None
        result._reweighted = True
        return result

    def _rows(self, theta: Array, unknowns: Array, columns: Indices) -> list[Array] | None:
        found = self._tangent(theta, unknowns, columns, self._tolerance)
        if found is None or not np.abs(found).max() < _HOPELESS:
            return None
        found = found[..., self._pinned :] * self._sizes[:, None]
        found = found.reshape(len(found), self._layout.size, -1, found.shape[-1])
        return [
            field.factor(found[:, self._layout.slices[name]])
            for name, field in self._fields.items()
        ]

    def factors(self, theta: Array, columns: Indices) -> list[Array]:
        unknowns, count = self._best[1], len(self._first) - self._pinned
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
                unknowns - np.pad(shifts[:, -1], (self._pinned, 0)),
            )
            if hoped < self._best[0]:
                self._best = hoped, unknowns
            # The projection holds only near the best start. One that is far worse than before needs no more.
            if reached < _NEAR * hoped or hoped > 2 * self._best[0]:
                break
        return factors
