"""Wide tables, which have a column for each time or each point, rewritten as long ones."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from kinlearn.data.names import axis_of, is_counter, listed, role_of, roles_of, stem
from kinlearn.data.variables import ReadOptions
from kinlearn.errors import require
from kinlearn.grids.grid import SPACE_AXES, Array
from kinlearn.readers.tables import headings
from kinlearn.readers.tables.cells import SUMMARY
from kinlearn.readers.tables.columns import Table
from kinlearn.readers.tables.headings import UNNAMED, Across
from kinlearn.readers.tables.long import time_column, with_packed_times

_FEWEST_SENSORS = 3


def _axes(table: Table, names: list[str], options: ReadOptions) -> dict[str, str]:
    """Those of these columns that are the time or a position, by their axes. A lone position is x."""
    found = {role: name for role, name in options.names.items() if name in names and role in "txyz"}
    if "t" not in found and (
        time := time_column(table, [n for n in names if n not in found.values()], options)
    ):
        found["t"] = time
    for name in sorted(names, key=lambda name: not roles_of(stem(name, True)[0])):
        axis = table.axis(re.split(r"\\", name)[0]) if "\\" in name else table.axis(name)
        if axis in SPACE_AXES and name not in found.values():
            found.setdefault(axis, name)
    return found


def _sensors(table: Table, options: ReadOptions) -> Across | None:
    """The columns beside a time that does not repeat, where none is a position."""
    axes = _axes(table, table.names, options)
    if list(axes) != ["t"] or table.frame[axes["t"]].duplicated().mean() > 0.4:
        return None
    columns = [
        name
        for name in table.names
        if name not in (options.given or ()) and not table.is_text(name) and table.axis(name) != "t"
        if not (SUMMARY.fullmatch(name) or is_counter(stem(name)[0]) or re.fullmatch(r"#\d*", name))
        if name != axes["t"] and table.frame[name].notna().any()
    ]
    return headings.in_order(columns) if len(columns) >= _FEWEST_SENSORS else None


def _is_long(table: Table, found: Across, axes: dict[str, str]) -> bool:
    """Whether the time repeats, so that the numbered columns are fields. Only a further axis makes them points."""
    keys = [axes["t"], *(name for name in table.names if role_of(name, {}) in ("b", "v"))]
    further = not found.places.counters and found.places.names[0] not in (UNNAMED, "t", *axes)
    return bool(table.frame[keys].duplicated().mean() > 0.4) and not (further and len(axes) > 1)


def _placed(table: Table, options: ReadOptions) -> Across | None:
    """The columns that are times or points, if the table is wide."""
    stated = (*options.names.values(), *(options.given or ()))
    own = [name for name in table.names if name not in stated]
    found = headings.across(own, options, table.decimal)
    if not found:
        return _sensors(table, options)
    rest = [name for name in table.names if name not in found.columns]
    axes = _axes(table, rest, options)
    if "t" in axes and _is_long(table, found, axes):
        return None
    if found.places.counters and any(found.fields) and "t" not in axes and axes:
        return None  # numbered fields or snapshots, which are stacked later
    return found


def _down(table: Table, corner: str, across: str | None, options: ReadOptions) -> str:
    """The axis of the rows, where their column does not name it."""
    stated = ["t" if axis == "t" else "x" for axis in options.letters[:1]]
    named = [axis for axis in [axis_of(re.split(r"[\\/]", corner)[0])] if axis]
    found = stated or named or (["x" if across == "t" else "t"] if across else [])
    require(
        found,
        "The table is wide, and nothing says whether its rows are times or points. "
        "Set data.axes=tx for a row at each time, or data.axes=xt.",
    )
    return found[0]


def _with_rows_placed(
    table: Table, found: Across, options: ReadOptions
) -> tuple[Table, dict[str, str]]:
    """The table with a column for the rows' axis, and the columns of all the rows' axes."""
    rest = [
        name for name in table.names if name not in found.columns and not SUMMARY.fullmatch(name)
    ]
    axes, stated = _axes(table, rest, options), options.letters[:1]
    overruled = (
        len(axes) == 1
        and stated
        and ("t" in axes) != (stated == ["t"])
        and not table.units.keys() & axes.values()
    )
    if axes and not overruled:
        return table, axes
    across = next((found.places.axis(n) for n in found.places.names), None)
    named = [name for name in rest if not re.fullmatch(r"#\d+", name) and role_of(name, {}) != "b"]
    corner = next(iter([*axes.values(), *named, *rest]), "")
    down = _down(table, corner, across, options)
    require(
        down != across or found.places.counters,
        f"The columns are headed by {across}, so the rows cannot be {down} too. Check data.axes.",
    )
    frame, labels = table.frame.copy(deep=False), None
    if corner in table.faults:
        labels = headings.across(list(map(str, frame[corner])), options, table.decimal)
    if labels and len(labels.columns) == len(frame) and not labels.places.names[1:]:
        (own,) = labels.places.names
        frame[down], counting = labels.places.column(own), bool(labels.places.counters)
        table = replace(table, units={**table.units, down: labels.places.unit(own) or ""})
    elif corner and (corner not in table.faults or "data." in str(table.faults[corner])):
        frame[down] = table.column(corner)
        index = (
            corner not in named and frame[down].iloc[0] <= 1 and (frame[down].diff()[1:] == 1).all()
        )
        counting = index or is_counter(stem(corner)[0])
        unit = table.unit(corner)
        table = replace(
            table, units={**table.units, down: "" if unit in (None, "t", "x") else str(unit)}
        )
    else:
        frame[down], counting = np.arange(len(frame)), True
    frame = frame.drop(columns=corner) if corner and corner != down else frame
    return replace(table, frame=frame, counters=(*table.counters, *[down] * bool(counting))), {
        down: down
    }


def _require_whole(table: Table, values: Array) -> None:
    missing = np.isnan(values)
    require(
        not missing[-1, -1] or missing[:-1].any(),
        f"Line {table.frame.index[-1]} ends early. Is the file cut off?",
    )


def lengthened(table: Table, options: ReadOptions, headed: bool) -> Table:
    """The table with a row for each cell, if it is wide. Otherwise the table itself."""
    if not (found := _placed(table, options) if headed else _sensors(table, options)):
        return table
    both = re.fullmatch(r"(\w+)\s*[\\/]\s*(\w+)", table.names[0])
    if (
        both and axis_of(both[1]) and axis_of(both[2])
    ):  # a corner such as t\x says that they are positions
        found = found._replace(places=replace(found.places, counters=()))
        table = replace(table, frame=table.frame.rename(columns={table.names[0]: both[1]}))
    table, axes = _with_rows_placed(table, found, options)
    table = with_packed_times(table, axes["t"], options) if "t" in axes else table
    places = found.places
    other = "x" if "t" in axes else "t"
    names = {name: other if name == UNNAMED or name in axes else name for name in places.names}
    if len(names) == 1 and other == "x" and axes.keys().isdisjoint(SPACE_AXES):
        names = dict.fromkeys(names, "x")
    if "t" in names.values():
        own = next(name for name in names if names[name] == "t")
        places = with_packed_times(places, own, options)
    kept = [
        name
        for name in table.names
        if name in (*axes.values(), *options.names.values(), *(options.given or ()))
        or (
            name not in found.columns
            and role_of(stem(name, True)[0], {}) in ("b", "v", "vx", "vy", "vz", "w")
        )
    ]
    points = pd.DataFrame({names[name]: places.column(name) for name in names})
    which = points.groupby(list(points), sort=False).ngroup().to_numpy()
    points, rows = points.drop_duplicates(), len(table.frame)
    fields = {name or "u": np.full((rows, len(points)), np.nan) for name in found.fields}
    seen = pd.DataFrame({"field": found.fields, "point": which}).duplicated().to_numpy()
    require(not seen.any(), f"The header has the column {found.columns[seen.argmax()]} twice.")
    for column, field, point in zip(found.columns, found.fields, which, strict=True):
        fields[field or "u"][:, point] = table.column(column, blanks=True)
    _require_whole(table, np.hstack(list(fields.values())))
    long = table.frame[kept].iloc[np.repeat(np.arange(rows), len(points))]
    long = long.assign(
        **{name: np.tile(values, rows) for name, values in points.items()},
        **{name: np.ravel(values) for name, values in fields.items()},
    )
    own_units = {names[name]: unit for name in names if (unit := places.units.get(name))}
    cells = {
        field or "u": table.units[c]
        for c, field in zip(found.columns, found.fields, strict=True)
        if c in table.units
    }
    left = [name for name in table.names if name not in (*kept, *found.columns) and name[0] != "#"]
    notes = [f"Left out the columns {listed(left)}."] * bool(left)
    if places.counters:
        first, last, axis = found.columns[0], found.columns[-1], names[places.counters[0]]
        require(
            options.spacing(axis),
            f"The columns from {first} to {last} are numbered or named, and have no {axis}. Give their spacing as "
            f"data.d{'t' if axis == 't' else 'x'}=NUMBER. If the headings are {axis} itself, that is the step between them.",
        )
    return Table(
        long,
        {**table.units, **own_units, **cells},
        table.faults,
        (*table.notes, *places.notes, *notes),
        (*table.counters, *(names[name] for name in places.counters)),
        roles=axes | {axis: axis for axis in names.values()},
    )
