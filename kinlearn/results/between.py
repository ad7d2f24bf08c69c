"""Prediction for data that gives no whole start: sensors, scattered points, holes and steady states. The equation is held
fixed, and its solution that comes closest to the data is found."""

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from kinlearn.data.dataset import Dataset
from kinlearn.diagnostics.outcome import Comparison, Fit
from kinlearn.equations.algebra import Algebra
from kinlearn.equations.conditions import Boundary
from kinlearn.equations.dictionary import Dictionary, PiecewiseBasis, Ties
from kinlearn.equations.equation import Equation
from kinlearn.equations.forms import Form
from kinlearn.equations.parser import Vocabulary
from kinlearn.errors import FitError, require
from kinlearn.grids.grid import Array
from kinlearn.grids.mesh import Mesh
from kinlearn.likelihood.collocation.ends import collocated
from kinlearn.likelihood.collocation.meshes import first_record
from kinlearn.likelihood.evidence import Evidence
from kinlearn.likelihood.hypothesis import Hypothesis
from kinlearn.likelihood.problem import Problem
from kinlearn.likelihood.settings import Settings
from kinlearn.settings import formula

# A coefficient that depends on x is taken as cubics in this many pieces.
_PIECES = 16


class Closest(NamedTuple):
    """The `solution` at the nodes of its `mesh`, and its values beside the data's."""

    mesh: Mesh
    solution: Dataset
    compared: Comparison

    def resampled(self, data: Dataset, t: Array) -> Dataset:
        """At these times, on the data's grid."""
        own = self.solution.in_parts() if self.solution.is_complex else self.solution
        grid = replace(data.grid, in_parts=own.grid.in_parts)
        fields = {
            name: self.mesh.resampled(np.nan_to_num(u).reshape(len(u), -1, own.grid.size), t, grid)
            for name, u in own.fields.items()
        }
        holes = data.holes.any(axis=0)
        fields = {
            n: np.where(holes, np.nan, u.reshape(len(t), *grid.field_shape(False)))
            for n, u in fields.items()
        }
        return Dataset(grid, t, fields, units=data.units).joined()


def lacks_start(fit: Fit, data: Dataset) -> bool:
    """Whether the equation cannot simply be integrated from the data's first snapshot."""
    if data.grid.kinetic or fit.hidden or fit.unobserved or fit.arrangement or fit.motion:
        return False
    partial = data.is_sparse or data.holes.any() or (fit.setup and not data.reaches_walls)
    return fit.equation.steady or bool(partial and len(data.t) > 1)


def from_wall_to_wall(start: Dataset) -> Dataset:
    """A single snapshot, such as one at the centres of cells, with points on the walls."""
    require(
        not start.holes.any(),
        "Nothing is known of the edges of the data's holes, so the equation cannot be integrated on. "
        "Give data to compare with.",
    )
    if start.reaches_walls:
        return start
    return start.without_gaps().interpolated(start.even_grid(start.grid.shape))


def with_values(fit: Fit, formulas: Mapping[str, object]) -> dict:
    """The formulas with the fitted value in the place of each parameter."""
    values = {name: own.value for name, own in fit.parameters.items() if own.value is not None}
    return {
        key: formula.substituted(text, values) if isinstance(text, str) else text
        for key, text in formulas.items()
    }


def walls_for(fit: Fit, data: Dataset, stated: Boundary | None) -> Boundary:
    """The stated conditions. Another side has that of the fit, if the data ends where the fitted data did."""
    known: Boundary = {}
    if fit.setup and fit.state and fit.state.grid.names == data.grid.names:
        size = max(axis.length for axis in data.grid.axes)
        known = (
            fit.setup.walls if np.allclose(fit.state.extent, data.extent, 0, 1e-6 * size) else {}
        )
    return {side: with_values(fit, own) for side, own in {**known, **(stated or {})}.items()}


def _held(equation: Equation, walls: Boundary, data: Dataset) -> tuple[Dictionary, Array]:
    """The equation and the walls as a dictionary in which nothing is free, and its θ."""
    texts = {
        f"{side}.{left}": str(text) for side, own in walls.items() for left, text in own.items()
    }
    form = Form(
        texts,
        Vocabulary(list(data.fields), data.grid.names, given=list(data.given)),
        Algebra(),
        data.grid,
    )
    require(not form.labels, f"boundary has {', '.join(form.labels)}, which the fit gave no value.")
    sides = {**equation.in_parts().terms, **{key: {} for key in texts}}
    for (key, term), value in form.at(np.zeros(0)).items():
        sides[key] = {**sides[key], term: value}
    whole, x = replace(equation, terms=sides), np.linspace(*data.extent[0], 8 * _PIECES)
    dictionary = Dictionary(
        tuple(whole.entries),
        tuple(index for index, (_, _, value) in enumerate(whole) if np.ndim(value)),
        PiecewiseBasis(x[0], x[-1], _PIECES, 3, smooth=True) if whole.varies else None,
        second=equation.second,
        conditions=tuple(texts),
        steady=equation.steady,
    )
    theta, count = dictionary.theta(whole, x), len(whole.entries)
    return replace(
        dictionary, ties=Ties(dictionary.entries, theta[:count], np.zeros((count, count)))
    ), theta


def closest(fit: Fit, data: Dataset, boundary: Boundary | None = None) -> Closest:
    """For data in the equation's fields."""
    data = data.in_parts() if data.is_complex or fit.equation.is_complex else data
    for name in set(fit.given) & set(fit.equation.given) - set(data.given):
        require(False, f"The equation needs the given field {name}. The data has to hold it.")
    dictionary, theta = _held(fit.equation, walls_for(fit, data, boundary), data)
    used = frozenset().union(*(term.given for _, term in dictionary.entries))
    on_mesh = first_record(data, fit.equation.steady, "").on_mesh().with_coordinates(used)
    hypothesis = Hypothesis(geometry=fit.equation.geometry)
    problem = Problem([on_mesh], dictionary, Settings(), hypothesis=hypothesis)
    while finer := problem.resolved(theta, Evidence(problem.objective().blocks, 1)):
        problem = finer
    offsets = bool(fit.setup and fit.setup.offsets and not data.points)
    objective = collocated(hypothesis._replace(offsets=offsets), problem.observed[0])
    if not (solution := objective.solution(theta)):
        raise FitError("The equation has no solution near the data.")
    compared = Comparison(*objective.compared(solution))
    return Closest(objective.record.mesh, objective.as_dataset(solution), compared)
