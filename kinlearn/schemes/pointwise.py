"""A scheme's residual at every grid point: the path for any grid, term, coefficient and loss."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import torch
from torch import Tensor

from kinlearn.grid import Array, Indices
from kinlearn.schemes.losses import root_weights
from kinlearn.schemes.objective import Block, Objective, triangle, widen
from kinlearn.schemes.observations import Observations
from kinlearn.schemes.time_rules import TimeRule
from kinlearn.stepping.steps import residual
from kinlearn.stepping.systems import GridSystem
from kinlearn.stepping.tableaux import RungeKutta

_VALUES_AT_ONCE = 2**22
_POINTS_AT_ONCE = 256


class Pointwise(Objective):
    """The rows at each x are reduced to one small factor, which serves any coefficient c(x).

    With `stages`, the residual is that Runge-Kutta scheme's and the rule gives its Jacobian,
    right to O(Δt); the fit then corrects the rule's defect. `weights` has the residual's shape.
    """

    def __init__(
        self,
        observed: Observations,
        rule: TimeRule,
        truncation: float,
        loss: str = "l2",
        stages: RungeKutta | None = None,
        weights: dict[str, Tensor] | None = None,
    ) -> None:
        self.observed, self.rule, self.loss, self.stages = observed, rule, loss, stages
        self.truncation, self.linear, self.weights = truncation, stages is None, weights
        self._shapes = observed.space.tensor(observed.dictionary.shapes(observed.data.grid.x))
        self._reduced: tuple[Indices, list[Array]] | None = None
        self.blocks = [
            Block(
                field,
                change.numel(),
                rule.noise_gain * observed.data.noise[field] ** 2 * float(weight.square().mean()),
                float((weight * change).square().sum()),
            )
            for field, change in self.residuals(np.zeros(observed.dictionary.size)).items()
            for weight in [weights[field] if weights else change.new_ones(())]
        ]

    def _rows(self, theta: Array, entries: Indices) -> Iterator[tuple[str, slice, Tensor]]:
        """Piece by piece, for each equation: the columns of its `entries`, then the residual."""
        observed = self.observed
        space, layout, dictionary = observed.space, observed.layout, observed.dictionary
        profiles = space.tensor(dictionary.profiles(theta, space.grid.x))
        needed = set(entries) | set(() if self.stages else dictionary.owner[theta != 0])
        size = (len(needed) + 2) * layout.size * len(space.grid.x)
        done = 0
        for span, dense in self.rule.pieces(max(4, _VALUES_AT_ONCE // size)):
            fields = {name: u[span] for name, u in observed.fields.items()}
            rule, cache = space.tensor(dense), dict[Any, Tensor]()
            if self.stages:
                system = GridSystem(space, layout, dictionary.entries, profiles)
                u, dt = layout.pack(fields), space.tensor(np.diff(observed.data.t[span]))
                rest = layout.unpack(
                    residual(self.stages, system, [u[:-1], u[1:]], dt[:, None, None])
                )
            else:
                rest = {name: -torch.tensordot(rule[0], u, dims=1) for name, u in fields.items()}
            rows, done = slice(done, done + dense.shape[1]), done + dense.shape[1]
            for field, last in rest.items():
                columns = []
                for index in sorted(i for i in needed if dictionary.entries[i][0] == field):
                    entry = dictionary.entries[index]
                    values = space.apply(entry[1], fields, cache)
                    column = torch.tensordot(rule[1 + layout.is_implicit(entry)], values, dims=1)
                    if not self.stages:
                        last = torch.addcmul(last, profiles[index], column)
                    if index in entries:
                        columns.append(column.expand_as(last))
                yield field, rows, torch.stack([*columns, last])

    def residuals(self, theta: Array) -> dict[str, Tensor]:
        """Each equation's residual, of shape (rows, v, x)."""
        pieces: dict[str, list[Tensor]] = {field: [] for field in self.observed.fields}
        for field, _, values in self._rows(theta, np.arange(0)):
            pieces[field].append(values[0])
        return {field: torch.cat(values) for field, values in pieces.items()}

    def _reduce(self, theta: Array, columns: Indices) -> list[Array]:
        dictionary = self.observed.dictionary
        local: dict[str, Tensor] = {}
        for field, rows, values in self._rows(theta, np.unique(dictionary.owner[columns])):
            if self.weights:
                values = values * self.weights[field][rows]
            local[field] = triangle(values.flatten(1, 2).permute(2, 1, 0), local.get(field))
        matrices = []
        for field, factors in local.items():
            own = np.intersect1d(columns, dictionary.columns(field))
            source = np.unique(dictionary.owner[own], return_inverse=True)[1]
            shapes = torch.cat([self._shapes[own], torch.ones_like(self._shapes[:1])]).T[:, None]
            total = None
            for part, shape in zip(
                factors.split(_POINTS_AT_ONCE), shapes.split(_POINTS_AT_ONCE), strict=True
            ):
                total = triangle((part[..., [*source, -1]] * shape).flatten(0, 1), total)
            assert total is not None
            matrices.append(widen(total, own, dictionary.size))
        return matrices

    def factors(self, theta: Array, columns: Indices) -> list[Array]:
        if self.stages:
            return [matrix[:, [*columns, -1]] for matrix in self._reduce(theta, columns)]
        needed = np.union1d(columns, np.flatnonzero(theta))
        if self._reduced is None or not np.isin(needed, self._reduced[0]).all():
            self._reduced = needed, self._reduce(np.zeros_like(theta), needed)
        point = np.append(theta, 1.0)
        return [
            np.column_stack([matrix[:, columns], matrix @ point]) for matrix in self._reduced[1]
        ]

    def reweighted(self, theta: Array) -> Objective | None:
        if self.loss == "l2" and not self.observed.dictionary.varying:
            return None
        weights = {field: root_weights(self.loss, r) for field, r in self.residuals(theta).items()}
        return Pointwise(self.observed, self.rule, self.truncation, self.loss, self.stages, weights)
