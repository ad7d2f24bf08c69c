"""Known inputs: arrays over some of a field's axes, spread over all of them."""

from collections.abc import Mapping
from itertools import combinations

import numpy as np

from kinlearn.data import coordinates
from kinlearn.data.axis_order import Order, mesh_order, ordered
from kinlearn.data.fields import sizes
from kinlearn.data.names import VELOCITIES, assign_roles, role_of
from kinlearn.data.noise.gaps import filled
from kinlearn.data.variables import ReadOptions, Variable, is_vector, numbers, vector
from kinlearn.errors import require, require_choice
from kinlearn.grids.grid import Array, Grid, Indices

# For each axis, its points in order and the indices that sort the stored ones.
Axes = Mapping[str, tuple[Array, Indices]]


def _own_axes(
    name: str, variable: Variable, axes: Axes, roles: Mapping[str, str], options: ReadOptions
) -> Order:
    """The axes that the array has. By its lengths alone, it has the velocities only if it must."""
    shape, stated = np.shape(variable.values), [a for a in "".join(options.axes or "") if a in axes]
    labels = [role_of(dim, roles) for dim in variable.dims or ()] or stated * (
        len(stated) == len(shape)
    )
    named = {
        "v" if a in VELOCITIES else a for a, size in zip(labels, shape, strict=False) if size > 1
    }
    found = [
        some
        for some in combinations(axes, len(sizes(variable)))
        if sorted(len(axes[axis][0]) for axis in some) == sizes(variable)
        and named & axes.keys() <= set(some)
    ]
    lengths = ", ".join(f"{axis}: {len(points)}" for axis, (points, _) in axes.items())
    require(
        found and found[0],
        f"The given {name} has shape {shape}, which fits none of the coordinates ({lengths}).",
    )
    found = [some for some in found if "v" not in some] or found
    require(
        len(found) == 1,
        f"The given {name} could lie along {' or '.join(map(''.join, found))}. Store it with all axes.",
    )
    return found[0]


def placed(
    name: str,
    variable: Variable,
    axes: Axes,
    roles: Mapping[str, str],
    options: ReadOptions,
    mesh: Order | None = None,
) -> Array:
    """The array on all these axes, with any gaps interpolated. It keeps v only if it depends on it."""
    numbers(name, variable, gaps=True)
    own = _own_axes(name, variable, axes, roles, options)
    values, _ = ordered(name, variable, {axis: axes[axis][1] for axis in own}, roles, options, mesh)
    if np.isnan(values).any():
        require(not np.iscomplexobj(values), f"The given {name} is complex and has missing values.")
        values = filled(
            values, {i: axes[axis][0] for i, axis in enumerate(own) if axis != "v"}
        ).values
    values = values.reshape(
        [len(points) if axis in own else 1 for axis, (points, _) in axes.items()]
    )
    values = np.broadcast_to(values, [len(points) for points, _ in axes.values()])
    return np.array(values[:, 0] if "v" in axes and (values == values[:, :1]).all() else values)


def on_grid(name: str, variables: Mapping[str, Variable], grid: Grid) -> tuple[Array, Array]:
    """The times and the values of a given field in a file of its own, interpolated to the grid.

    An axis that the file lacks is the grid's, and with no time there is one snapshot.
    """
    from scipy.interpolate import make_interp_spline

    require_choice("the given field", name, variables)
    others = [other for other in variables if other != name]
    roles = assign_roles(others, {}, (), lambda other: is_vector(variables[other]))
    usual = (
        {"t": np.zeros(1)}
        | ({} if grid.v is None else {"v": grid.v})
        | {a.name: a.points for a in grid.axes}
    )
    axes = {
        axis: coordinates.ascending(roles[axis], vector(axis, roles[axis], variables[roles[axis]]))
        if axis in roles and axis != "v"
        else (points, np.arange(len(points)))
        for axis, points in usual.items()
    }
    mesh = mesh_order(variables, {axis: roles[axis] for axis in grid.names if axis in roles})
    values = placed(name, variables[name], axes, roles, ReadOptions(), mesh)
    for position, axis in enumerate(grid.axes, -len(grid.axes)):
        points, margin = axes[axis.name][0], axis.spacing / 100
        require(
            points[0] - margin <= axis.points[0] and axis.points[-1] <= points[-1] + margin,
            f"{name} has {axis.name} from {points[0]:g} to {points[-1]:g}, "
            f"and is needed from {axis.points[0]:g} to {axis.points[-1]:g}.",
        )
        values = make_interp_spline(
            points, values, min(5, len(points) - 1), axis=values.ndim + position
        )(axis.points)
    return axes["t"][0], values
