"""The lines above a table's rows, as one heading for each column.

A header may have a line of names, one of units, and lines of positions, such as `depth,5,10,20`.
"""

import re
from collections.abc import Collection, Iterator, Sequence
from itertools import islice, takewhile
from typing import NamedTuple

import numpy as np

from kinlearn.data import units
from kinlearn.data.names import axis_of, is_counter, roles_of, stem
from kinlearn.readers.tables.cells import NUMBER, Kind, kind_of, split
from kinlearn.readers.tables.dialect import Dialect
from kinlearn.readers.tables.legend import legend_in
from kinlearn.readers.times.stamps import stamp

_MOST_TITLE_LINES = 5000
# Settings above a table may look like rows, but not so many in a row.
_ROWS_IN_A_ROW = 4
# No wide table has so few columns.
_NARROW = 5
# A heading between spaces: `"a b"`, `t (s)`, `t / s`, `t = 0.1`, `c (mol/m^3) @ t=0`.
_HEADING = re.compile(r'"[^"]*"|[^\s(\[]+(?:\s*(?:\([^)]*\)|\[[^\]]*\]|[/@=]\s*[^\s(\[]+))*|\S+')
# As in `# Columns: t x u`, or Tecplot's `VARIABLES = "x" "u"`.
_INTRODUCTION = re.compile(
    r"^[\s#%!/]*(?:(?:column|variable|field)[a-z ]{0,8}[:=]\s*)?", re.IGNORECASE
)
# As in `1:time` and `[2]=x`.
_COLUMN_NUMBER = re.compile(r"(?<!\S)(?:\d+:|\[\d+\]=?)(?=[^\W\d])")

Cells = list[str]


class Header(NamedTuple):
    """`headings` has one for each column, which may be empty, or is None if there is no header. The rows begin at the
    line `start`, counted from 0."""

    headings: Cells | None
    start: int


def _splits(line: str, dialect: Dialect) -> Iterator[Cells]:
    """The ways to split a line of a header. One in a comment need not have the separator of the rows."""
    if dialect.separator != " " and not dialect.is_comment(line):
        yield dialect.cells(line)
        return
    plain = _COLUMN_NUMBER.sub("", _INTRODUCTION.sub("", line)).rstrip()
    if re.fullmatch(r"""[(\[{]\s*(["']).*\1\s*[)\]}]""", plain):  # a list of quoted names
        yield re.findall(r"""["']([^"']*)["']""", plain)
    yield from [dialect.cells(plain)] * (dialect.separator != " ")
    yield from [dialect.cells(line)] * (dialect.separator != " ")  # a column headed #
    yield re.split(r"\s{2,}|\t", plain)
    yield from (split(plain, other) for other in ",;" if other in plain)
    yield [word.strip('"') for word in _HEADING.findall(plain)]
    yield plain.split()


def _is_setting(line: str) -> bool:
    """Such as a block's title, `Step 3, t = 0.1`."""
    plain = _INTRODUCTION.sub("", line)
    return plain.count("=") == 1 and bool(re.search(r"\s=|=\s", plain))


def _with_gaps(cells: Cells, row: Cells, has_row_names: bool) -> Cells:
    """A header with an empty heading for the clock after a date, and for R's row names."""
    clocks = [n for n in range(1, len(row)) if stamp(row[n - 1]) and stamp(row[n])][:1]
    gaps = clocks if len(cells) + len(clocks) == len(row) else [0] * has_row_names + clocks
    widened = list(cells)
    for place in gaps:
        widened.insert(place, "")
    return widened


def _aligned(line: str, dialect: Dialect, row: Cells, is_last: bool) -> Cells:
    """Its cells above those of this row."""
    spaced, width = dialect.separator == " ", dialect.width
    splits = [] if spaced and _is_setting(line) else list(_splits(line, dialect))
    for cells in splits:
        if len(cells) == width or (len(cells) > width and cells is splits[0] and not spaced):
            return cells
    for cells in (cells for cells in splits if cells and all(cells)):
        known = roles_of(stem(cells[0])[0]) or (len(cells) > _NARROW and _are_ordered(cells))
        by_r = bool(known) and is_last and (spaced or line.startswith('"'))
        if len(widened := _with_gaps(cells, row, by_r)) == width:
            return widened
    return [] if spaced or dialect.is_comment(line) else splits[0]


