"""A time scheme's residual from snapshot to snapshot, on any grid, terms, coefficients and loss."""

from collections.abc import Iterator

import numpy as np
import torch
from torch import Tensor

from kinlearn.grids.grid import Array, Indices
from kinlearn.likelihood.equation_error.design import Design, design, stacked
from kinlearn.likelihood.equation_error.losses import root_weights
from kinlearn.likelihood.equation_error.projections import OnModes, OnPoints
from kinlearn.likelihood.equation_error.stepping import Stepping
from kinlearn.likelihood.equation_error.time_rules import TimeRule
from kinlearn.likelihood.experiment import Experiment
from kinlearn.likelihood.objective import Block, Objective, triangle, widen
from kinlearn.solvers.tableaux import RungeKutta

_DESIGN_VALUES, _MOST_ROWS = 2**21, 64
_POINTS_AT_ONCE = 256


class Residual(Objective):
    """It is tested on Fourier modes where that loses nothing, and otherwise at every point.

    With `stages`, the residual is that Runge-Kutta scheme's and the rule gives its Jacobian,
    right to O(Δt); the fit then corrects the rule's defect. `weights` has the residual's shape.
    """

    def __init__(
        self,
        observed: Experiment,
        rule: TimeRule,
        truncation: float,
        loss: str = "l2",
        stages: RungeKutta | None = None,
        weights: dict[str, Tensor] | None = None,
    ) -> None:
        self.observed, self.rule, self.loss, self.stages = observed, rule, loss, stages
        self.truncation, self.linear, self.weights = truncation, stages is None, weights
        grid, self._varies = observed.data.grid, bool(observed.dictionary.varying)
        self._tests = (
            OnModes if grid.periodic and loss == "l2" and not self._varies else OnPoints
        )(observed)
        self._reduced: tuple[Indices, list[Array]] | None = None
        energy = dict.fromkeys(observed.fields, 0.0)
        for rows, _, values in self._designs(np.arange(0)):
            for field, (change,) in values.items():
                energy[field] += float(
                    (change * weights[field][rows] if weights else change).square().sum()
                )
        self.blocks = [
            Block(
                field,
                len(rule.window) * observed.layout.rows[field] * self._tests.count,
                observed.row_variance(field, rule.lhs, isinstance(self._tests, OnModes))
                * (float(weights[field].square().mean()) if weights else 1),
                energy[field],
                noise.doubt,
            )
            for field, noise in observed.noise.items()
        ]

    def _designs(self, entries: Indices) -> Iterator[tuple[slice, slice, Design]]:
        """Runs of the rule's rows, each with its snapshots and its design for constant coefficients."""
        observed, done = self.observed, 0
        size = (len(entries) + 2) * max(observed.layout.rows.values()) * self._tests.count
        for span, dense in self.rule.pieces(min(max(1, _DESIGN_VALUES // size), _MOST_ROWS)):
            rule, pieces = (
                observed.space.tensor(dense),
                observed.snapshots(span, isinstance(self._tests, OnModes)),
            )
            snapshots = ((fields, rule[..., piece]) for piece, fields in pieces)
            rows, done = slice(done, done + rule.shape[1]), done + rule.shape[1]
            yield (
                rows,
                span,
                design(
                    observed,
                    self._tests,
                    snapshots,
                    entries,
                    "imex" if len(rule) > 2 else "explicit",
                ),
            )

    def _coefficients(self, theta: Array) -> Tensor:
        space, dictionary = self.observed.space, self.observed.dictionary
        profiles = dictionary.profiles(theta, space.grid.x) if self._varies else theta[:, None]
        return space.tensor(space.grid.along_x(profiles))

    def _stepped(self, table: RungeKutta, theta: Array, span: slice) -> dict[str, Tensor]:
        observed, stepping, coefficients = (
            self.observed,
            Stepping(self.observed),
            self._coefficients(theta),
        )
        steps, plain = (
            np.arange(len(observed.data.t))[span][:-1],
            (0,) * len(observed.data.grid.axes),
        )
        parts = [
            {
                field: self._tests(r)(plain, 0)
                for field, r in stepping.residual(table, coefficients, steps[piece]).items()
            }
            for piece in observed.spans(len(steps))
        ]
        return {field: torch.cat([part[field] for part in parts]) for field in observed.fields}

    def residuals(self, theta: Array) -> dict[str, Tensor]:
        """Each equation's residual, of shape (rows, v, tests)."""
        dictionary, coefficients = self.observed.dictionary, self._coefficients(theta)
        if self.stages:
            return self._stepped(self.stages, theta, slice(None))
        entries = np.unique(dictionary.owner[theta != 0])
        found: dict[str, list[Tensor]] = {field: [] for field in self.observed.fields}
        for _, _, values in self._designs(entries):
            for field, (*columns, total) in values.items():
                own = coefficients[np.intersect1d(entries, dictionary.columns(field))]
                found[field].append(sum(map(torch.mul, own, columns), total))
        return {field: torch.cat(parts) for field, parts in found.items()}

    def _with_shapes(self, factors: Tensor, columns: Indices) -> Tensor:
        """From one factor of the entries at each x to one of these columns, which multiply them by
        functions of x."""
        space, dictionary = self.observed.space, self.observed.dictionary
        source = np.unique(dictionary.owner[columns], return_inverse=True)[1]
        shapes = space.tensor(
            np.vstack([dictionary.shapes(space.grid.x)[columns], 1 + 0 * space.grid.x])
        )
        total = factors.new_zeros(0, len(shapes))
        for part, shape in zip(
            factors.split(_POINTS_AT_ONCE), shapes.T.split(_POINTS_AT_ONCE), strict=True
        ):
            total = triangle((part[..., [*source, -1]] * shape[:, None]).flatten(0, 1), total)
        return total

    def _reduce(self, theta: Array, columns: Indices) -> list[Array]:
        dictionary, count = (
            self.observed.dictionary,
            len(self.observed.data.grid.x) if self._varies else 1,
        )
        factors: dict[str, Tensor] = {}
        for rows, span, values in self._designs(np.unique(dictionary.owner[columns])):
            for field, last in (
                self._stepped(self.stages, theta, span).items() if self.stages else ()
            ):
                values[field][-1] = last
            for field, matrix in zip(values, map(stacked, values.values()), strict=True):
                matrix = matrix.mul_(self.weights[field][rows]) if self.weights else matrix
                by_x = matrix.unflatten(-1, (count, -1)).movedim(-2, 0).flatten(2).mT
                factors[field] = triangle(by_x, factors.get(field))
        matrices = []
        for field, factor in factors.items():
            own = np.intersect1d(columns, dictionary.columns(field))
            matrices.append(
                widen(
                    self._with_shapes(factor, own) if self._varies else factor[0],
                    own,
                    dictionary.size,
                )
            )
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
        if self.loss == "l2" and not self._varies:
            return None
        weights = {field: root_weights(self.loss, r) for field, r in self.residuals(theta).items()}
        return Residual(self.observed, self.rule, self.truncation, self.loss, self.stages, weights)
