"""A prediction, and how far it is from the data."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import numpy as np

from kinlearn.data.dataset import Dataset
from kinlearn.grids.grid import Array, Indices

# For each field, the sums of squares of the difference and of the data.
Squares = Mapping[str, Array]

# Two times are the same within this share of the span.
SAME_TIME = 1e-9


@dataclass(frozen=True, eq=False)
class Prediction:
    """`errors` holds each field's relative L2 error in percent, over all the times that were
    compared, and `final_errors` that at the last. Both are empty with nothing to compare with."""

    data: Dataset
    errors: dict[str, float]
    final_errors: dict[str, float]
    notes: tuple[str, ...] = ()
    unstable: bool = False


def _squares(found: Dataset, data: Dataset, ours: Indices, theirs: Indices) -> Squares:
    """Snapshot by snapshot, to make no copy of a field."""

    def total(snapshots: Iterable[Array]) -> float:
        return float(sum(np.linalg.norm(np.nan_to_num(u)) ** 2 for u in snapshots))

    squares = {}
    for name, u in data.fields.items():
        if whole := total(u[n] for n in theirs):
            pairs = zip(ours, theirs, strict=True)
            squares[name] = np.array([total(found.fields[name][m] - u[n] for m, n in pairs), whole])
    return squares


def squares_of(found: Dataset, data: Dataset) -> tuple[Squares, Squares]:
    """At all the data's later times that the prediction has, and at the last of those."""
    t, margin = found.t, SAME_TIME * (found.t[-1] - min(found.t[0], data.t[0]))
    ours = np.searchsorted(t, data.t[1:] - margin).clip(max=len(t) - 1)
    theirs = np.flatnonzero(np.abs(t[ours] - data.t[1:]) <= margin)
    every, last = (_squares(found, data, ours[part], 1 + part) for part in (theirs, theirs[-1:]))
    return every, last


def in_percent(squares: Squares) -> dict[str, float]:
    return {name: 100 * float(np.sqrt(own[0] / own[1])) for name, own in squares.items()}


def compared(found: Dataset, data: Dataset, warning: str | None = None) -> Prediction:
    errors, final = map(in_percent, squares_of(found, data))
    return Prediction(found, errors, final, (*found.notes, *filter(None, [warning])), bool(warning))
