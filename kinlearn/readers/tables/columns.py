"""A table's cells as named columns of numbers."""

import re
from collections import Counter
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from kinlearn.data.names import axis_of, stem
from kinlearn.data.variables import ReadOptions, Variable
from kinlearn.errors import InputError, require
from kinlearn.grids.grid import SPACE_AXES, Array
from kinlearn.readers.tables import numerals
from kinlearn.readers.tables.cells import Kind, kind_of
from kinlearn.readers.tables.dates import with_dates_joined
from kinlearn.readers.tables.delimited import Cells
from kinlearn.readers.times import decoding
from kinlearn.readers.times.stamps import stamp

# The columns that place a row are among the first so many.
_MOST_KEYS = 8


@dataclass(frozen=True)
class Table:
    """Columns of numbers, indexed by their lines. One that is not stays text, and has the error among the `faults`.
    `units` are those that the cells show. The `counters` number the rows' times or points, and do not measure them.
    `roles` are those that are settled, and `decimal` is the mark that the cells show."""

    frame: pd.DataFrame
    units: Mapping[str, str] = field(default_factory=dict)
    faults: Mapping[str, InputError] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    counters: tuple[str, ...] = ()
    roles: Mapping[str, str] = field(default_factory=dict)
    decimal: str | None = None

    @property
    def names(self) -> list[str]:
        return list(self.frame.columns)

    def unit(self, name: str) -> str | None:
        return self.units.get(name) or stem(own_heading(name), True)[1]

    def axis(self, name: str) -> str | None:
        """The one that a column's heading or unit suggests."""
        return axis_of(stem(name, True)[0], self.unit(name))

    def column(self, name: str, blanks: bool = False) -> Array:
        if name in self.faults:
            raise self.faults[name]
        values = self.frame[name].to_numpy(float)
        bad = np.isinf(values) if blanks else ~np.isfinite(values)
        row = bad.argmax()
        fault = "infinite" if blanks else "empty, NaN or infinite"
        require(
            not bad.any(),
            f"Column {name} is {fault} on line {self.frame.index[row]}."
            + " Is the file cut off?" * bool(row == len(bad) - 1),
        )
        return np.asarray(values)

    def variable(self, name: str, blanks: bool = True) -> Variable:
        """A column. One that holds no numbers is an error only if it is used."""
        try:
            return Variable(self.column(name, blanks), unit=self.unit(name))
        except InputError as error:
            return Variable("text" if self.is_text(name) else error)

    def is_text(self, name: str) -> bool:
        """Whether it holds words, and not numbers with a fault among them."""
        if name not in self.faults:
            return False
        kinds = [kind_of(str(cell).strip()) for cell in self.frame[name].dropna().unique()[:50]]
        return kinds.count(Kind.WORD) > kinds.count(Kind.VALUE)

    def with_times(self, name: str, times: decoding.Times) -> "Table":
        frame = self.frame.copy(deep=False)
        frame[name] = times.seconds
        return replace(
            self,
            frame=frame,
            units={**self.units, name: times.unit},
            notes=(*self.notes, *times.notes),
        )

    def points(self) -> Array | None:
        """Which point each row has, as far as the headings show."""
        names = [name for name in self.names if self.axis(name) in SPACE_AXES]
        names = [name for name in names if self.frame[name].nunique() <= len(self.frame) / 2]
        return self.frame.groupby(names, dropna=False).ngroup().to_numpy() if names else None


def distinct_names(headings: list[str]) -> list[str]:
    """A column with no heading, or with one that others have too, is told apart by its number from 1."""
    counts = Counter(headings)
    return [
        name if name and counts[name] == 1 else f"{name} #{n}".strip()
        for n, name in enumerate(headings, 1)
    ]


def own_heading(name: str) -> str:
    """As the file has it."""
    return re.sub(r"(?:^| )#\d+$", "", name)


def _without_margins(frame: pd.DataFrame, headings: list[str]) -> pd.DataFrame:
    """Without the columns that have neither heading nor cells, the remarks beyond those, and repeated columns."""
    filled = frame.notna().mean().to_numpy()
    gaps = [n for n, name in enumerate(headings) if not name and not filled[n]]
    first = int(np.argmax(filled > 0.5))
    beyond = min((n for n in gaps if n > first), default=len(headings))
    kept, seen = [], dict[str, int]()
    for n, name in enumerate(headings):
        repeated = seen.setdefault(name, n) != n and frame[n].equals(frame[seen[name]])
        is_remark = n > beyond and filled[n] < 0.5
        if n not in gaps and not is_remark and not (repeated and axis_of(*stem(name, True))):
            kept.append(n)
    frame = frame[kept].dropna(how="all")
    names = distinct_names(headings)
    alone = Counter(headings[n] for n in kept)
    return frame.set_axis(
        [headings[n] if headings[n] and alone[headings[n]] == 1 else names[n] for n in kept], axis=1
    )


