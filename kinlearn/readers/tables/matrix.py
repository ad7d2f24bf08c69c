"""A table of numbers alone. Its first row and column may be coordinates, and its last may sum up the others."""

import numpy as np

from kinlearn.data.variables import Contents, ReadOptions, Variable
from kinlearn.errors import InputError, require
from kinlearn.grids.grid import Array, evenly_spaced
from kinlearn.readers.tables import blocks
from kinlearn.readers.tables.columns import Table
from kinlearn.readers.tables.delimited import Cells

BORDERS = {"none": (), "row": (0,), "column": (1,), "both": (0, 1)}
# A line of a field lies about as near to the next as that to the one after it. A coordinate is this much further.
_APART = 5
# A block with no more columns is hardly a plane.
_NARROW = 5
_NO_HEADER = (
    "The table has no header. For a matrix, give data.dx, data.dt and data.axes. For a row at each time "
    "and point, number the columns, as in data.names.t=1 data.names.x=2."
)


def _counts(line: Array) -> bool:
    return bool(line[0] in (0, 1) and (np.diff(line) == 1).all())


def _is_border(lines: Array, spacing: float | None) -> bool | None:
    """Whether the first of these lines is no part of the field. None if it is even, but not by the stated `spacing`."""
    first, second, third = lines[:3, 1:]
    steps = np.diff(first)
    if not ((steps > 0).all() or (steps < 0).all()):
        return False
    jump, usual = (np.sqrt(np.nanmean(np.square(d))) for d in (second - first, third - second))
    if not jump > _APART * usual:
        return False
    if not spacing or _counts(first) or _counts(lines[0]):
        return True
    even = np.ptp(steps) < 0.05 * np.abs(steps).min() or evenly_spaced(np.sort(first))
    return (True if np.isclose(np.abs(steps).mean(), spacing, 1e-3) else None) if even else False


def _borders(values: Array, options: ReadOptions, timed: bool) -> tuple[int, ...]:
    """0 if the first row is a coordinate, and 1 if the first column is."""
    if options.border:
        return BORDERS[options.border]
    if min(values.shape) < 4:
        return (1,) if timed else ()
    down, across = options.letters if len(options.letters) == 2 else ("t", "x")
    spacings = [options.spacing(axis) for axis in (across, down)]
    found = [_is_border(values, spacings[0]), timed or _is_border(values.T, spacings[1])]
    if None in found and False in found:  # a row and a column together leave no doubt
        line = "row" if found[0] is None else "column"
        raise InputError(
            f"The first {line} may hold coordinates or values. Say which with data.border={line} or data.border=none."
        )
    return tuple(n for n, one in enumerate(found) if one is not False)


def _without_summary(values: Array) -> tuple[Array, tuple[str, ...]]:
    """Without a last row or column that is the mean or the sum of the others."""
    notes = []
    for line in "row", "column":
        others, last = values[:-1], values[-1]
        if len(others) > 2 and np.isfinite(values).all():
            for word, summary in ("mean", others.mean(axis=0)), ("sum", others.sum(axis=0)):
                if np.abs(last - summary).max() < 1e-3 * np.abs(last - others[-1]).max():
                    values = others
                    notes.append(f"Left out the last {line}, which is the {word} of the others.")
        values = values.T
    return values, tuple(notes)


def _in_blocks(cells: Cells, table: Table, values: Array, options: ReadOptions) -> Contents | None:
    """A snapshot in each block, if the blocks are alike."""
    which, titles = blocks.numbered(cells, table)
    lengths, timed = np.bincount(which), all(blocks.times_in(titles))
    planes = min(lengths[0], values.shape[1]) > 1
    if len(titles) < 2 or np.ptp(lengths) or (planes and len(options.letters) == 2):
        return None
    if not timed and lengths[0] == 1:
        return None
    # Such a column is a coordinate, and the blocks are parts of a long table.
    in_blocks = values.reshape(len(titles), lengths[0], -1)
    keyed = planes and values.shape[1] <= _NARROW and (np.ptp(in_blocks, axis=0) == 0).all(axis=0)
    require(not np.any(keyed) or options.letters, _NO_HEADER)
    times = blocks.times_of(titles, options)
    stacked = in_blocks.squeeze()
    t = Variable(times.column("t"), unit=times.unit("t"), counts=bool(times.counters))
    return Contents(
        {"u": Variable(stacked, ("t", *[""] * (stacked.ndim - 1))), "t": t}, notes=table.notes
    )


def as_matrix(cells: Cells, table: Table, options: ReadOptions) -> Contents:
    names = table.names[1:] if table.is_text(table.names[0]) else table.names
    values = np.column_stack([table.column(name, blanks=True) for name in names])
    cut = np.isnan(values[-1, -1]) and not np.isnan(values[:-1]).any()
    require(not cut, f"Line {table.frame.index[-1]} ends early. Is the file cut off?")
    if found := _in_blocks(cells, table, values, options):
        return found
    timed = table.axis(names[0]) == "t"
    borders = _borders(values, options, timed)
    inner, notes = _without_summary(values[int(0 in borders) :, int(1 in borders) :])
    variables = {"u": Variable(inner)} | blocks.instant("\n".join(cells.between.values()), options)
    if not borders:
        return Contents(
            variables, notes=(*table.notes, *notes), refusal=_NO_HEADER * (not options.dx)
        )
    axes = options.letters or [*"tx"] * timed
    require(
        len(axes) == 2,
        "The table's first row or column holds coordinates, and nothing says which. "
        "Set data.axes=tx for a row at each time, or data.axes=xt.",
    )
    for side in borders:
        line = (values.T if side else values)[0, int(1 - side in borders) :][
            : inner.shape[1 - side]
        ]
        unit = table.unit(names[0]) if side else None
        variables[axes[1 - side]] = Variable(line, unit=unit, counts=_counts(line) and not unit)
        notes += (f"The first {'column' if side else 'row'} holds {axes[1 - side]}.",)
    return Contents(variables | {"u": Variable(inner, tuple(axes))}, notes=(*table.notes, *notes))
