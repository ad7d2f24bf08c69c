"""Delimited text, whatever its separator, decimal mark and title, as columns under their headings."""

import csv
import io
import re
import warnings
from collections import Counter
from collections.abc import Collection, Iterator
from itertools import islice
from typing import NamedTuple

import numpy as np
import pandas as pd

from kinlearn.data import units
from kinlearn.data.names import roles_of, stem
from kinlearn.errors import InputError, require
from kinlearn.grids.grid import Array

_HEADER_LINES, _SAMPLED_LINES, _SAMPLED_CHARACTERS = 100, 40, 4_000_000
_SEPARATORS = ",;\t| "
NUMBER = re.compile(r"[-+−]?(?:[0-9][0-9.,]*|[.,][0-9]+)(?:[eEdD][-+−]?[0-9]+)?")
_DATE = re.compile(r"\d{4}-\d\d-\d\d(?:[T ]\d\d:\d\d[\d:.+Z-]*)?")
_CLOCK = re.compile(r"\d+:\d\d:\d\d(?:\.\d+)?")
# A spreadsheet's errors are missing values, and no comments.
_ERRORS = ("#N/A", "#DIV/0!", "#VALUE!", "#NUM!", "#REF!", "#NAME?", "#NULL!")
_ERROR = "|".join(map(re.escape, _ERRORS))
_MISSING = re.compile(rf"[-+]?(?:nan|inf)|na|n/a|null|{_ERROR}", re.IGNORECASE)
# A heading between spaces: `"a b"`, `t (s)`, `t / s`, `t = 0.1`, `c (mol/m^3) @ t=0`.
_HEADING = re.compile(r'"[^"]*"|[^\s(\[]+(?:\s*(?:\([^)]*\)|\[[^\]]*\]|[/@=]\s*[^\s(\[]+))*|\S+')


class Table(NamedTuple):
    """The cells, indexed by their line numbers, in columns numbered from 0. `headings` has one for each
    column, which may be empty, or is None if the table has no header. `title` is the text above."""

    cells: pd.DataFrame
    headings: list[str] | None
    title: str


def _is_comment(line: str) -> bool:
    return line.lstrip()[:1] in ("#", "%") and not _MISSING.match(line.lstrip())


def _cells(line: str, separator: str) -> list[str]:
    """Without the empty ones at the end."""
    if separator == " ":
        return line.replace('"', "").split()
    quoted = '"' in line
    cells = (
        next(csv.reader([line], delimiter=separator, skipinitialspace=True))
        if quoted
        else line.split(separator)
    )
    cells = [cell.strip() for cell in cells]
    return cells[: max((n + 1 for n, cell in enumerate(cells) if cell), default=0)]


def _is_value(cell: str) -> bool:
    return any(pattern.fullmatch(cell.lstrip("'")) for pattern in (NUMBER, _MISSING, _DATE, _CLOCK))


def _sense(cells: list[str]) -> int:
    """How many more values than words there are."""
    return sum(1 if _is_value(cell) else -1 for cell in cells[:200] if cell)


def _headings(line: str, separator: str) -> Iterator[list[str]]:
    """The ways to split a header. One in a comment need not have the separator of the rows."""
    plain = line.strip(" ").lstrip("#%").strip(" ")
    yield from [_cells(plain if _is_comment(line) else line, separator)] * (separator != " ")
    if separator == " " or _is_comment(line):
        yield re.split(r"\s{2,}|\t", plain.strip())
        yield from (_cells(plain, other) for other in ",;" if other in plain)
        yield [word.strip('"') for word in _HEADING.findall(plain)]


def _is_position(cells: list[str]) -> bool:
    """Whether they are a corner and then ordered numbers, as over a wide table."""
    values = [cell for cell in cells if NUMBER.fullmatch(cell)]
    return (
        len(values) > max(2, len(cells) - 5)
        and not _is_value(cells[0])
        and cells[-len(values) :] == values
    )


def _header(
    lines: list[str], separator: str, width: int, stated: Collection[str | None]
) -> tuple[int, list[str]] | None:
    """The line with a heading for each column and the most known ones among them, before the rows start."""
    best, rows = None, 0
    for index, line in enumerate(lines[:_HEADER_LINES]):
        for cells in _headings(line, separator):
            cells = (
                ["", *cells]
                if len(cells) == width - 1
                and separator == " "
                and roles_of(stem(cells[0])[0] if cells else "")
                else cells
            )
            words = sum(bool(cell) and not _is_value(cell) for cell in cells)
            if (
                len(cells) >= width
                and (len(cells) == width or separator != " ")
                and (words > len(cells) / 2 or (not rows and _is_position(cells)))
            ):
                known = sum(cell in stated or bool(roles_of(stem(cell, True)[0])) for cell in cells)
                if not (best and all(map(units.is_unit, cells[:2]))) and known >= (
                    best[0] if best else 0
                ):
                    best, rows = (known, index, cells), 0
                break
        else:
            rows += (
                not _is_comment(line)
                and _sense(_cells(line, separator)) > 0
                and len(_cells(line, separator)) >= width - 1
            )
        if rows > 3:
            break
    return best[1:] if best else None


