"""The columns that `data.sensors` places, as a long table with a row for each reading."""

from dataclasses import replace

import numpy as np
import pandas as pd

from kinlearn.data.names import field_name, listed, resolved, stem
from kinlearn.data.variables import ReadOptions
from kinlearn.errors import require
from kinlearn.grids.grid import SPACE_AXES
from kinlearn.readers.tables.columns import Table
from kinlearn.readers.tables.long import time_column, with_packed_times


def _column(table: Table, key: str) -> str:
    """By its name, or else by its number from 1."""
    if key not in table.names and key.isdigit():
        require(
            1 <= int(key) <= len(table.names),
            f"data.sensors has the column {key}, and the table has {len(table.names)}.",
        )
        return table.names[int(key) - 1]
    return resolved("data.sensors", key, {name: stem(name, True)[0] for name in table.names})


def _unstacked(table: Table, options: ReadOptions) -> Table:
    """With a column for each sensor, where one column names the sensor and one holds its reading."""
    for name in table.names:
        labels = table.frame[name].astype(str).str.strip()
        if table.is_text(name) and set(options.positions) <= set(labels):
            own = [n for n in table.names if n not in table.faults and table.axis(n) != "t"]
            own = [
                n for n in own if n in (options.fields or own) and n not in (options.given or ())
            ]
            require(
                len(own) == 1,
                f"Say which of {listed(own)} holds the readings, with data.fields=[NAME].",
            )
            columns = {key: table.frame[own[0]].where(labels == key) for key in options.positions}
            units = dict.fromkeys(columns, table.unit(own[0]) or "")
            return replace(
                table, frame=table.frame.assign(**columns), units={**table.units, **units}
            )
    return table


def _unnamed_clock(table: Table, others: list[str]) -> str | None:
    """The first column of a table without headings, if it rises and does not count the rows."""
    first = table.names[0]
    cells = table.frame[first]
    rises = first in others and first.isdigit() and cells.is_monotonic_increasing
    return first if rises and cells.nunique() > 1 and not (cells.diff()[1:] == 1).all() else None


def _merged(readings: pd.DataFrame) -> pd.DataFrame:
    """With the mean of those that follow each other under one stamp, as from a logger that is quicker than its clock."""
    stamp = (readings.t != readings.t.shift()).cumsum()
    means = readings.groupby(stamp.to_numpy()).transform("mean")
    return readings.assign(**means.drop(columns=["t", *SPACE_AXES], errors="ignore"))[
        ~stamp.duplicated()
    ]


def _clocks(table: Table, columns: list[str], options: ReadOptions) -> list[str]:
    """Each sensor's column of times: its own, where those alternate with the sensors, and otherwise the table's."""
    others = [name for name in table.names if name not in columns]
    if stated := options.names.get("t"):
        return [_column(table, stated)] * len(columns)
    before = [table.names[table.names.index(name) - 1] for name in columns]
    if all(name in others and table.axis(name) == "t" for name in before):
        return before
    time = time_column(table, others, options) or _unnamed_clock(table, others)
    require(
        time or options.dt,
        "The table has no column of times. Give its name or number as data.names.t, or give data.dt=NUMBER.",
    )
    return [time or ""] * len(columns)


def listed_readings(table: Table, options: ReadOptions) -> Table:
    table = _unstacked(table, options)
    columns = [_column(table, key) for key in options.positions]
    require(len(set(columns)) == len(columns), "data.sensors names one column twice.")
    clocks, parts = _clocks(table, columns, options), []
    for clock in set(filter(None, clocks)):
        table = with_packed_times(table, clock, options)
    given = {field_name(name): _column(table, name) for name in options.given or ()}
    for column, clock, position in zip(columns, clocks, options.positions.values(), strict=True):
        values = table.column(column, blanks=True)
        require(np.isfinite(values).any(), f"The sensor {column} has no readings.")
        t = table.column(clock, blanks=True) if clock else np.arange(len(values))
        own = {"t": t, **dict(zip(SPACE_AXES, position, strict=False)), "u": values}
        own |= {name: table.column(source, blanks=True) for name, source in given.items()}
        parts.append(pd.DataFrame(own, table.frame.index).dropna(subset=["t", "u"]))
    units = {"t": table.unit(clocks[0]) if clocks[0] else None, "u": table.unit(columns[0])}
    merged = list(map(_merged, parts))
    notes = [
        f"Read the sensors {listed(list(options.positions))}. The other columns were left out."
    ]
    if sum(map(len, merged)) < sum(map(len, parts)):
        notes.append("Readings that share a time were averaged.")
    return Table(
        pd.concat(merged),
        {name: unit for name, unit in units.items() if unit},
        notes=(*table.notes, *notes),
        counters=("t",) * (not clocks[0] or clocks[0] in table.counters),
        roles={name: name for name in parts[0] if name in ("t", *SPACE_AXES)},
    )
