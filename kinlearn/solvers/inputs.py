"""Given fields as functions of time, for the solvers."""

from collections.abc import Callable, Mapping

import numpy as np

from kinlearn.grids.grid import Array, Grid
from kinlearn.settings import formula

# From a time, or an array of them, to values of shape (..., rows, points).
Input = Callable[[float | Array], Array]
Inputs = Mapping[str, Input]

_DEGREE = 5


def as_rows(values: Array, grid: Grid) -> Array:
    """Values of shape (v or 1, points) as the grid holds a field."""
    return np.vstack([values.real, values.imag]) if grid.in_parts else values


def constant(values: Array) -> Input:
    return lambda time: values


def sampled(t: Array, values: Array, grid: Grid) -> Input:
    """The spline through snapshots."""
    from scipy.interpolate import make_interp_spline

    values = values.reshape(len(t), -1, grid.size)
    if (values == values[0]).all():
        return constant(values[0])
    return make_interp_spline(t, values, min(_DEGREE, len(t) - 1))


def from_formula(key: str, text: object, grid: Grid) -> Input:
    """A formula in t, the coordinates and the velocities, for one time at once."""
    evaluate = formula.evaluate_complex if grid.in_parts else formula.evaluate
    points, zero = grid.coordinates(kinetic=True), np.zeros(grid.shape)
    return lambda time: as_rows(
        (evaluate(key, text, t=np.array(time), **points) + zero).reshape(-1, grid.size), grid
    )


def at_times(inputs: Inputs, t: Array, grid: Grid) -> dict[str, Array]:
    """The inputs as a Dataset holds them."""
    found = {name: np.array([values(time) for time in t]) for name, values in inputs.items()}
    return {n: u.reshape(len(t), *grid.field_shape(u.shape[1] > 1)) for n, u in found.items()}
