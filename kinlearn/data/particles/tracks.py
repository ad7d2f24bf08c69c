"""Particles by their identities: whole tracks, a few at a time.

A file has the particles snapshot by snapshot. They are dealt into bundles by their identities, on the disk if they are
many. So memory holds one bundle, whatever the size of the file.
"""

from collections.abc import Iterator
from functools import cached_property
from math import ceil

import numpy as np

from kinlearn.data.particles.lists import Particles
from kinlearn.data.tape import Tape
from kinlearn.grids.grid import Array

# An array for each role, for each given field and for t. In a bundle, the rows are in the order of id, and then of t.
Rows = dict[str, Array]

# About the rows of a bundle.
_ROWS = 2**16
# Multiplying by this mixes the bits of an identity (Fibonacci hashing).
_GOLDEN = np.uint64(0x9E3779B97F4A7C15)


def _joined(parts: list[Rows]) -> Rows:
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}


def _whole(ids: Array) -> Array:
    """As integers. Equal ones stay equal, and no others become so."""
    return (
        (ids + 0.0).astype(float).view(np.int64) if ids.dtype.kind == "f" else ids.astype(np.int64)
    )


def _chunks(particles: Particles) -> Iterator[Rows]:
    """All rows, in the order of time."""
    parts, count = list[Rows](), 0
    for piece in particles.pieces():
        rows = {name: np.asarray(u, float) for name, u in piece.columns.items() if name != "w"}
        rows["id"] = _whole(piece.columns["id"])
        rows["t"] = np.full(len(rows["id"]), float(particles.t[piece.snapshot]))
        parts.append(rows)
        if (count := count + len(rows["id"])) >= _ROWS:
            yield _joined(parts)
            parts, count = [], 0
    if parts:
        yield _joined(parts)


def _in_order(rows: Rows) -> Rows:
    """A track that is in two places at once has split. It ends there, and what follows is left out."""
    order = np.argsort(rows["id"], kind="stable")
    ids, t = rows["id"][order], rows["t"][order]
    begins = np.diff(ids, prepend=ids[:1] - 1) != 0
    twice = np.append(~begins[1:] & (np.diff(t) == 0), False)[: len(ids)]
    splits = np.cumsum(twice)
    before = (splits - twice)[begins][np.cumsum(begins) - 1]
    kept = order[splits == before]
    return {name: values[kept] for name, values in rows.items()}


class Tracks:
    """There are `count` bundles, with `rows` in all. Each is a fair sample."""

    def __init__(self, particles: Particles) -> None:
        self.rows, self.count = 0, ceil(sum(particles.slots) / _ROWS)
        self._tape, self._cuts = Tape(), list[Array]()
        for rows in _chunks(particles):
            mixed = rows["id"].view(np.uint64)
            bundles = ((mixed ^ (mixed >> np.uint64(32))) * _GOLDEN >> np.uint64(32)) % self.count
            order = np.argsort(bundles, kind="stable")
            self._names, self.rows = list(rows), self.rows + len(order)
            self._tape.append(*(values[order] for values in rows.values()))
            self._cuts.append(np.searchsorted(bundles[order], np.arange(self.count + 1)))

    def _bundle(self, index: int) -> Rows:
        parts = (
            self._tape.read(record, slice(*cuts[index : index + 2]))
            for record, cuts in enumerate(self._cuts)
        )
        return _in_order(_joined([dict(zip(self._names, part, strict=True)) for part in parts]))

    def __iter__(self) -> Iterator[Rows]:
        return (rows for rows in map(self._bundle, range(self.count)) if len(rows["id"]) > 1)

    @cached_property
    def sample(self) -> Rows | None:
        return next(iter(self), None)
