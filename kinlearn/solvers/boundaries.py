"""The values that hold the ends of a grid's bounded axes: stated ones, or the data's own."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre

from kinlearn.data.dataset import Dataset
from kinlearn.equations.terms import rate_name
from kinlearn.errors import require, require_choice
from kinlearn.grids.grid import Array, Grid
from kinlearn.settings import formula
from kinlearn.solvers.inputs import as_rows

# For each side, each field's value as a number or a formula in t, the coordinates and v.
Boundary = Mapping[str, Mapping[str, float | str]]

SIDES = {"x": ("left", "right"), "y": ("bottom", "top"), "z": ("back", "front")}
# With this many points given at each end, every stencil inside is a full one.
EDGE_POINTS = 4
# An edge's rate is a central difference over this share of the record.
_NUDGE = 1e-5


class Edges(NamedTuple):
    """`held` marks the points of the flattened grid that are given, up to `width` deep. At a time,
    `values` has each field there, of shape (v or 1, held)."""

    held: Array
    width: int
    values: Callable[[float], Mapping[str, Array]]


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


def stated_edges(
    boundary: Boundary, grid: Grid, kinetic: Mapping[str, bool], key: str = "boundary"
) -> Edges:
    """The outermost point of each bounded axis. At a corner, the earlier axis's side counts."""
    held = held_points(grid, 1)
    indices = np.unravel_index(np.flatnonzero(held), grid.shape)
    points = {axis.name: axis.points[index] for axis, index in zip(grid.axes, indices, strict=True)}
    faces = {
        side: index == end
        for axis, index in reversed(list(zip(grid.axes, indices, strict=True)))
        for side, end in zip(SIDES[axis.name], (0, len(axis) - 1), strict=True)
        if not axis.periodic
    }
    for side, name in ((side, name) for side in reversed(faces) for name in kinetic):
        require(name in (boundary.get(side) or {}), f"{key}.{side}.{name} is not given.")

    def field(name: str, time: float) -> Array:
        speeds = {n: v[:, None] for n, v in grid.velocities.items() if kinetic[name]}
        shape = len(next(iter(speeds.values()), [0])), len(indices[0])
        values = np.zeros(shape, complex if grid.in_parts else float)
        evaluate = formula.evaluate_complex if grid.in_parts else formula.evaluate
        for side, face in faces.items():
            variables = {"t": np.array(time), **speeds, **{n: x[face] for n, x in points.items()}}
            values[:, face] = evaluate(f"{key}.{side}.{name}", boundary[side][name], **variables)
        return as_rows(values, grid)

    return Edges(held, 1, lambda time: {name: field(name, time) for name in kinetic})
