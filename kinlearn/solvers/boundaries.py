"""The values that hold the ends of a grid's bounded axes: stated ones, or the data's own."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre

from kinlearn.data.dataset import Dataset
from kinlearn.equations.conditions import SIDES, Boundary, Condition, axis_of, condition
from kinlearn.equations.terms import rate_name
from kinlearn.errors import require, require_choice
from kinlearn.grids.grid import Array, Grid, Indices
from kinlearn.grids.interpolation import lagrange_weights
from kinlearn.settings import formula
from kinlearn.solvers.inputs import as_rows

# With this many points given at each end, every stencil inside is a full one.
EDGE_POINTS = 4
# An edge's rate is a central difference over this share of the record.
_NUDGE = 1e-5
# A derivative across a wall is taken from this many points.
_FLUX_POINTS, _NEWTON_STEPS = 6, 8


class Edges(NamedTuple):
    """`held` marks the points of the flattened grid that are given, up to `width` deep. At a time,
    `values` has each field there, of shape (v or 1, held). `close` then sets those that follow from the points inside, in
    fields of shape (v or 1, points)."""

    held: Array
    width: int
    values: Callable[[float], Mapping[str, Array]]
    close: Callable[[float, Mapping[str, Array]], None] = lambda time, fields: None


class OpenEnds(NamedTuple):
    """Ends of which nothing is assumed. The `held` points do not obey the equation. Their rates are polynomials in time
    with `degrees` coefficients, over a record that lasts for `span` from `start`."""

    held: Array
    degrees: int
    start: float
    span: float

    def fitted(self, t: Array, values: Array) -> tuple[Array, Array]:
        """The coefficients with which the held values pass nearest to these, of shape (t, held), and what they miss."""
        rates = np.eye(self.degrees)
        rises = legendre.legval(
            2 * (t - self.start) / self.span - 1, legendre.legint(rates, lbnd=-1, scl=0.5)
        ).T
        weights = np.linalg.lstsq(rises, values - values[0])[0]
        return weights.T, values - values[0] - rises @ weights


def held_points(grid: Grid, width: int) -> Array:
    """Which points of the flattened grid lie within `width` of an open end."""
    inside = np.zeros(grid.shape, dtype=bool)
    depths = (0 if axis.periodic else min(width, len(axis) // 3) for axis in grid.axes)
    inside[
        tuple(slice(depth, len(a) - depth) for a, depth in zip(grid.axes, depths, strict=True))
    ] = True
    return ~inside.ravel()


def no_edges(fields: Mapping[str, Array]) -> Edges:
    """For fields with no space axis."""
    empty = {name: np.zeros((u[0].size, 0)) for name, u in fields.items()}
    return Edges(np.zeros(1, dtype=bool), 0, lambda time: empty)


def edges_of(data: Dataset) -> Edges:
    """The data's outermost points, interpolated in time."""
    from scipy.interpolate import make_interp_spline

    held, degree = held_points(data.grid, EDGE_POINTS), min(5, len(data.t) - 1)
    splines = {
        name: make_interp_spline(data.t, u.reshape(len(u), -1, len(held))[..., held], degree)
        for name, u in data.fields.items()
    }
    return Edges(
        held, EDGE_POINTS, lambda time: {name: spline(time) for name, spline in splines.items()}
    )


def with_rates(edges: Edges, fields: Collection[str], span: float) -> Edges:
    """With ∂t of these fields too. `span` is the length of the record."""

    def values(time: float) -> dict[str, Array]:
        step = _NUDGE * span
        before, after = (edges.values(time + shift) for shift in (-step, step))
        rates = {rate_name(name): (after[name] - before[name]) / (2 * step) for name in fields}
        return {**edges.values(time), **rates}

    return edges._replace(values=values) if fields else edges


def with_walls(grid: Grid, boundary: Boundary) -> Grid:
    """The grid with each axis bounded that has a side in `boundary`."""
    for side in boundary:
        require_choice("boundary side", side, [side for axis in grid.names for side in SIDES[axis]])
    walled = (axis for axis in grid.axes if set(SIDES[axis.name]) & set(boundary))
    for axis in list(walled):
        grid = grid.with_axis(replace(axis, periodic=False))
    return grid