def _are_names(cells: Cells, width: int) -> bool:
    kinds = list(map(kind_of, cells))
    return len(cells) >= width and kinds.count(Kind.WORD) > kinds.count(Kind.VALUE)


def _are_units(cells: Cells) -> bool:
    named = [cell for cell in cells if cell]
    words = all(kind_of(cell) is not Kind.VALUE or cell == "1" for cell in named)
    return words and 2 * sum(map(units.is_unit, named)) >= len(named) > 0


def _names_axis(cells: Cells) -> bool:
    return any(kind_of(cell) is Kind.WORD and axis_of(*stem(cell, True)) for cell in cells)


def _are_positions(cells: Cells, width: int) -> bool:
    """Whether they are a corner and then numbers or times, as over a wide table."""
    values = [cell for cell in cells if kind_of(cell) is Kind.VALUE]
    many = len(set(values)) > 2 and len(values) > len(cells) / 2
    alike = len({bool(stamp(cell)) for cell in values}) == 1
    return (
        many
        and alike
        and len(cells) >= width - 1
        and (kind_of(cells[0]) is not Kind.VALUE or _names_axis(cells))
    )


def _are_ordered(cells: Cells) -> bool:
    """As positions are, and a row of measurements is not."""
    values = [cell for cell in cells if kind_of(cell) is Kind.VALUE]
    if not all(map(NUMBER.fullmatch, values)):
        return sum(not NUMBER.fullmatch(cell) for cell in values) > len(values) / 2
    plain = [cell.replace(",", ".").replace("−", "-") for cell in values]
    steps = np.diff(
        [float(cell) for cell in plain if re.fullmatch(r"-?\d+\.?\d*(e[-+]?\d+)?", cell)]
    )
    return bool(max(np.mean(steps > 0), np.mean(steps < 0)) > 0.9) if len(steps) else False


def _first_row(lines: Sequence[str], dialect: Dialect) -> int:
    start, count = 0, 0
    for index, line in enumerate(islice(lines, _MOST_TITLE_LINES)):
        if dialect.is_row(line) and (count or not dialect.is_setting(dialect.cells(line))):
            start = start if count else index
            count += 1
        elif _are_names(dialect.cells(line), dialect.width) and not dialect.is_comment(line):
            count = 0
        if count == _ROWS_IN_A_ROW:
            break
    return start


def _best_names(above: dict[int, Cells], width: int, stated: Collection[str | None]) -> int | None:
    """The line with the most known names. Of equals, the one with the most distinct ones, and then the last."""

    def merit(index: int) -> tuple[bool, int, int, int]:
        cells = above[index]
        known = sum(cell in stated or bool(roles_of(stem(cell, True)[0])) for cell in cells)
        return not _are_units(cells), known, len(set(cells[:width]) - {""}), index

    return max((n for n in above if _are_names(above[n], width)), key=merit, default=None)


def _padded(cells: Cells, width: int) -> Cells:
    return [*cells, *[""] * (width - len(cells))]


def _filled(cells: Cells) -> Cells:
    """A merged cell has its text in its first column alone."""
    filled = list(cells)
    for n in range(1, len(filled)):
        filled[n] = filled[n] or filled[n - 1]
    return filled


