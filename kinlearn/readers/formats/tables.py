"""Tables: long ones, with a row for each time, point and velocity; wide ones; and bare matrices."""

import re
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from math import prod

import numpy as np
import pandas as pd

from kinlearn.data import units
from kinlearn.data.names import (
    FIELD_ROLES,
    SPACINGS,
    VELOCITIES,
    assign_roles,
    listed,
    rank,
    role_of,
    stem,
)
from kinlearn.data.variables import Contents, ReadOptions, Variable
from kinlearn.errors import InputError, require
from kinlearn.grids.grid import Array, Indices
from kinlearn.readers.formats.delimited import NUMBER, Table, column, is_dated, read_columns
from kinlearn.readers.formats.wide import lengthened
from kinlearn.readers.particles.reading import lacks_field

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


def _cells(axes: Axes) -> int:
    """How many places the rows have on these axes."""
    return (
        len(pd.MultiIndex.from_arrays([which for _, which in axes.values()]).unique())
        if axes
        else 1
    )


def _repeats(cells: pd.Series) -> bool:
    """Whether its values come again, as a coordinate's do."""
    return bool(cells.nunique() <= len(cells) / 2)


def _by_shape(
    frame: pd.DataFrame, roles: dict[str, str], labels: Mapping[str, str], options: ReadOptions
) -> None:
    """Give t and x, where no name has, to the columns that make the rows a grid. Which is which follows
    from the other, or from their units."""
    axes = {
        name: _axis(column(name, frame[name])) for role, name in roles.items() if role in ("t", "x")
    }
    taken, found = {*roles.values(), *(options.fields or ()), *(options.given or ())}, list[str]()
    for name in (
        name for name in labels if name not in taken and _repeats(frame[name]) and len(axes) < 2
    ):
        with suppress(InputError):
            wider = axes | {name: _axis(column(name, frame[name]))}
            counts = [len(points) for points, _ in wider.values()]
            if counts[-1] > 1 and _cells(wider) > max(1.5 * _cells(axes), 0.9 * prod(counts)):
                axes, found = wider, [*found, name]
    if len(axes) < 2:
        lone = [role for role in "yz" if role in roles]
        if "x" not in roles and len(lone) == 1:  # such as a depth
            roles["x"] = roles.pop(lone[0])
            _by_shape(frame, roles, labels, options)
        return
    for role, pattern in ("t", units.TIME), ("x", units.LENGTH):
        fitting = [
            n
            for n in found
            if pattern.fullmatch(stem(n, True)[1] or "") or (role == "t" and is_dated(frame[n]))
        ]
        if role not in roles and len(fitting) == 1:
            roles[role] = found.pop(found.index(fitting[0]))
    require(
        len(found) < 2,
        f"The columns {' and '.join(found)} are the coordinates, and nothing says which is the time. Set "
        + " or ".join(f"data.names.t={name}" for name in found)
        + ".",
    )
    roles |= {role: found[0] for role in "tx" if role not in roles and found}


def _roles(frame: pd.DataFrame, labels: Mapping[str, str], options: ReadOptions) -> dict[str, str]:
    """`T` is the time only if its values repeat. In a single snapshot, those of x do not."""

    def suits(name: str, role: str) -> bool:
        rivals = [
            other
            for other, label in labels.items()
            if rank(label, role) is not None and _repeats(frame[other])
        ]
        return (
            role not in ("t", "x")
            or name in rivals
            or (not rivals and (role == "x" or labels[name] != "T"))
        )

    whole = {label: name for name, label in labels.items()} | {name: name for name in labels}
    roles = assign_roles(
        labels, options.names, [whole.get(name, name) for name in options.fields or ()], suits
    )
    if not {"t", "x"} <= roles.keys():
        _by_shape(frame, roles, labels, options)
    require(
        "x" in roles or "t" not in roles,
        f"There is no column x among {listed(labels)}. Name it with data.names.x=NAME.",
    )
    return roles


def _further_axes(
    frame: pd.DataFrame, roles: Mapping[str, str], axes: Axes
) -> tuple[Axes, list[str]]:
    """The axes with those among y, z, the velocities and a run's number that tell rows apart, and their columns.

    A column that the axes so far already fix is a field. The components of a velocity are one axis.
    """
    columns = list(axes)
    for group in ("y",), ("z",), ("v",), VELOCITIES[1:], ("b",):
        names, parts = [roles[role] for role in group if role in roles], []
        with suppress(InputError):  # it is reported if the column is used
            parts = [
                _axis(pd.factorize(frame[n])[0] if group == ("b",) else column(n, frame[n]))
                for n in names
            ]
        if len(parts) > 1:
            which = pd.MultiIndex.from_arrays([which for _, which in parts]).factorize(sort=True)[0]
            parts = [(np.arange(which.max() + 1.0), which)]
        if parts and _cells(wider := axes | {", ".join(names): parts[0]}) > 1.5 * _cells(axes):
            axes, columns = wider, columns + names
        elif names and not parts and _cells(axes) < len(frame) / 1.5:
            column(names[0], frame[names[0]])
    return axes, columns


