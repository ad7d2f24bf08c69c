"""Delimited text as rows of cells, apart from its header and from the text between the rows."""

import io
import re
import warnings
from collections.abc import Collection
from typing import NamedTuple

import pandas as pd

from kinlearn.data.names import axis_of, is_counter, listed, roles_of, stem
from kinlearn.errors import InputError, require
from kinlearn.readers.tables.cells import NUMBER, SUMMARY, Kind, kind_of
from kinlearn.readers.tables.dialect import Dialect, dialect_of
from kinlearn.readers.tables.header import header_of

# A summary stands within so many lines of the end.
_FOOTER = 8
_QUOTED = re.compile(r'(?<![^,;\t\n])"(?:[^"]|""){0,500}+"(?![^,;\t\n])')
_UNPAIRED = re.compile(r'(?m)^[^"\n]*+(?:"[^"\n]*+"[^"\n]*+)*+"[^"\n]*+$')
# Between spaces, these would fall apart: `9:30 PM` and `0 days 00:15:00`.
_TORN = re.compile(
    r"(?<=:\d\d) (?=[AaPp][Mm]\b)|(?<=\d) (?=days? \d+:)|(?:(?<=\d day)|(?<=\d days)) (?=\d+:)"
)
_NOT_NUMERIC = re.compile(r"[^-+\d.,;|eE:/ \t]")
# A point that cannot separate thousands.
_DECIMAL_POINT = re.compile(r"(?<![\d.])(?:0\.\d|\d+\.(?:\d\d?|\d{4,})(?![\d.]))")


class Cells(NamedTuple):
    """The `rows` are indexed by their line numbers, and their columns from 0. `headings` is as in a Header.
    `between` has every other line, by its number."""

    rows: pd.DataFrame
    headings: list[str] | None
    between: dict[int, str]
    separator: str
    notes: tuple[str, ...]


def _unbroken(text: str) -> str:
    """Without the line breaks inside quoted cells."""
    if '"' not in text or not _UNPAIRED.search(text):
        return text
    return _QUOTED.sub(lambda cell: cell[0].replace("\n", " "), text)


def _is_text(cells: list[str], dialect: Dialect, at_end: bool) -> bool:
    """Whether a line among the rows is a remark, a title or a summary."""
    first = next(filter(None, cells), "")
    if SUMMARY.fullmatch(first) and first not in dialect.labels:
        return True
    if first.endswith((":", "=")) and dialect.is_setting(cells):
        return True
    kinds = dialect.kinds(cells)
    values, words = kinds.count(Kind.VALUE), kinds.count(Kind.WORD)
    if not values:
        return bool(words) or Kind.MISSING not in kinds
    summary = at_end and not re.search(r"\d", cells[dialect.valued[0]])
    return kinds[0] is Kind.WORD and (words >= values or len(cells) < dialect.width / 2 or summary)


def _without_remark(line: str, number: int, dialect: Dialect, width: int) -> str:
    """A row, cut to the table's width. A further number may mean that its cells have slipped."""
    cells = dialect.cells(line)
    require(
        len(cells) <= width or kind_of(cells[width]) is not Kind.VALUE,
        f"Line {number} does not have the {width} columns of the header.",
    )
    quoted = ['"' + cell.replace('"', '""') + '"' for cell in cells[:width]]
    return dialect.separator.join([*quoted, *[""] * (width - len(quoted))])


def _block_keys(title: list[str], width: int) -> list[str]:
    """The names of the numbers on a short line that starts each block, from a comment such as `# Timestep Count`.
    A lone number is a time, or a step if it is whole."""
    if title and width > 1 and NUMBER.fullmatch(alone := title[-1].strip()):
        return ["step" if alone.isdigit() else "t"]
    comments = (line.lstrip("#").split() for line in title[-4:] if line.startswith("#"))
    named = [
        words
        for words in comments
        if 0 < len(words) < width and not re.search(r"[=\d]", "".join(words))
    ]
    return next((words for words in named if is_counter(words[0]) or axis_of(words[0]) == "t"), [])


def _sorted_lines(
    lines: list[str], start: int, dialect: Dialect, width: int, headings: list[str] | None
) -> tuple[dict[int, str], dict[int, str]]:
    """The rows and the other lines, by their numbers."""
    keys = _block_keys(lines[:start], width)
    start -= bool(
        keys and len(dialect.cells(lines[start - 1])) == len(keys) and lines[start - 1][0] != "#"
    )
    rows, between = {}, dict(enumerate(lines[:start], 1))
    spaced, last = dialect.separator == " ", dialect.valued[-1]
    header = [line.strip() for line in lines[:start]][-5:]
    for number, line in enumerate(lines[start:], start + 1):
        count = len(line.split()) if spaced else line.count(dialect.separator) + 1
        if last < count <= width and line[-1:].isdigit() and not _NOT_NUMERIC.search(line):
            rows[number] = line
            continue
        cells = dialect.cells(line)
        if count == len(keys) < width and all(kind_of(cell) is Kind.VALUE for cell in cells):
            between[number] = " ".join(map("=".join, zip(keys, cells, strict=False)))
            continue
        if (
            dialect.is_comment(line)
            or line.strip() in header
            or _is_text(cells, dialect, number > len(lines) - _FOOTER)
        ):
            between[number] = line
            known = len(cells) == width and any(roles_of(stem(cell, True)[0]) for cell in cells[1:])
            require(
                not (known and headings) or dialect.is_comment(line) or line.strip() in header,
                f"Line {number} starts a table with other headings. Save each table in a file of its own.",
            )
            continue
        # In a short line, nothing says which cells are missing.
        require(
            count > last,
            f"Column {count + 1} of {width} is absent on line {number}. Is the file cut off?",
        )
        rows[number] = _without_remark(line, number, dialect, width)
    return rows, between


def _frame(rows: dict[int, str], width: int, separator: str) -> pd.DataFrame:
    body = "\n".join(rows.values())
    # Numbers such as 1.234 stay text until the whole table has shown what its points mean.
    as_text = "." in body and not _DECIMAL_POINT.search(body)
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
                dtype=str if as_text else None,
            )
    except (pd.errors.ParserError, pd.errors.ParserWarning) as error:
        raise InputError(f"The rows cannot be read: {' '.join(str(error).split())}") from None
    return frame.set_axis(list(rows)).dropna(how="all")


def read_cells(text: str, stated: Collection[str | None]) -> Cells:
    """`stated` are the headings that the user has named."""
    require("\0" not in text, "The text has zero bytes in it. The file may be damaged.")
    lines = _unbroken(text).split("\n")
    dialect = dialect_of(lines)
    if dialect.separator == " " and ":" in text and _TORN.search(text):
        lines = [_TORN.sub("", line) for line in lines]
        dialect = dialect_of(lines)
    headings, start = header_of(lines, dialect, stated)
    width = len(headings) if headings else dialect.width
    rows, between = _sorted_lines(lines, start, dialect, width, headings)
    require(rows, "The table has no rows.")
    skipped = [
        str(number)
        for number, line in between.items()
        if number > start and not dialect.is_comment(line)
        if Kind.VALUE in dialect.kinds(dialect.cells(line)) and len(dialect.cells(line)) >= width
    ]
    notes = [f"Left out line {listed(skipped)}: a title, a summary or a remark."] * bool(skipped)
    frame = _frame(rows, width, dialect.separator)
    return Cells(frame, headings, between, dialect.separator, tuple(notes))
