"""A stored array that is too large to read at once, as a field on disk."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from kinlearn.data.noise.gaps import filled
from kinlearn.data.on_disk import OnDisk
from kinlearn.data.variables import MissingFileError, Variable, reading
from kinlearn.errors import InputError
from kinlearn.grids.grid import Array, Indices
from kinlearn.readers.axes import Line
from kinlearn.readers.axis_order import Arrangement, ordered


def _strides(places: Indices) -> Iterator[slice]:
    """Ascending places as few slices."""
    while len(places):
        steps = np.diff(places)
        step = int(steps[0]) if len(steps) else 1
        count = 1 + int(np.argmin(np.append(steps == step, False)))
        yield slice(int(places[0]), int(places[count - 1]) + 1, step)
        places = places[count:]


@dataclass(frozen=True, eq=False)
class Slabs:
    """The variable on the axes of `lines`, which are among (b, c, t, v, x, y, z). It is spread along those that it is not
    `stored` on. A field that is `given` has its gaps interpolated.

    Like an array, it can be indexed along b and taken along c, until only the axes of a field are left."""

    name: str
    variable: Variable
    stored: Arrangement
    lines: Mapping[str, Line]
    limit: int
    given: bool = False
    picked: tuple[tuple[str, int], ...] = ()

    @property
    def _axes(self) -> list[str]:
        return [axis for axis in self.lines if axis not in dict(self.picked)]

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(len(self.lines[axis].points) for axis in self._axes)

    def take(self, index: int, position: int) -> "Slabs":
        return replace(self, picked=(*self.picked, (self._axes[position], index)))

    def __getitem__(self, index: int | slice) -> OnDisk:
        one = self if isinstance(index, slice) else self.take(index, 0)
        dtype = np.dtype(complex if self.variable.kind == "c" else float)
        return OnDisk(one.read, np.arange(one.shape[0]), one.shape[1:], dtype, self.limit)

    def _part(self, cuts: Mapping[str, slice], orders: Mapping[str, Indices | None]) -> Array:
        sizes = self.stored.sizes
        long = iter(axis for axis, size in sizes.items() if size > 1)
        axes = [next(long) if size > 1 else "" for size in self.variable.shape]
        values = self.variable.part(tuple(cuts.get(axis, slice(None)) for axis in axes))
        counts = {a: len(range(size)[cuts.get(a, slice(None))]) for a, size in sizes.items()}
        try:
            with reading():
                part = Variable(values, self.variable.dims)
                return ordered(self.name, part, Arrangement(counts, False), orders)
        except MissingFileError:
            raise
        except InputError as error:
            first = cuts["t"].start if "t" in cuts else 0
            raise InputError(f"In the snapshots from index {first} on: {error}") from None

    def read(self, snapshots: Indices) -> Array:
        own = [axis for axis in self.lines if axis in self.stored.sizes]
        cuts = {axis: slice(index, index + 1) for axis, index in self.picked}
        orders = {a: None if a in (*cuts, "t") else self.lines[a].order for a in own}
        if "t" in own:
            needed, places = np.unique(self.lines["t"].order[snapshots], return_inverse=True)
            parts = [self._part(cuts | {"t": cut}, orders) for cut in _strides(needed)]
            values = np.concatenate(parts, own.index("t")) if parts[1:] else parts[0]
            if not np.array_equal(places, np.arange(len(needed))):
                values = values.take(places, own.index("t"))
        else:
            values = self._part(cuts, orders)
        return self._spread(values, snapshots)

    def _spread(self, values: Array, snapshots: Indices) -> Array:
        points: dict[str, Any] = {axis: self.lines[axis].points for axis in self._axes}
        points["t"] = points["t"][snapshots]
        sizes = {a: len(own) if a in self.stored.sizes else 1 for a, own in points.items()}
        values = values.reshape(list(sizes.values()))
        if self.given and np.isnan(values.sum()):
            smooth = (axis != "v" and size > 1 for axis, size in sizes.items())
            lines = zip(enumerate(points.values()), smooth, strict=True)
            values = filled(values, dict(line for line, kept in lines if kept)).values
        whole = tuple(map(len, points.values()))
        values = values if values.shape == whole else np.broadcast_to(values, whole).copy()
        return values.astype(complex, copy=False) if self.variable.kind == "c" else values
