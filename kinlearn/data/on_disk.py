"""A field that stays in its file, and is read some snapshots at a time."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from math import prod
from typing import Any

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

from kinlearn.errors import require
from kinlearn.grids.grid import Array, Indices

# From the places of some snapshots in the file's record to their values.
Read = Callable[[Indices], Array]
# From values and those places to other values. It treats each snapshot alone.
Change = Callable[[Array, Indices], Array]


def require_room(fields: Iterable[Any]) -> None:
    """For those of them that are on disk, together."""
    unread = [u for u in fields if isinstance(u, OnDisk)]
    values, limit = sum(u.size for u in unread), min((u.limit for u in unread), default=0)
    require(
        values <= limit,
        f"This needs all {values:,} values of the record in memory, which is over the size limit of {limit:,}. "
        "Choose a part with data.times, or raise data.max_values.",
    )


def _changed(read: Read, change: Change, snapshots: Indices) -> Array:
    return change(read(snapshots), snapshots)


@dataclass(eq=False, repr=False)
class OnDisk(NDArrayOperatorsMixin):
    """It acts as an array. An index reads only the snapshots that it names. Anything else reads the whole field once, if
    that has at most `limit` values. `each` is the shape of a snapshot."""

    read: Read
    snapshots: Indices
    each: tuple[int, ...]
    dtype: np.dtype[Any]
    limit: int
    _whole: Array | None = None

    @property
    def shape(self) -> tuple[int, ...]:
        return len(self), *self.each

    @property
    def ndim(self) -> int:
        return len(self.shape)

    @property
    def size(self) -> int:
        return prod(self.shape)

    def __len__(self) -> int:
        return len(self.snapshots)

    def __repr__(self) -> str:
        return f"<{self.dtype} array of shape {self.shape}, on disk>"

    def at(self, snapshots: slice | Indices) -> Any:
        """These snapshots, still unread."""
        if self._whole is not None:
            return self._whole[snapshots]
        return replace(self, snapshots=self.snapshots[snapshots])

    def changed(self, change: Change) -> Any:
        if self._whole is not None:
            return change(self._whole, self.snapshots)
        read = partial(_changed, self.read, change)
        first = read(self.snapshots[:1])
        return replace(self, read=read, each=first.shape[1:], dtype=first.dtype)

    def loaded(self) -> Array:
        if self._whole is not None:
            return self._whole
        require_room([self])
        return self.read(self.snapshots) if len(self) else np.zeros(self.shape, self.dtype)

    def _kept(self) -> Array:
        self._whole = self.loaded()
        return self._whole

    def __getitem__(self, index: Any) -> Any:
        first, *rest = index if isinstance(index, tuple) and index else (index,)
        in_time = isinstance(first, slice | int | np.integer) or np.ndim(first) == 1
        if self._whole is not None or not in_time:
            return self._kept()[index]
        named = np.arange(len(self))[first]
        needed, places = np.unique(named, return_inverse=True)
        own = (
            slice(None, None, int(np.sign(first.step or 1))) if isinstance(first, slice) else places
        )
        return self.at(needed).loaded()[own if np.ndim(named) else 0, *rest]

    def __iter__(self) -> Iterator[Array]:
        return (self[n] for n in range(len(self)))

    def __setitem__(self, index: Any, values: Any) -> None:
        self._kept()[index] = values

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        return np.array(self._kept(), dtype, copy=copy)

    def __array_ufunc__(self, ufunc: Any, method: str, *inputs: Any, **options: Any) -> Any:
        def arrays(values: tuple[Any, ...]) -> tuple[Any, ...]:
            return tuple(one._kept() if isinstance(one, OnDisk) else one for one in values)

        options |= {"out": arrays(options["out"])} if "out" in options else {}
        return getattr(ufunc, method)(*arrays(inputs), **options)

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_") or not hasattr(np.ndarray, name):
            raise AttributeError(name)
        return getattr(self._kept(), name)


def each_snapshot(values: Any, change: Callable[[Array], Array]) -> Any:
    """A field with a change that treats each snapshot alone. One on disk stays there."""
    return values.changed(lambda u, _: change(u)) if isinstance(values, OnDisk) else change(values)


def at_snapshots(values: Any, snapshots: slice | Indices) -> Any:
    return values.at(snapshots) if isinstance(values, OnDisk) else values[snapshots]


def in_memory(values: Any) -> Array:
    return values.loaded() if isinstance(values, OnDisk) else values
