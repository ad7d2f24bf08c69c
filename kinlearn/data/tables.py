"""Long tables in CSV or TSV: one row for each time, point and velocity."""

from collections.abc import Mapping
from contextlib import suppress
from math import prod
from pathlib import Path

import numpy as np
import pandas as pd

from kinlearn.data.delimited import column, read_columns
from kinlearn.data.names import VELOCITIES, assign_roles
from kinlearn.data.variables import ReadOptions, Variable
from kinlearn.errors import InputError, require
from kinlearn.grids.grid import Array, Indices

# Coordinates closer than this fraction of their range are one value, computed in two ways.
_SAME = 1e-10


# For each axis, its distinct values and which one each row has.
Axes = dict[str, tuple[Array, Indices]]


def _axis(values: Array) -> tuple[Array, Indices]:
    """The distinct values of a coordinate, and which one each row has."""
    distinct, which = np.unique(values, return_inverse=True)
    new = np.append(True, np.diff(distinct) > _SAME * np.ptp(distinct))
    return distinct[new], (np.cumsum(new) - 1)[which]


def _counts_rows(cells: pd.Series) -> bool:
    return cells.dtype.kind in "iu" and bool((np.diff(cells) == 1).all())


def _further_axes(
    frame: pd.DataFrame, roles: Mapping[str, str], axes: Axes
) -> tuple[Axes, list[str]]:
    """The axes with those among y, z and the velocities that tell rows apart, and their columns.

    A column that the axes so far already fix is a field. The components of a velocity are one axis.
    """

    def cells(axes: Axes) -> int:
        return len(pd.MultiIndex.from_arrays([which for _, which in axes.values()]).unique())

    columns = list(axes)
    for group in ("y",), ("z",), ("v",), VELOCITIES[1:]:
        names, parts = [roles[role] for role in group if role in roles], []
        with suppress(InputError):  # it is reported if the column is used
            parts = [_axis(column(name, frame[name])) for name in names]
        if len(parts) > 1:
            which = pd.MultiIndex.from_arrays([which for _, which in parts]).factorize(sort=True)[0]
            parts = [(np.arange(which.max() + 1.0), which)]
        if parts and cells(wider := axes | {", ".join(names): parts[0]}) > 1.5 * cells(axes):
            axes, columns = wider, columns + names
        elif names and not parts and cells(axes) < len(frame) / 1.5:
            column(names[0], frame[names[0]])
    return axes, columns


def read_table(path: Path, options: ReadOptions) -> dict[str, Variable]:
    """The table's columns as arrays on the grid that its coordinates span."""
    frame = read_columns(path, options)
    names = list(filter(None, frame.columns))
    roles = assign_roles(names, options.names, options.fields or ())
    for role in "t", "x":
        require(
            role in roles,
            f"There is no column {role} among {', '.join(names)}. Name it with data.names.{role}=NAME.",
        )
    axes = {roles[role]: _axis(column(roles[role], frame[roles[role]])) for role in "tx"}
    axes, coordinates = _further_axes(frame, roles, axes)
    speeds = [roles[role] for role in VELOCITIES if roles.get(role) in coordinates]
    by_velocity = ", ".join(speeds)
    axes = dict(
        sorted(axes.items(), key=lambda axis: (axis[0] != roles["t"], axis[0] != by_velocity))
    )
    shape, lines = tuple(len(points) for points, _ in axes.values()), frame.index.to_numpy()

    def place(index: int | np.intp) -> str:
        where = zip(axes.items(), np.unravel_index(index, shape), strict=True)
        return ", ".join(f"{name}={points[i]:.10g}" for (name, (points, _)), i in where)

    require(
        prod(shape) <= 100 * len(frame),
        f"The rows do not form a grid: {len(frame)} rows, but {' × '.join(map(str, shape))} values of {', '.join(axes)}.",
    )
    cell = np.ravel_multi_index([which for _, which in axes.values()], shape)
    counts = np.bincount(cell, minlength=prod(shape))
    if counts.max() > 1:
        first, second = lines[cell == counts.argmax()][:2]
        raise InputError(
            f"The row for {place(counts.argmax())} is repeated, on lines {first} and {second}."
        )
    require(
        counts.all(),
        f"The row for {place(counts.argmin())} is missing; {np.sum(counts == 0)} in all are.",
    )
    order = np.argsort(cell)
    dims = [speeds[0] if name == by_velocity else name for name in axes]

    def gridded(name: str, along: tuple[int, ...]) -> Variable:
        """A column, without the axes `along` which it has to be the same."""
        values = column(name, frame[name], blanks=True)
        # A blank is a missing value, but on the last line alone it is the sign of a cut-off file.
        if not along and np.flatnonzero(np.isnan(values)).tolist() == [len(values) - 1]:
            column(name, frame[name])
        values = values[order].reshape(shape)
        low, high = (f.reduce(values, axis=along, keepdims=True) for f in (np.fmin, np.fmax))
        several = high - low > 1e-6 * np.nanmax(np.abs(high), initial=0)
        uneven = np.broadcast_to(several | (np.isnan(high) & (name in of_velocity)), shape).ravel()
        require(
            not uneven.any(),
            f"Column {name} needs one value for all {' and '.join([*axes][i] for i in along)}, and has none or "
            f"several at {place(uneven.argmax())} (line {lines[order][uneven.argmax()]}).",
        )
        return Variable(high.squeeze(along), tuple(n for i, n in enumerate(dims) if i not in along))

    variables = {
        name: Variable(points, (name,)) for name, (points, _) in axes.items() if name in names
    }
    others = [name for name in names if name not in variables and not _counts_rows(frame[name])]
    of_velocity = [*speeds, roles.get("w")] if speeds else []
    lacking = dict.fromkeys(of_velocity, (0, *range(2, len(shape))))
    if speeds and "g" in roles:
        lacking[roles.get("rho", roles.get("u"))] = (1,)
    for name in others:
        try:
            variables[name] = gridded(name, lacking.get(name, ()))
        except InputError as error:  # a field's is raised if the column is used
            if name in of_velocity:
                raise
            has_digits = frame[name].astype("str").str.match(r"\W*\d").any()
            variables[name] = Variable(error if has_digits or name in roles.values() else "text")
    return variables