def _unmerged(cells: pd.Series) -> pd.Series:
    """A cell that is merged over many rows, or is written only where it changes, stands in the first of them."""
    starts = np.flatnonzero(cells.notna())
    lengths = np.diff(starts, append=len(cells))
    return cells.ffill() if len(starts) > 1 and not starts[0] and np.median(lengths) > 1 else cells


def is_time(cells: pd.Series, options: ReadOptions) -> bool:
    first = next(iter(cells.dropna()), None)
    if not isinstance(first, str):
        return False
    if "%" in (options.time_format or ""):
        with suppress(InputError):
            return bool(decoding.from_text("", [first], options))
        return False
    return bool(stamp(first) or re.match(r"[^:]*\d:\d\d", first))


def typed(
    frame: pd.DataFrame, options: ReadOptions, separator: str, presumed: str | None = None
) -> Table:
    """Each column of text as numbers or as times, if it can be. The `presumed` decimal mark counts if none shows."""
    texts = [name for name, kind in frame.dtypes.items() if kind.kind not in "iuf"]
    times = [name for name in texts if is_time(frame[name], options)]
    faults, found = dict[str, InputError](), dict[str, numerals.Numerals]()
    for name in (name for name in texts if name not in times):
        try:
            found[name] = numerals.numerals(name, frame[name].drop_duplicates(), options.decimal)
        except InputError as error:
            faults[name] = error
    has_points = bool((frame.drop(columns=texts) % 1).any(axis=None))
    require(
        not (has_points and options.decimal == "comma"),
        "data.decimal=comma, and the table has decimal points.",
    )
    mark = options.decimal or numerals.decimal_mark(found.values(), has_points) or presumed
    columns, own_units = dict(frame.items()), dict[str, str]()
    for name, one in found.items():
        try:
            values, unit = numerals.as_numbers(name, one, mark, separator)
        except InputError as error:
            faults[name] = error
        else:
            columns[name] = (
                frame[name].map(values.set_axis(frame[name][values.index])).astype(float)
            )
            own_units |= {name: unit} if unit else {}
    table = Table(pd.DataFrame(columns, frame.index), own_units, faults, decimal=mark)
    for name in times:
        try:
            blank = frame[name].isna()
            require(not blank.any(), f"Column {name} is empty on line {blank.idxmax()}.")
            decoded = decoding.from_text(name, list(frame[name]), options, table.points())
            table = table.with_times(name, decoded)
        except InputError as error:
            faults[name] = error
    return table


def of_labels(texts: pd.DataFrame, options: ReadOptions, decimal: str | None) -> Table:
    """The numbers or times in headings and titles. They may have another `decimal` mark than the table's cells."""
    own = replace(options, decimal=None)
    commas = any("," in text for text in texts.to_numpy().flat)
    return typed(texts, own, ";" if commas else ",", options.decimal or decimal)


def _without_footer(frame: pd.DataFrame) -> pd.DataFrame:
    """Without last rows that have nothing in a first column which every other row fills, such as a row of means."""
    blank = frame.iloc[:, 0].isna().to_numpy()
    count = int(np.argmin(blank[::-1]))
    return frame.iloc[:-count] if count and blank.sum() == count < len(frame) / 4 else frame


def columns_of(cells: Cells, options: ReadOptions) -> Table:
    """Without a header, the columns are called 1, 2 and so on."""
    frame, notes = cells.rows, cells.notes
    if cells.headings is None:
        frame = frame.loc[:, frame.notna().any().cummax()]
        return replace(
            typed(frame.rename(columns=lambda n: str(n + 1)), options, cells.separator), notes=notes
        )
    whole = _without_margins(frame, cells.headings)
    frame = _without_footer(whole).copy(deep=False)
    if len(frame) < len(whole):
        notes += (
            f"Left out the lines from {whole.index[len(frame)]} on, which have no {frame.columns[0]}.",
        )
    blank = frame.iloc[:, 0].isna()
    for name in frame.columns[: min(_MOST_KEYS, frame.shape[1] - 1)]:
        is_key = (
            frame[name].isna().equals(blank)
            or axis_of(*stem(name, True))
            or is_time(frame[name], options)
        )
        frame[name] = _unmerged(frame[name]) if is_key else frame[name]
    table = typed(with_dates_joined(frame), options, cells.separator)
    return replace(table, notes=(*notes, *table.notes))