def _gridded(frame: pd.DataFrame, roles: Mapping[str, str]) -> dict[str, Variable]:
    """The table's columns as arrays on the grid that its coordinates span."""
    names = list(frame.columns)
    axes = {
        roles[role]: _axis(column(roles[role], frame[roles[role]]))
        for role in "tx"
        if role in roles
    }
    axes, coordinates = _further_axes(frame, roles, axes)
    speeds = [roles[role] for role in VELOCITIES if roles.get(role) in coordinates]
    by_velocity = ", ".join(speeds)
    leading = [roles.get("b"), roles.get("t"), by_velocity]
    axes = dict(sorted(axes.items(), key=lambda axis: [*leading, axis[0]].index(axis[0])))
    shape, lines = tuple(len(points) for points, _ in axes.values()), frame.index.to_numpy()

    def place(index: int | np.intp) -> str:
        where = zip(axes.items(), np.unravel_index(index, shape), strict=True)
        return ", ".join(f"{name}={points[i]:.10g}" for (name, (points, _)), i in where)

    require(
        prod(shape) <= 100 * len(frame),
        f"The rows do not form a grid: {len(frame)} rows, but {' × '.join(map(str, shape))} values of {', '.join(axes)}. "
        "If they are particles, set data.particles=true.",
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
    place_of_v = list(axes).index(by_velocity) if speeds else -1
    lacking = dict.fromkeys(of_velocity, tuple(n for n in range(len(shape)) if n != place_of_v))
    if speeds and "g" in roles:
        lacking[roles.get("rho", roles.get("u"))] = (place_of_v,)
    for name in others:
        try:
            variables[name] = gridded(name, lacking.get(name, ()))
        except InputError as error:  # a field's is raised if the column is used
            if name in of_velocity:
                raise
            has_digits = frame[name].astype("str").str.match(r"\W*\d").any()
            variables[name] = Variable(error if has_digits or name in roles.values() else "text")
    return variables


def _is_of_particles(
    frame: pd.DataFrame, roles: Mapping[str, str], labels: Mapping[str, str], options: ReadOptions
) -> bool:
    """Whether no column is a field, and the rows are no grid: one for nearly each place on the first few axes."""
    if options.particles is not None:
        return options.particles
    if not lacks_field(
        {n: label for n, label in labels.items() if not _counts_rows(frame[n])}, roles, options
    ):
        return False
    axes, places = Axes(), 1
    for group in ("t", "x"), ("y",), ("z",), VELOCITIES, ("b",):
        if names := [roles[role] for role in group if role in roles]:
            codes = {name: _axis(pd.factorize(frame[name])[0]) for name in names}
            axes |= codes
            places *= (
                prod(len(points) for points, _ in codes.values()) if "x" in group else _cells(codes)
            )
            if len(axes) > 1 and places <= 2 * len(frame) and _cells(axes) >= 0.9 * len(frame):
                return False
    return True


def _as_stored(name: str, cells: pd.Series, blanks: bool) -> Variable:
    """A column. One that holds no numbers is an error only if it is used."""
    try:
        return Variable(column(name, cells, blanks))
    except InputError as error:
        return Variable(error)


def _matrix(table: Table) -> Variable:
    values = np.column_stack(
        [column(str(n + 1), cells, blanks=True) for n, cells in table.cells.items()]
    )
    cut = np.isnan(values[-1, -1]) and not np.isnan(values[:-1]).any()
    require(not cut, f"Line {table.cells.index[-1]} ends early. Is the file cut off?")
    return Variable(values)


def _in_title(title: str, roles: Mapping[str, str]) -> dict[str, Variable]:
    """The time of a single snapshot, from a line such as `# t = 0.3`."""
    pairs = (
        re.findall(rf"(\w+)\s*[=:]\s*({NUMBER.pattern})(?![\d:/-])", title[:10_000])
        if "t" not in roles
        else []
    )
    times = [text.rstrip(",.") for key, text in pairs if rank(key, "t") is not None and key != "T"]
    return (
        {"t": Variable(column("t", pd.Series(times[:1]).pipe(_with_points)))}
        if len(times) == 1
        else {}
    )


def _with_points(cells: pd.Series) -> pd.Series:
    cells.attrs["decimal points"] = False
    return cells


def read_table(text: str, options: ReadOptions) -> Contents:
    """Without a header it is a matrix, unless the user names its columns by their numbers."""
    table = read_columns(text, {*options.names.values(), *(options.fields or ())})
    if table.headings is None and not any(str(name).isdigit() for name in options.names.values()):
        require(
            options.dx,
            "The table has no header. For a matrix, give data.dx, data.dt and data.axes. For a row at each time "
            "and point, number the columns, as in data.names.t=1 data.names.x=2.",
        )
        return Contents({"u": _matrix(table), **_in_title(table.title, {})})
    table = (
        lengthened(table, options)
        if table.headings
        else table._replace(headings=[str(n + 1) for n in table.cells])
    )
    names = [name for name in table.headings or () if name]
    for name, count in pd.Series(names).value_counts().items():
        require(count == 1, f"The header has the column {name} twice.")
    frame = table.cells.set_axis(table.headings, axis=1)[names]
    split = {name: stem(name, True) for name in names}
    unique = len({label for label, _ in split.values()}) == len(names)
    labels = {name: label if unique else name for name, (label, _) in split.items()}
    roles = _roles(frame, labels, options)
    runs = [name for name in names if role_of(name, {}) == "b" and name not in roles.values()]
    roles |= dict(zip("b", runs, strict=False))
    if "x" not in roles:
        variables = {n: Variable(column(n, frame[n], blanks=True)) for n in names}
    elif _is_of_particles(frame, roles, labels, options):
        variables = {n: _as_stored(n, frame[n], blanks=n != roles.get("t")) for n in names}
    else:
        variables = _gridded(frame, roles)
    length = re.search(r"Length unit:\s*(\S+)", table.title)
    for name, one in variables.items():
        role = next(
            (r for r, own in roles.items() if own == name and r not in (*FIELD_ROLES, *SPACINGS)),
            None,
        )
        unit = (
            "s"
            if is_dated(frame[name])
            else split[name][1] or (length and role in ("x", "y", "z") and length[1]) or None
        )
        variables[name] = replace(
            one, unit=unit, label=role if role in ("t", "x") else labels[name]
        )
    return Contents(variables | _in_title(table.title, roles))
