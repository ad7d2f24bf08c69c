"""Wide tables, which have a column for each time or each point, rewritten as long ones."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from kinlearn.data import units
from kinlearn.data.names import VELOCITIES, axis_of, is_counter, listed, role_of, roles_of, stem
from kinlearn.data.variables import ReadOptions
from kinlearn.errors import require
from kinlearn.grids.grid import SPACE_AXES, Array, Indices
from kinlearn.readers.tables import headings
from kinlearn.readers.tables.cells import SUMMARY
from kinlearn.readers.tables.columns import Table, own_heading
from kinlearn.readers.tables.headings import UNNAMED, Across
from kinlearn.readers.tables.long import time_column, with_packed_times

_FEWEST_SENSORS = 3
# Beside the axes, these place a row: a run, a velocity and its weight.
_OF_ROWS = ("b", *VELOCITIES, "w")


def _axes(table: Table, names: list[str], options: ReadOptions) -> dict[str, str]:
    """Those of these columns that are the time or a position, by their axes."""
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


def _remarks(table: Table, found: Across) -> set[str]:
    """The columns of a quantity that is in words at every point, as a status beside each sensor is."""
    pairs = list(zip(found.columns, found.fields, strict=True))
    in_words = {field for column, field in pairs if table.is_text(column)}
    numeric = {
        field
        for column, field in pairs
        if field in in_words and not table.is_text(column) and table.frame[column].notna().any()
    }
    if in_words - numeric == set(found.fields):
        return set()
    return {column for column, field in pairs if field in in_words - numeric}


def _placed(table: Table, options: ReadOptions) -> Across | None:
    """The columns that are times or points, if the table is wide."""
    stated = (*options.names.values(), *(options.given or ()))
    own = [name for name in table.names if name not in stated]
    found = headings.across(own, options, table.decimal)
    if found and (remarks := _remarks(table, found)):
        found = headings.across([n for n in own if n not in remarks], options, table.decimal)
    if not found:
        return _sensors(table, options)
    rest = [name for name in table.names if name not in found.columns]
    axes = _axes(table, rest, options)
    if "t" in axes and _is_long(table, found, axes):
        return None
    by_point = "t" not in axes and axes and not _is_overruled(table, axes, options)
    if found.places.counters and any(found.fields) and by_point:
        return None  # numbered fields or snapshots, which are stacked later
    return found


def _down(corner: str, across: str | None, options: ReadOptions) -> str:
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


def _row_positions(table: Table, corner: str, options: ReadOptions) -> tuple[Array, str, bool]:
    """What the column under the corner says of each row, its unit, and whether it only counts."""
    count = len(table.frame)
    if corner and not table.is_text(corner):
        values, unit = table.column(corner), table.unit(corner)
        is_index = not own_heading(corner) and values[0] <= 1 and (np.diff(values) == 1).all()
        return (
            values,
            "" if axis_of(unit or "") else unit or "",
            bool(is_index) or is_counter(stem(corner)[0]),
        )
    labels = corner and headings.across(list(map(str, table.frame[corner])), options, table.decimal)
    if labels and len(labels.columns) == count and len(labels.places.names) == 1:
        places, (own,) = labels.places, labels.places.names
        return places.column(own), places.unit(own) or "", bool(places.counters)
    return np.arange(count), "", True


def _is_overruled(table: Table, axes: dict[str, str], options: ReadOptions) -> bool:
    """Whether `data.axes` says otherwise than the heading of the rows' one column. Its cells' own unit stands."""
    if len(axes) != 1 or not options.letters or table.units.keys() & axes.values():
        return False
    return ("t" in axes) != (options.letters[0] == "t")


def _with_rows_placed(
    table: Table, found: Across, options: ReadOptions
) -> tuple[Table, dict[str, str]]:
    """The table with a column for the rows' axis, and the columns of all the rows' axes."""
    rest = [
        name for name in table.names if name not in found.columns and not SUMMARY.fullmatch(name)
    ]
    axes = _axes(table, rest, options)
    if axes and not _is_overruled(table, axes, options):
        return table, axes
    across = found.places.axis(found.places.names[0])
    named = [name for name in rest if own_heading(name) and role_of(name, {}) != "b"]
    corner = next(iter([*axes.values(), *named, *rest]), "")
    down = _down(corner, across, options)
    require(
        down != across or found.places.counters,
        f"The columns are headed by {across}, so the rows cannot be {down} too. Check data.axes.",
    )
    values, unit, counts = _row_positions(table, corner, options)
    table = replace(
        table,
        frame=table.frame.drop(columns=corner, errors="ignore").assign(**{down: values}),
        units={**table.units, down: unit} if unit else table.units,
        counters=(*table.counters, *[down] * counts),
    )
    return table, {down: down}


def _positions(found: Across, down: dict[str, str], options: ReadOptions) -> Table:
    """Those of the columns, under the names of their axes. `down` has the axes of the rows."""
    places, other = found.places, "x" if "t" in down else "t"
    lone = len(places.names) == 1 and list(down) == ["t"]
    axes = {name: other if lone or name in (UNNAMED, *down) else name for name in places.names}
    for name in (name for name in axes if axes[name] == "t"):
        places = with_packed_times(places, name, options)
    for axis in (axes[name] for name in places.counters):
        require(
            options.spacing(axis),
            f"The columns from {found.columns[0]} to {found.columns[-1]} are numbered or named, and have no {axis}. "
            f"Give their spacing as data.d{'t' if axis == 't' else 'x'}=NUMBER. "
            f"If the headings are {axis} itself, that is the step between them."
            + " data.sensors={NAME:POSITION,...} chooses the columns, and places each. "
            "If they are the variables of ordinary differential equations, set data.axes=t."
            * (axis != "t"),
        )
    return Table(
        pd.DataFrame({axes[name]: places.column(name) for name in axes}),
        {axes[name]: unit for name, unit in places.units.items()},
        notes=places.notes,
        counters=tuple(axes[name] for name in places.counters),
    )


def _fields(table: Table, found: Across, which: Indices) -> dict[str, Array]:
    """Each of shape (rows, points). `which` is the point of each column."""
    names = [name or "u" for name in found.fields]
    twice = pd.DataFrame({"field": names, "point": which}).duplicated().to_numpy()
    require(
        not twice.any(),
        f"The header has the column {own_heading(found.columns[twice.argmax()])} twice.",
    )
    fields = {name: np.full((len(table.frame), which.max() + 1), np.nan) for name in set(names)}
    for column, name, point in zip(found.columns, names, which, strict=True):
        fields[name][:, point] = table.column(column, blanks=True)
    missing = table.frame[found.columns].isna().to_numpy()
    require(
        not missing[-1, -1] or missing[:-1].any(),
        f"Line {table.frame.index[-1]} ends early. Is the file cut off?",
    )
    return {name: fields[name] for name in names}


def _with_corner_read(table: Table, found: Across) -> tuple[Table, Across]:
    """A corner such as t\\x names both axes, so the headings are positions whatever they look like."""
    both = re.fullmatch(r"(\w+)\s*[\\/]\s*(\w+)", table.names[0])
    if not (both and axis_of(both[1]) and axis_of(both[2])):
        return table, found
    frame = table.frame.rename(columns={table.names[0]: both[1]})
    return replace(table, frame=frame), found._replace(places=replace(found.places, counters=()))


def _with_times_across(table: Table, found: Across) -> tuple[Table, Across]:
    """Above labels such as A1, a corner `Time [s]` can only name the headings beside it."""
    corner, unit = table.names[0], table.unit(table.names[0]) or ""
    if not (table.is_text(corner) and units.TIME.fullmatch(unit)) or any(found.fields):
        return table, found
    labels = table.frame[corner].astype(str)
    if found.places.names != [UNNAMED] or labels.str.contains(r"\d[-:/.]\d").any():
        return table, found
    frame = table.frame.rename(columns={corner: "label"})
    faults = {**table.faults, "label": table.faults[corner]}
    times = Table(found.places.frame.set_axis(["t"], axis=1), {"t": unit})
    return replace(table, frame=frame, faults=faults), found._replace(places=times)


def _without_odd_rows(table: Table) -> Table:
    """Where nearly all rows are labelled with a number, one such as `Ambient` is no point."""
    if not table.is_text(corner := table.names[0]):
        return table
    labels = table.frame[corner].astype(str)
    odd = ~labels.str.contains(r"\d")
    if not 0 < odd.mean() < 0.25 or not labels.is_unique:
        return table
    note = f"Left out the rows {listed(labels[odd])}."
    return replace(table, frame=table.frame[~odd], notes=(*table.notes, note))


def lengthened(table: Table, options: ReadOptions, headed: bool) -> Table:
    """The table with a row for each cell, if it is wide. Otherwise the table itself."""
    if not (found := _placed(table, options) if headed else _sensors(table, options)):
        return table
    table, found = _with_corner_read(table, found)
    table, found = _with_times_across(table, found)
    table, down = _with_rows_placed(_without_odd_rows(table), found, options)
    table = with_packed_times(table, down["t"], options) if "t" in down else table
    places = _positions(found, down, options)
    points = places.frame.drop_duplicates()
    fields = _fields(
        table, found, places.frame.groupby(places.names, sort=False).ngroup().to_numpy()
    )
    wanted = (*down.values(), *options.names.values(), *(options.given or ()))
    others = [name for name in table.names if name not in found.columns]
    kept = [
        name for name in others if name in wanted or role_of(stem(name, True)[0], {}) in _OF_ROWS
    ]
    rows = np.arange(len(table.frame))
    long = (
        table.frame[kept]
        .iloc[rows.repeat(len(points))]
        .assign(
            **{name: np.tile(values, len(rows)) for name, values in points.items()},
            **{name: values.ravel() for name, values in fields.items()},
        )
    )
    in_cells = {
        name or "u": table.units.get(one, "")
        for one, name in zip(found.columns, found.fields, strict=True)
    }
    left = [name for name in others if name not in kept and own_heading(name)]
    return Table(
        long,
        {name: unit for name, unit in {**table.units, **places.units, **in_cells}.items() if unit},
        table.faults,
        (*table.notes, *places.notes, *[f"Left out the columns {listed(left)}."] * bool(left)),
        (*table.counters, *places.counters),
        roles=down | {axis: axis for axis in places.names},
    )
