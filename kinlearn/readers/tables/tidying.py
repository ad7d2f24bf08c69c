"""A long table with one row for each place on its grid, where it has other rows too."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from kinlearn.data.names import FURTHER_AXES, listed, words_of
from kinlearn.readers.sentinels import is_code
from kinlearn.readers.tables.columns import Table
from kinlearn.readers.tables.grid import counts_rows

_QUANTITIES = {*FURTHER_AXES["c"], "field", "quantity", "parameter", "analyte"} - {"channel"}
_VALUES = {"value", "values", "val", "result", "concentration"}
_MOST_QUANTITIES = 16


def _without(table: Table, rows: pd.Series, why: str) -> Table:
    if not rows.any():
        return table
    lines = map(str, table.frame.index[rows].unique()[:10])
    note = f"Left out {table.frame.index[rows].nunique()} line(s) {why}: {listed(lines)}."
    return replace(table, frame=table.frame[~rows], notes=(*table.notes, note))


def without_unplaced(table: Table, roles: Mapping[str, str]) -> Table:
    """Without the odd rows whose time or position is a code such as -99."""
    for name in (roles[role] for role in "txyz" if role in roles):
        cells = table.frame[name]
        if name in table.faults or not (cells.min() < 0 and is_code(cells.min())):
            continue
        coded = cells == cells.min()
        others = cells[~coded]
        if others.min() >= 0 and coded.sum() < others.value_counts().median() / 2:
            table = _without(table, coded, f"with {name}={cells.min():g}")
    return table


def without_repeats(table: Table, roles: Mapping[str, str]) -> Table:
    """Each snapshot once, where a restart or an event wrote it again with the same values."""
    frame = table.frame
    if "t" not in roles or not frame.duplicated(list(roles.values())).any():
        return table
    compared = [name for name in frame if name in roles.values() or not counts_rows(frame[name])]
    again = frame.duplicated(compared)
    times = frame[roles["t"]]
    once = times[~again].value_counts()
    more = times[again].value_counts()
    if np.any(more % once[more.index]):
        return table
    return _without(table, again, "that repeat a snapshot")


def unmelted(table: Table) -> Table:
    """A column for each quantity, where one column names the quantity and another holds its value."""
    words = {name: set(words_of(name)) for name in table.names}
    naming = [name for name in words if words[name] & _QUANTITIES and table.is_text(name)]
    holding = [name for name in words if words[name] & _VALUES and name not in table.faults]
    if len(naming) != 1 or len(holding) != 1:
        return table
    frame, (quantity,), (value,) = table.frame, naming, holding
    keys = [name for name in table.names if table.axis(name) or words[name] & {*FURTHER_AXES["b"]}]
    names = frame[quantity].astype(str).str.strip()
    if (
        not keys
        or not 1 < names.nunique() <= _MOST_QUANTITIES
        or names.isin(table.names).any()
        or not frame.duplicated(keys).any()
        or frame.duplicated([*keys, quantity]).any()
    ):
        return table
    place = frame.groupby(keys, sort=False, dropna=False).ngroup().to_numpy()
    columns = {name: np.full(place.max() + 1, np.nan) for name in names.unique()}
    for name, column in columns.items():
        column[place[names == name]] = frame[value][names == name]
    return replace(table, frame=frame[keys].drop_duplicates().assign(**columns))