def _frame(text: str, width: int, separator: str, start: int) -> pd.DataFrame:
    body = re.sub(
        rf"(?m)^[ \t]*(?!{_ERROR})(?:[#%]|```).*$", "", "".join(text.split("\n", start)[start:])
    )
    require(body.strip(f" \n{separator}"), "The table has no rows.")
    require("\0" not in body, "The text has zero bytes in it. The file may be damaged.")
    if re.search(rf"[ {separator}]\n", body):
        body = "\n".join(line.rstrip(f" {separator}") for line in body.split("\n"))
    try:
        with warnings.catch_warnings(action="error", category=pd.errors.ParserWarning):
            frame = pd.read_csv(
                io.StringIO(body),
                sep=r"\s+" if separator == " " else separator,
                names=range(width),
                index_col=False,
                skip_blank_lines=False,
                skipinitialspace=True,
                low_memory=False,
                na_values=_ERRORS,
            )
    except (pd.errors.ParserError, pd.errors.ParserWarning) as error:
        line = re.search(r"(?:line|row) (\d+)", str(error))
        place = f"Line {start + int(line[1])}" if line else "A line"
        raise InputError(f"{place} does not have the {width} columns of the header.") from None
    frame.attrs["decimal points"] = bool(re.search(r"\d\.\d", body))
    frame.index += start + 1
    frame = frame.dropna(how="all")
    # In a short line, nothing says which cells are missing. A last column of remarks may be left off.
    valued = [n for n in frame if _is_value(str(next(iter(frame[n].dropna()), "")).strip())]
    suspects = frame.index[frame[valued[-1]].isna()] if valued else ()
    lines = text.split("\n") if len(suspects) else []
    for line in suspects:
        count = len(lines[line - 1].split(None if separator == " " else separator))
        require(
            count > valued[-1],
            f"Column {count + 1} of {width} is absent on line {line}. Is the file cut off?",
        )
    return frame


def read_columns(text: str, stated: Collection[str | None]) -> Table:
    """`stated` are the headings that the user has named."""
    head = io.StringIO(text[:_SAMPLED_CHARACTERS])
    lines = [line.rstrip("\n") for line in islice(head, _HEADER_LINES + _SAMPLED_LINES)]
    sample = [line for line in lines if line.strip(" \t,;|") and not _is_comment(line)][
        -_SAMPLED_LINES:
    ]
    separator = max(
        _SEPARATORS, key=lambda one: sum(max(_sense(_cells(line, one)), 0) for line in sample)
    )
    rows = [
        cells
        for line in sample
        if _sense(cells := _cells(line, separator)) >= 0 and any(map(_is_value, cells))
    ]
    require(rows, f"The table has no rows of numbers in its first {len(lines)} lines.")
    width = Counter(map(len, rows)).most_common(1)[0][0]
    index, headings = _header(lines, separator, width, stated) or (-1, None)
    if headings and index + 1 < len(lines):
        below = next(
            (c for c in _headings(lines[index + 1], separator) if 1 < len(c) <= len(headings)), []
        )
        if (
            below
            and not any(map(_is_value, below))
            and sum(map(units.is_unit, below)) >= len(below) / 2
        ):
            pairs = zip(headings, [*below, *[""] * len(headings)], strict=False)
            headings, index = (
                [f"{name} ({unit.strip('()[]')})" if unit else name for name, unit in pairs],
                index + 1,
            )
    start = index + 1
    while (
        start < len(lines)
        and not any(map(_is_value, cells := _cells(lines[start], separator)))
        or (
            not headings
            and start < len(lines)
            and (len(cells) < width / 2 or _sense(cells) <= 0)
            and not _is_value(cells[0])
        )
    ):
        start += 1
    width = len(headings) if headings else width if separator == " " else max(map(len, rows))
    return Table(_frame(text, width, separator, start), headings, "\n".join(lines[:start]))


def is_dated(cells: pd.Series) -> bool:
    """Whether they are dates or clock times, which `column` gives in seconds."""
    first = str(cells.iloc[0]).strip()
    return cells.dtype.kind not in "iuf" and bool(_DATE.fullmatch(first) or _CLOCK.fullmatch(first))


def _seconds(name: str, text: pd.Series) -> pd.Series:
    if _DATE.fullmatch(text.iloc[0]):
        times = pd.to_datetime(text, format="ISO8601", errors="coerce", utc=True)
    else:
        times = pd.to_timedelta(text, errors="coerce")
    require(
        times.notna().all(),
        f"Column {name} has {text[times.isna().idxmax()]!r} on line {times.isna().idxmax()}, which is no time.",
    )
    return (times - times.min()).dt.total_seconds()


def column(name: str, cells: pd.Series, blanks: bool = False) -> Array:
    """The cells as numbers, whatever their decimal mark. The index holds the line numbers."""
    if is_dated(cells):
        cells = _seconds(name, cells.astype("str").str.strip())
    if cells.dtype.kind not in "iuf":
        text = (
            cells.astype("str")
            .str.strip()
            .str.lstrip("'")
            .str.replace("−", "-")
            .str.replace(r"(?<=[\d.,])[dD](?=[-+\d])", "e", regex=True)
        )
        commas = text.str.contains(",", na=False)
        if commas.any() and cells.attrs["decimal points"]:
            line = commas.idxmax()
            raise InputError(
                f"Column {name} has {cells[line]!r} on line {line}, and the table has decimal points too. "
                "Save it with one decimal mark and no thousands separators."
            )
        text = text.str.replace(",", ".").replace("", None)
        wrong = pd.to_numeric(text, errors="coerce").isna() & text.notna()
        require(
            not wrong.any(),
            f"Column {name} has {cells[wrong.idxmax()]!r} on line {wrong.idxmax()}, which is not a number.",
        )
        cells = text.astype(float)
    bad = ~np.isfinite(cells) & ~(blanks & cells.isna())
    require(
        not bad.any(),
        f"Column {name} is empty, NaN or infinite on line {bad.idxmax()}. Is the file cut off?",
    )
    return np.asarray(cells, dtype=float)