def _with_positions(names: Cells, rows: list[Cells]) -> Cells:
    """The headings `field x=5`, from the lines of positions whose corner says what they are."""
    down = axis_of(*stem(names[0], True)) if names[0] else None
    places: dict[int, Cells] = {}
    for cells in rows:
        first = [kind_of(cell) for cell in cells].index(Kind.VALUE)
        corner, unit = stem(" ".join(cells[:first]).strip(" :"), True)
        axis = axis_of(corner, unit)
        unnamed = not corner or units.is_unit(cells[0])
        for n, cell in enumerate(_filled(cells) if len(rows) > 1 else cells):
            if kind_of(cell) is Kind.VALUE and n >= first:
                if axis and axis != down:
                    own = f" {unit}" if unit and NUMBER.fullmatch(cell) else ""
                    places.setdefault(n, []).append(f"{axis}={cell}{own}")
                elif unnamed and len(rows) == 1:
                    places[n] = [cell]
    if not places:
        return []
    fields = _filled(_padded(names, max(places) + 1))
    shared = len({fields[n] for n in places}) <= len(places) / 2 and bool(names[min(places) :])
    return [
        " ".join([fields[n]] * shared + places[n]) if n in places else name
        for n, name in enumerate(_padded(names, max(places) + 1))
    ]


def _with_units(headings: Cells, below: Cells) -> Cells:
    if not _are_units(below):
        return headings
    pairs = zip(headings, _padded(below, len(headings)), strict=False)
    return [f"{name} ({unit.strip('()[]')})" if name and unit else name for name, unit in pairs]


def _places_columns(cells: Cells, counters: Cells) -> bool:
    """As `Time [s],0,60,120` does below `Cycle,1,2,3`."""
    named = is_counter(counters[0]) and _names_axis(cells[:1])
    return named and _are_positions(cells, len(counters)) and _are_ordered(cells)


def _start(
    lines: Sequence[str], first: int, above: dict[int, Cells], main: int | None, dialect: Dialect
) -> int:
    """The lines that look like the `first` rows may hold positions, and the one above may be a row with a fault."""
    row = dialect.cells(lines[first])
    placing = _are_positions(row, dialect.width) and (_are_ordered(row) or _names_axis(row))
    if placing and (main is None or not row[0]):
        following = map(dialect.cells, islice(lines, first + 1, None))
        named = takewhile(lambda cells: _places_columns(cells, row), following)
        return first + 1 + len(list(named))
    before = above.get(first - 1, [])
    kinds = dialect.kinds(before)
    valued = kinds.count(Kind.VALUE) > kinds.count(Kind.WORD) / 4
    faulty = valued and re.search(r"\d", "".join(before[:1]))
    return first - bool(faulty and main == first - 2)


def _headings(above: dict[int, Cells], main: int | None, index: Cells, width: int) -> Cells | None:
    """From the line of names `main` and the lines of positions. `index` may name the rows' own columns."""
    positions = {n: cells for n, cells in above.items() if _are_positions(cells, width)}
    if main is not None and _are_units(above[main]) and positions:
        main = None
    index = index if len(above) - 2 in positions else []
    names = [*index, *(above[main][len(index) :] if main is not None else [])]
    joined = _with_positions(names, list(positions.values())) if names else []
    last = max(
        positions, key=lambda n: (_names_axis(above[n][:1]), _are_ordered(above[n]), n), default=-1
    )
    if not joined and last >= 0 and (main is None or (last > main and _are_ordered(above[last]))):
        main = last
    if main is None:
        return joined or None
    return _with_units(joined or [*index, *above[main][len(index) :]], above.get(main + 1, []))


def header_of(lines: Sequence[str], dialect: Dialect, stated: Collection[str | None]) -> Header:
    """`stated` are the headings that the user has named."""
    first, width = _first_row(lines, dialect), dialect.width
    row = dialect.cells(lines[first])
    above = {n: _aligned(lines[n], dialect, row, n == first - 1) for n in range(first)}
    main = _best_names(above, width, stated)
    legend = legend_in(lines[:first], width)
    # An entry of the legend may look like a line of names. A true one holds no entry's number.
    if legend and (main is None or re.match(r"\W*(?:\w+\W+)?\d|@", lines[main])):
        return Header(legend, first)
    start = _start(lines, first, above, main, dialect)
    above |= {n: dialect.cells(lines[n]) for n in range(first, start)}
    above = {n: above[n] for n in range(start)}
    # pandas and OpenFOAM name the rows' own columns on a line of their own.
    last = dialect.cells(_INTRODUCTION.sub("", lines[start - 1])) if start else []
    return Header(_headings(above, main, last if len(last) < width / 2 else [], width), start)
