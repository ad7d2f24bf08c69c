"""Delimited text, whatever its separator, decimal mark and title, as named columns."""

import csv
import io
import re
from itertools import islice
from pathlib import Path

import numpy as np
import pandas as pd

from kinlearn.data.names import is_known
from kinlearn.data.text import read_text
from kinlearn.data.variables import ReadOptions
from kinlearn.errors import InputError, require
from kinlearn.grids.grid import Array
from kinlearn.settings.limits import max_values

# Parsing takes about a dozen times the bytes of the text, so a byte counts as this share of a value.
_VALUES_PER_BYTE = 0.4
_HEADER_LINES = 100
_NUMBER = re.compile(r"[-+−]?[\d.,]*\d[.,]?([eEdD][-+−]?\d+)?")


def _cells(line: str, separator: str) -> list[str]:
    if separator == " ":
        return line.replace('"', "").split()
    return [
        cell.strip()
        for cell in next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
    ]


def _header(text: str, stated: set[str | None]) -> tuple[list[str], str, int]:
    """The column names, the separator, and the number of lines before the first row of numbers."""
    lines = [
        line.rstrip("\n")[:10_000] for line in islice(io.StringIO(text[:1_000_000]), _HEADER_LINES)
    ]
    best: tuple[int, list[str], str, int] = 1, [], "", 0
    for separator in ",;\t| ":
        rows = [_cells(line.lstrip("#%"), separator) for line in lines]
        numeric = [
            i
            for i, row in enumerate(rows)
            if sum(bool(_NUMBER.fullmatch(c)) for c in row) >= 2 and lines[i][0] not in "#%"
        ]
        for index, row in enumerate(rows):
            known = sum(cell in stated or is_known(cell) for cell in row)
            start = next((i for i in numeric if i > index), len(lines))
            if known > best[0] or (known == best[0] and separator == best[2] and start == best[3]):
                best = known, row, separator, start
    require(
        best[1],
        f"There is no header in the first {_HEADER_LINES} lines. A table needs columns named t, x and "
        "the fields; map other names with data.names.t=NAME and so on.",
    )
    return best[1:]


def column(name: str, cells: pd.Series, blanks: bool = False) -> Array:
    """The cells as numbers, whatever their decimal mark. The index holds the line numbers."""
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


def _frame(text: str, names: list[str], separator: str, start: int) -> pd.DataFrame:
    require(
        text.count("\n") >= start and text.split("\n", start)[-1].strip(), "The table has no rows."
    )
    body = re.sub(r"(?m)^[ \t]*[#%].*$", "", text.split("\n", start)[-1])
    body = (
        re.sub(rf"(?m)[ {separator}]+$", "", body)
        if re.search(rf"[ {separator}]\n", body)
        else body
    )
    try:
        frame = pd.read_csv(
            io.StringIO(body),
            sep=r"\s+" if separator == " " else separator,
            names=range(len(names)),
            index_col=False,
            skip_blank_lines=False,
            skipinitialspace=True,
            low_memory=False,
        )
    except pd.errors.ParserError as error:
        line = re.search(r"(?:line|row) (\d+)", str(error))
        place = f"Line {start + int(line[1])}" if line else "A line"
        raise InputError(f"{place} does not have the {len(names)} columns of the header.") from None
    frame.attrs["decimal points"] = bool(re.search(r"\d\.\d", body))
    frame.index += start + 1
    frame.columns = pd.Index(names)
    return frame.dropna(how="all")


def read_columns(path: Path, options: ReadOptions) -> pd.DataFrame:
    """The cells under the header, indexed by their line numbers. Some columns may have no name."""
    text = read_text(path, int(max_values(options.max_values) / _VALUES_PER_BYTE), options.encoding)
    names, separator, start = _header(text, {*options.names.values(), *(options.fields or ())})
    for name in names:
        require(not name or names.count(name) == 1, f"The header has the column {name} twice.")
    return _frame(text, names, separator, start)
