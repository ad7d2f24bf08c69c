"""Known inputs: arrays over some of a field's axes, spread over all of them."""

from collections.abc import Mapping
from itertools import combinations

import numpy as np

from kinlearn.data import coordinates
from kinlearn.data.names import field_name, resolved
from kinlearn.data.noise.gaps import filled
from kinlearn.data.variables import ReadOptions, Variable, Variables, numbers, sizes, vector
from kinlearn.errors import require
from kinlearn.grids.grid import Array, Grid
from kinlearn.readers.axes import Line
from kinlearn.readers.axis_order import (
    Arrangement,
    Order,
    arrangement,
    axis_labels,
    mesh_order,
    ordered,
)
from kinlearn.readers.roles import labels_of, roles_for
from kinlearn.readers.slabs import Slabs
from kinlearn.settings.limits import max_values

Lines = Mapping[str, Line]


def _own_axes(
    name: str, variable: Variable, lines: Lines, roles: Mapping[str, str], options: ReadOptions
) -> Order:
    """The axes that the array has. By its lengths alone, it has the velocities only if it must."""
    shape, stated = variable.shape, [axis for axis in options.letters if axis in lines]
    labels = (
        axis_labels(variable, roles) if variable.dims else [*stated] * (len(stated) == len(shape))
    )
    named = {axis for axis, size in zip(labels, shape, strict=False) if size > 1}
    found = [
        some
        for some in combinations(lines, len(sizes(variable)))
        if sorted(lines[axis].length for axis in some) == sizes(variable)
        and named & lines.keys() <= set(some)
    ]
    lengths = ", ".join(f"{axis}: {line.length}" for axis, line in lines.items())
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


def _arrangement(
    name: str,
    variable: Variable,
    lines: Lines,
    roles: Mapping[str, str],
    options: ReadOptions,
    mesh: Order | None,
) -> Arrangement:
    own = _own_axes(name, variable, lines, roles, options)
    lengths = {axis: lines[axis].length for axis in own}
    return arrangement(name, variable, lengths, roles, options, mesh)


def placed_on_disk(
    name: str,
    variable: Variable,
    lines: Lines,
    roles: Mapping[str, str],
    options: ReadOptions,
    mesh: Order | None,
) -> Slabs:
    """As `placed`, for a record that stays on disk."""
    stored = _arrangement(name, variable, lines, roles, options, mesh)
    kept = {axis: line for axis, line in lines.items() if axis != "v" or "v" in stored.sizes}
    return Slabs(name, variable, stored, kept, max_values(options.max_values), given=True)


def placed(
    name: str,
    variable: Variable,
    lines: Lines,
    roles: Mapping[str, str],
    options: ReadOptions,
    mesh: Order | None,
) -> Array:
    """The array on all these axes, with any gaps interpolated. It keeps v only if it depends on it."""
    numbers(name, variable, gaps=True)
    stored = _arrangement(name, variable, lines, roles, options, mesh)
    own = [axis for axis in lines if axis in stored.sizes]
    values = ordered(name, variable, stored, {axis: lines[axis].order for axis in own})
    if (missing := np.isnan(values)).any():
        require(
            missing.mean() <= 0.5 and not np.iscomplexobj(values),
            f"The given {name} has too many missing values.",
        )
        values = filled(
            values, {i: lines[axis].points for i, axis in enumerate(own) if axis not in "bv"}
        ).values
    values = values.reshape(
        [len(line.points) if axis in own else 1 for axis, line in lines.items()]
    )
    values = np.broadcast_to(values, [len(line.points) for line in lines.values()])
    if (
        "v" in lines
        and (values == (first := values.take([0], place := list(lines).index("v")))).all()
    ):
        values = first.squeeze(place)
    return np.array(values)


def on_grid(wanted: str, variables: Variables, grid: Grid) -> tuple[Array, Array]:
    """The times and the values of a given field in a file of its own, interpolated to the grid.

    An axis that the file lacks is the grid's, and with no time there is one snapshot.
    """
    from scipy.interpolate import make_interp_spline

    labels = {name: field_name(label) for name, label in labels_of(variables).items()}
    name = resolved("the given field", wanted, labels)
    roles = roles_for(
        {other: one for other, one in variables.items() if other != name}, ReadOptions()
    )
    usual = (
        {"t": np.zeros(1)}
        | ({} if grid.v is None else {"v": grid.v})
        | {a.name: a.points for a in grid.axes}
    )
    lines = {axis: Line.of(points) for axis, points in usual.items()}
    for axis in (axis for axis in usual if axis in roles and axis != "v"):
        points, order = coordinates.ascending(
            roles[axis], vector(axis, roles[axis], variables[roles[axis]])
        )
        lines[axis] = Line(points, order, len(order))
    mesh = mesh_order(variables, {axis: roles[axis] for axis in grid.names if axis in roles})
    values = placed(name, variables[name], lines, roles, ReadOptions(), mesh)
    for position, needed in enumerate(grid.axes, values.ndim - len(grid.axes)):
        points, margin = lines[needed.name].points, needed.spacing / 100
        require(
            points[0] - margin <= needed.points[0] and needed.points[-1] <= points[-1] + margin,
            f"{name} has {needed.name} from {points[0]:g} to {points[-1]:g}, "
            f"and is needed from {needed.points[0]:g} to {needed.points[-1]:g}.",
        )
        values = make_interp_spline(points, values, min(5, len(points) - 1), axis=position)(
            needed.points
        )
    return lines["t"].points, values