class _Flux(NamedTuple):
    """A stated derivative across a wall: `weights` give it from the points `near`, whose first column is the wall."""

    key: str
    field: str
    text: float | str
    near: Indices
    weights: Array

    def apply(self, time: float, fields: Mapping[str, Array], grid: Grid) -> None:
        """Set the wall's values by Newton's method. One step is exact for a condition that is linear in them."""
        u, wall = fields[self.field][0], self.near[:, 0]
        places = dict(zip(grid.names, grid.positions[wall].T, strict=True))
        known = {
            "t": np.array(time),
            "x": grid.positions[wall, 0],
            **places,
            **{n: own[0, wall] for n, own in fields.items()},
        }
        inner, value = u[self.near[:, 1:]] @ self.weights[1:], u[self.near[:, 1]]
        nudge = _NUDGE * (np.abs(u).max() or 1.0)
        for _ in range(_NEWTON_STEPS):
            both = np.stack([value, value + nudge])
            here, beside = (
                self.weights[0] * both
                + inner
                - formula.evaluate(self.key, self.text, **known | {self.field: both})
            )
            value = value - (step := nudge * here / (beside - here))
            if np.abs(step).max() < nudge:
                break
        u[wall] = value


def _flux(key: str, stated: Condition, text: float | str, grid: Grid) -> _Flux:
    require(
        stated.order == 1,
        f"{key} is a higher derivative. Integrating takes a value or a first derivative at a wall.",
    )
    require(
        not (grid.kinetic or grid.in_parts),
        f"{key} is a derivative, which takes real fields without velocities.",
    )
    axis = grid.axis(axis_of(stated.place, grid))
    depths = np.arange(min(_FLUX_POINTS, len(axis) - 1))
    depths = depths if stated.place == SIDES[axis.name][0] else -1 - depths
    lines = np.moveaxis(np.arange(grid.size).reshape(grid.shape), grid.axes.index(axis), -1)
    weights = lagrange_weights(axis.points[depths] - axis.points[depths[0]], 1)
    return _Flux(key, stated.field, text, lines[..., depths].reshape(-1, len(depths)), weights)


def stated_edges(
    boundary: Boundary, grid: Grid, kinetic: Mapping[str, bool], key: str = "boundary"
) -> Edges:
    """The outermost point of each bounded axis. At a corner, the earlier axis's side counts."""
    held = held_points(grid, 1)
    indices = np.unravel_index(np.flatnonzero(held), grid.shape)
    points = {axis.name: axis.points[index] for axis, index in zip(grid.axes, indices, strict=True)}
    points = {"x": points[grid.names[0]], **points}
    faces = {
        side: index == end
        for axis, index in reversed(list(zip(grid.axes, indices, strict=True)))
        for side, end in zip(SIDES[axis.name], (0, len(axis) - 1), strict=True)
        if not axis.periodic
    }
    fluxes = []
    for side, name in ((side, name) for side in reversed(faces) for name in kinetic):
        own = [
            left
            for left in boundary.get(side) or {}
            if left == name or (left.startswith(f"{name}_") and left not in kinetic)
        ]
        require(own, f"{key}.{side}.{name} is not given. A wall takes that or its derivative.")
        require(
            len(own) == 1,
            f"{key}.{side} has too many conditions on {name}: {', '.join(own)}. Integrating takes one.",
        )
        if (stated := condition(f"{side}.{own[0]}", kinetic, grid)).order:
            fluxes.append(_flux(f"{key}.{side}.{own[0]}", stated, boundary[side][own[0]], grid))

    def field(name: str, time: float) -> Array:
        speeds = {n: v[:, None] for n, v in grid.velocities.items() if kinetic[name]}
        shape = len(next(iter(speeds.values()), [0])), len(indices[0])
        values = np.zeros(shape, complex if grid.in_parts else float)
        evaluate = formula.evaluate_complex if grid.in_parts else formula.evaluate
        for side, face in faces.items():
            variables = {"t": np.array(time), **speeds, **{n: x[face] for n, x in points.items()}}
            if name in boundary[side]:
                values[:, face] = evaluate(
                    f"{key}.{side}.{name}", boundary[side][name], **variables
                )
        return as_rows(values, grid)

    def close(time: float, fields: Mapping[str, Array]) -> None:
        for flux in fluxes:
            flux.apply(time, fields, grid)

    return Edges(held, 1, lambda time: {name: field(name, time) for name in kinetic}, close)
