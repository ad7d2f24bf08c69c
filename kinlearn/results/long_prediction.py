"""The prediction of a record on disk, piece by piece. It is kept on disk too."""

from collections.abc import Callable, Collection, Iterator
from dataclasses import replace
from functools import partial
from itertools import pairwise
from math import ceil

import numpy as np

from kinlearn.data.dataset import Dataset
from kinlearn.data.on_disk import OnDisk
from kinlearn.data.tape import Tape
from kinlearn.errors import InputError
from kinlearn.grids.grid import Array, Indices
from kinlearn.results.comparison import SAME_TIME, Prediction, Squares, in_percent, squares_of
from kinlearn.settings.limits import max_values, snapshots_in_piece

# From a piece of the data, the times, and any state to start from in the place of its first snapshot.
Predict = Callable[[Dataset, Array, Dataset | None], Prediction]

# A prediction holds a piece several times over, so it takes this share of one.
_SHARE = 0.5
_FEWEST_SNAPSHOTS = 10


def _pieces(data: Dataset, t: Array) -> Iterator[tuple[Dataset, Array]]:
    """Each with the times to step to, of which the first is where the one before it ended."""
    most = max(_FEWEST_SNAPSHOTS, int(_SHARE * snapshots_in_piece(data.each)))
    last = min(int(np.searchsorted(data.t, t[-1])), len(data.t) - 1)
    last = max(last, min(most, len(data.t) - 1))
    ends = np.linspace(0, last, 1 + ceil(last / most)).round().astype(int)
    margin = SAME_TIME * np.ptp(t)
    for first, end in pairwise(ends):
        start, stop = data.t[first], t[-1] if end == last else min(data.t[end], t[-1])
        own = np.concatenate([[start], t[(start + margin < t) & (t < stop - margin)], [stop]])
        piece = data.at(slice(first, end + 1)).loaded().with_values()
        for low in range(0, len(own) - 1, most) if start < stop else ():
            yield piece, own[low : low + most + 1]


def _read(tape: Tape, place: int, snapshots: Indices) -> Array:
    return np.array([tape.read(n)[place] for n in snapshots.tolist()])


def _on_tape(tape: Tape, like: Dataset, t: Array) -> Dataset:
    arrays = {**like.fields, **like.given}
    stored = {
        name: OnDisk(
            partial(_read, tape, place), np.arange(len(t)), u.shape[1:], u.dtype, max_values()
        )
        for place, (name, u) in enumerate(arrays.items())
    }
    fields, given = ({name: stored[name] for name in own} for own in (like.fields, like.given))
    return replace(like, t=t, fields=fields, given=given)  # type: ignore[arg-type]


def in_pieces(predict: Predict, data: Dataset, t: Array, rates: Collection[str]) -> Prediction:
    """At the times `t`, of which the first is the data's. The given fields in `rates` only serve to go on."""
    tape, start, margin = Tape(), None, SAME_TIME * np.ptp(t)
    squares: dict[str, Array] = {}
    final: Squares = {}
    notes, unstable = dict[str, None](), False
    for piece, times in _pieces(data, t):
        found = predict(piece, times, start)
        notes, unstable = notes | dict.fromkeys(found.notes), unstable or found.unstable
        wanted = (
            np.abs(t[np.searchsorted(t, times - margin).clip(max=len(t) - 1)] - times) <= margin
        )
        wanted[0] = start is None
        kept = found.data.without_given(rates).at(np.flatnonzero(wanted))
        start = found.data.at(np.array([-1]))
        try:
            for snapshot in zip(*kept.fields.values(), *kept.given.values(), strict=True):
                tape.append(*snapshot)
        except OSError as error:
            raise InputError(f"Cannot keep the prediction: {error.strerror}") from None
        every, last = squares_of(kept, piece) if wanted.any() else ({}, {})
        squares |= {name: own + squares.get(name, 0) for name, own in every.items()}
        final = last or final
    whole = _on_tape(tape, replace(kept.at(np.arange(0)), notes=tuple(notes)), t)
    return Prediction(whole, in_percent(squares), in_percent(final), tuple(notes), unstable)
