"""The rows of a long table, put on the grid that its coordinates span."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from math import prod

import numpy as np
import pandas as pd

from kinlearn.data.names import VELOCITIES
from kinlearn.data.variables import Variable
from kinlearn.errors import InputError, require
from kinlearn.grids.grid import Array, Indices
from kinlearn.readers.tables.columns import Table

# Coordinates closer than this fraction of their range are one value, computed in two ways.
_SAME = 1e-10

# For each axis, its distinct values and which one each row has.
Axes = dict[str, tuple[Array, Indices]]


def distinct(values: Array) -> tuple[Array, Indices]:
    """The distinct values of a coordinate, and which one each row has."""
    found, which = np.unique(values, return_inverse=True)
    new = np.append(True, np.diff(found) > _SAME * np.ptp(found))
    return found[new], (np.cumsum(new) - 1)[which]


def counts_rows(cells: pd.Series) -> bool:
    """As an index does, also one that has lost some rows or was shuffled with them."""
    whole = cells.dtype.kind in "iuf" and not (cells % 1).any()
    return bool(whole and cells.is_unique and np.ptp(cells) < 2 * len(cells))


def places(axes: Axes) -> int:
    """How many places the rows have on these axes."""
    codes = [which for _, which in axes.values()]
    return len(pd.MultiIndex.from_arrays(codes).unique()) if axes else 1


def _axes(table: Table, roles: Mapping[str, str]) -> tuple[Axes, dict[str, list[str]]]:
    """By their letters: t, x, and those among y, z, the velocities and a run's number that tell rows apart. And the
    columns of each. A column that the axes so far already fix is a field. The components of a velocity are one axis."""
    frame = table.frame
    axes = {role: distinct(table.column(roles[role])) for role in "tx" if role in roles}
    columns = {role: [roles[role]] for role in axes}
    for group in ("y",), ("z",), ("v",), VELOCITIES[1:], ("b",):
        names, parts = [roles[role] for role in group if role in roles], []
        with suppress(InputError):  # it is reported if the column is used
            parts = [
                distinct(pd.factorize(frame[n])[0] if group == ("b",) else table.column(n))
                for n in names
            ]
        if len(parts) > 1:
            which = pd.MultiIndex.from_arrays([which for _, which in parts]).factorize(sort=True)[0]
            parts = [(np.arange(which.max() + 1.0), which)]
        letter = group[0][0]
        if parts and places(wider := axes | {letter: parts[0]}) > 1.2 * places(axes):
            axes, columns = wider, columns | {letter: names}
        elif names and not parts and places(axes) < len(frame) / 1.5:
            table.column(names[0])
    return axes, columns


def _ends_early(axes: Axes) -> bool:
    """Whether the rows fill the grid in their order, up to some place."""
    slowest = sorted(axes.values(), key=lambda axis: np.count_nonzero(np.diff(axis[1])))
    codes = [pd.factorize(which)[0] for _, which in slowest]
    cells = np.ravel_multi_index(codes, [len(points) for points, _ in slowest])
    return bool(cells.max() == len(cells) - 1)


class _Grid:
    """Where each row lies. A row that was dropped leaves a missing value."""

    def __init__(self, table: Table, axes: Axes, columns: Mapping[str, list[str]]) -> None:
        self._table, self._axes, self._columns = table, axes, columns
        self._shape = tuple(len(points) for points, _ in axes.values())
        lines, size = table.frame.index.to_numpy(), prod(self._shape)
        self._cells = np.ravel_multi_index([which for _, which in axes.values()], self._shape)
        counts = np.bincount(self._cells, minlength=size)
        if counts.max() > 1:
            first, second = lines[self._cells == counts.argmax()][:2]
            raise InputError(
                f"The row for {self._place(counts.argmax())} is repeated, on lines {first} and {second}."
                + " If a column is the time, name it with data.names.t=NAME." * ("t" not in axes)
            )
        require(
            counts.all() or not _ends_early(axes),
            f"The row for {self._place(counts.argmin())} is missing, and so are all after it. Is the file cut off?",
        )

    def _place(self, cell: int | np.intp) -> str:
        where = zip(self._axes.items(), np.unravel_index(cell, self._shape), strict=True)
        return ", ".join(
            f"{', '.join(self._columns[letter])}={points[n]:.10g}"
            for (letter, (points, _)), n in where
        )

    def array(self, name: str, lacking: Sequence[str], whole: bool) -> Variable:
        """A column, without the axes that it is `lacking`. One that has to be `whole` may miss no value."""
        column = self._table.column(name, blanks=True)
        # A blank is a missing value, but on the last line alone it is the sign of a cut-off file.
        if not lacking and np.flatnonzero(np.isnan(column)).tolist() == [len(column) - 1]:
            self._table.column(name)
        values = np.full(self._shape, np.nan)
        values.flat[self._cells] = column
        along = tuple(n for n, letter in enumerate(self._axes) if letter in lacking)
        low, high = (f.reduce(values, axis=along, keepdims=True) for f in (np.fmin, np.fmax))
        several = high - low > 1e-6 * np.nanmax(np.abs(high), initial=0)
        uneven = np.broadcast_to(several | (np.isnan(high) & whole), self._shape).ravel()[
            self._cells
        ]
        row = uneven.argmax()
        require(
            not uneven.any(),
            f"Column {name} needs one value for all {' and '.join(self._columns[a][0] for a in lacking)}, and has none or "
            f"several at {self._place(self._cells[row])} (line {self._table.frame.index[row]}).",
        )
        dims = tuple(self._columns[letter][0] for letter in self._axes if letter not in lacking)
        return Variable(high.squeeze(along), dims)


def is_scattered(table: Table, roles: Mapping[str, str]) -> bool:
    """Whether the rows fill less than half of the grid that their coordinates span."""
    axes, columns = _axes(table, roles)
    counts = [len(points) for points, _ in axes.values()]
    scattered = prod(counts) >= 2 * len(table.frame)
    require(
        not (scattered and "v" in axes),
        f"The rows do not form a grid: {len(table.frame)} rows, but {' × '.join(map(str, counts))} values of "
        f"{', '.join(name for own in columns.values() for name in own)}. If they are particles, set data.particles=true.",
    )
    unordered = (
        "t" not in roles
        and "y" in roles
        and "y" not in axes
        and not table.frame[roles["x"]].is_monotonic_increasing
    )
    return scattered or unordered


def gridded(table: Table, roles: Mapping[str, str], order: Sequence[str]) -> dict[str, Variable]:
    """The table's columns as arrays. Their axes are in the `order` that the user has stated, if any."""
    axes, columns = _axes(table, roles)
    order = [*order, *"btvxyz"] if set(axes) <= set(order) else [*"btvxyz"]
    axes = dict(sorted(axes.items(), key=lambda axis: order.index(axis[0])))
    grid = _Grid(table, axes, columns)
    variables = {
        names[0]: Variable(axes[letter][0], (names[0],))
        for letter, names in columns.items()
        if not names[1:]
    }
    of_velocity = [*columns["v"], roles.get("w")] if "v" in axes else []
    lacking = dict.fromkeys(of_velocity, [letter for letter in axes if letter != "v"])
    if "v" in axes and "g" in roles:
        lacking[roles.get("rho", roles.get("u"))] = ["v"]
    for name in table.names:
        if name in variables or (name not in roles.values() and counts_rows(table.frame[name])):
            continue
        try:
            variables[name] = grid.array(name, lacking.get(name, ()), name in of_velocity)
        except InputError as error:  # a field's is raised if the column is used
            if name in of_velocity:
                raise
            is_remark = table.is_text(name) and name not in roles.values()
            variables[name] = Variable("text" if is_remark else error)
    return variables
