"""Long tables in CSV or TSV: one row for each time, point and velocity."""

import csv
import io
import re
from collections.abc import Mapping
from contextlib import suppress
from itertools import islice
from math import prod
from pathlib import Path

import numpy as np
import pandas as pd

from kinlearn.data.names import VELOCITIES, assign_roles, is_known
from kinlearn.data.text import read_text
from kinlearn.data.variables import ReadOptions, Variable
from kinlearn.errors import InputError, require
from kinlearn.grids.grid import Array, Indices
from kinlearn.settings.limits import max_values

# Parsing takes about a dozen times the bytes of the text, so a byte counts as this share of a value.
_VALUES_PER_BYTE = 0.4
_HEADER_LINES = 100
_NUMBER = re.compile(r"[-+−]?[\d.,]*\d[.,]?([eEdD][-+−]?\d+)?")
# Coordinates closer than this fraction of their range are one value, computed in two ways.
_SAME = 1e-10


# For each axis, its distinct values and which one each row has.
Axes = dict[str, tuple[Array, Indices]]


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


def _column(name: str, cells: pd.Series, blanks: bool = False) -> Array:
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


def _axis(values: Array) -> tuple[Array, Indices]:
    """The distinct values of a coordinate, and which one each row has."""
    distinct, which = np.unique(values, return_inverse=True)
    new = np.append(True, np.diff(distinct) > _SAME * np.ptp(distinct))
    return distinct[new], (np.cumsum(new) - 1)[which]


def _counts_rows(cells: pd.Series) -> bool:
    return cells.dtype.kind in "iu" and bool((np.diff(cells) == 1).all())


def _further_axes(
    frame: pd.DataFrame, roles: Mapping[str, str], axes: Axes
) -> tuple[Axes, list[str]]:
    """The axes with those among y, z and the velocities that tell rows apart, and their columns.

    A column that the axes so far already fix is a field. The components of a velocity are one axis.
    """

    def cells(axes: Axes) -> int:
        return len(pd.MultiIndex.from_arrays([which for _, which in axes.values()]).unique())

    columns = list(axes)
    for group in ("y",), ("z",), ("v",), VELOCITIES[1:]:
        names, parts = [roles[role] for role in group if role in roles], []
        with suppress(InputError):  # it is reported if the column is used
            parts = [_axis(_column(name, frame[name])) for name in names]
        if len(parts) > 1:
            which = pd.MultiIndex.from_arrays([which for _, which in parts]).factorize(sort=True)[0]
            parts = [(np.arange(which.max() + 1.0), which)]
        if parts and cells(wider := axes | {", ".join(names): parts[0]}) > 1.5 * cells(axes):
            axes, columns = wider, columns + names
        elif names and not parts and cells(axes) < len(frame) / 1.5:
            _column(names[0], frame[names[0]])
    return axes, columns


def read_table(path: Path, options: ReadOptions) -> dict[str, Variable]:
    """The table's columns as arrays on the grid that its coordinates span."""
    text = read_text(path, int(max_values(options.max_values) / _VALUES_PER_BYTE), options.encoding)
    names, separator, start = _header(text, {*options.names.values(), *(options.fields or ())})
    for name in names:
        require(not name or names.count(name) == 1, f"The header has the column {name} twice.")
    frame, names = _frame(text, names, separator, start), list(filter(None, names))
    roles = assign_roles(names, options.names, options.fields or ())
    for role in "t", "x":
        require(
            role in roles,
            f"There is no column {role} among {', '.join(names)}. Name it with data.names.{role}=NAME.",
        )
    axes = {roles[role]: _axis(_column(roles[role], frame[roles[role]])) for role in "tx"}
    axes, coordinates = _further_axes(frame, roles, axes)
    speeds = [roles[role] for role in VELOCITIES if roles.get(role) in coordinates]
    by_velocity = ", ".join(speeds)
    axes = dict(
        sorted(axes.items(), key=lambda axis: (axis[0] != roles["t"], axis[0] != by_velocity))
    )
    shape, lines = tuple(len(points) for points, _ in axes.values()), frame.index.to_numpy()

    def place(index: int | np.intp) -> str:
        where = zip(axes.items(), np.unravel_index(index, shape), strict=True)
        return ", ".join(f"{name}={points[i]:.10g}" for (name, (points, _)), i in where)

    require(
        prod(shape) <= 100 * len(frame),
        f"The rows do not form a grid: {len(frame)} rows, but {' × '.join(map(str, shape))} values of {', '.join(axes)}.",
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
        values = _column(name, frame[name], blanks=bool(along))[order].reshape(shape)
        low, high = (f.reduce(values, axis=along, keepdims=True) for f in (np.fmin, np.fmax))
        uneven = np.broadcast_to(
            ~(high - low <= 1e-6 * np.nanmax(np.abs(high), initial=0)), shape
        ).ravel()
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
    of_velocity, all_but_v = [*speeds, roles.get("w")], (0, *range(2, len(shape)))
    density = roles.get("rho", roles.get("u")) if "g" in roles else None
    for name in others:
        along = (
            ()
            if not speeds
            else all_but_v
            if name in of_velocity
            else (1,)
            if name == density
            else ()
        )
        try:
            variables[name] = gridded(name, along)
        except InputError as error:  # it is raised if the column is used
            has_digits = frame[name].astype("str").str.match(r"\W*\d").any()
            variables[name] = Variable(error if has_digits or name in roles.values() else "text")
    return variables
