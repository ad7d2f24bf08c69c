"""One quantity of the particles, as a file holds it: as an array over t and the particles, as rows for each
particle and time, or snapshot by snapshot in numbered groups, cells or files."""

from collections.abc import Callable
from functools import partial
from math import prod
from typing import NamedTuple

import numpy as np

from kinlearn.data.names import role_of
from kinlearn.data.variables import ReadOptions, Variable, Variables, sizes
from kinlearn.errors import require
from kinlearn.grids.grid import Array

# So many values of a snapshot tell a mesh grid from particles.
_GLIMPSE = 4096


class Column(NamedTuple):
    """One variable: the particles in each snapshot, how many `components` each has, and a reader of some of
    them, which gives the shape (components, particles)."""

    slots: list[int]
    components: int
    read: Callable[[int, slice], Array]


def _part(name: str, variable: Variable, order: list[int], *places: int | slice) -> Array:
    """The values at these places along the first axes of `order`, with the components of a next one as rows."""
    index: list[int | slice] = [slice(None)] * len(variable.shape)
    for axis, place in zip(order, places, strict=False):
        index[axis] = place if isinstance(place, slice) else slice(place, place + 1)
    values = np.ma.filled(1.0 * variable.part(tuple(index)), np.nan)
    values = np.moveaxis(values, order, range(len(order)))
    return values.reshape(values.shape[len(places) - 1], -1).T


def _by_length(shape: tuple[int, ...], skipped: int | None = None) -> list[int]:
    """The particles' axis, and then any over components."""
    axes = sorted(
        (a for a in range(len(shape)) if a != skipped), key=lambda a: (shape[a] > 0, -shape[a])
    )
    return [axis for rank, axis in enumerate(axes) if not rank or shape[axis] > 1]


def in_array(name: str, variable: Variable, times: int | None, options: ReadOptions) -> Column:
    """`times` is the number of snapshots, if a t gives it. A weight may be the same at all of them."""
    shape = variable.shape
    if len(sizes(variable)) == 1 and times:
        return Column(
            [prod(shape)] * times, 1, lambda j, part: _part(name, variable, _by_length(shape), part)
        )
    named = [axis for axis, dim in enumerate(variable.dims or ()) if role_of(dim, {}) == "t"]
    stated = [options.letters.index("t")] if "t" in options.letters[: len(shape)] else []
    axes = [a for a in (*stated, *named, *range(len(shape))) if shape[a] == (times or shape[a])]
    require(
        axes,
        f"{name} has shape {shape}, and t has {times} values. Particles are {name}(t, particle).",
    )
    order = [axes[0], *_by_length(shape, axes[0])]
    require(
        len(order) <= 3,
        f"{name} has shape {shape}. Particles are {name}(t, particle), with any components last.",
    )
    return Column(
        [shape[order[1]]] * shape[order[0]],
        prod(shape[axis] for axis in order[2:]),
        partial(_part, name, variable, order),
    )


def in_rows(name: str, variable: Variable, rows: list[Array]) -> Column:
    values = _part(name, variable, _by_length(variable.shape), slice(None))
    count = sum(map(len, rows))
    require(values.shape[1] == count, f"{name} has {values.shape[1]:,} rows, and t has {count:,}.")
    return Column(list(map(len, rows)), len(values), lambda j, part: values[:, rows[j][part]])


def in_series(members: Variables) -> Column:
    stored = [(name, one, _by_length(one.shape)) for name, one in members.items()]
    slots = [one.shape[order[0]] if order else 1 for _, one, order in stored]
    _, fullest, order = stored[int(np.argmax(slots))]
    components = prod(fullest.shape[axis] for axis in order[1:])
    slots = [prod(one.shape) // components for one in members.values()]

    def read(snapshot: int, part: slice) -> Array:
        name, one, own = stored[snapshot]
        if not own:
            return np.reshape(1.0 * one.values, (1, 1))
        return _part(name, one, order if len(one.shape) == len(fullest.shape) else own, part)

    return Column(slots, components, read)


def is_coordinate(column: Column) -> bool:
    """Whether it is the same in the first two snapshots, or the same within each, as a mesh grid is."""
    if len(column.slots) < 2 or column.slots[0] != column.slots[1] or not column.slots[0]:
        return len(column.slots) < 2
    first, second = (column.read(j, slice(_GLIMPSE)) for j in (0, 1))
    even = not np.ptp(first, axis=1).any() and not np.ptp(second, axis=1).any()
    return (
        even or np.allclose(np.sort(first), np.sort(second), 1e-6, 0) and not np.isnan(first).any()
    )
