"""A record that stays on disk. What has to be decided from its values is decided on a sample of its snapshots."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from functools import partial
from math import prod

import numpy as np

from kinlearn.data.dataset import Dataset
from kinlearn.data.on_disk import each_snapshot
from kinlearn.data.variables import ReadOptions, Variable
from kinlearn.grids.grid import Array, Indices
from kinlearn.readers.finishing import left_out
from kinlearn.readers.sentinels import as_missing, codes_in
from kinlearn.settings.limits import is_large, snapshots_in_piece, values_held


def may_stay(fields: Sequence[Variable], options: ReadOptions, limit: int | None) -> bool:
    """Whether the fields are large, and can be read in pieces that fit into memory if time is their longest axis."""
    plain = not (options.mask or options.divide_by) and all(one.on_disk for one in fields)
    values, longest = sum(prod(one.shape) for one in fields), max(fields[0].shape, default=1)
    return plain and is_large(values) and values_held(values, longest) <= (limit or values)


def _empty(data: Dataset, places: Indices, zeros: bool) -> int:
    """How many of these snapshots come before the first with values. With `zeros`, one of only zeros has none."""
    done, step = 0, 1
    while done < len(places):
        some = data.at(places[done : done + step]).loaded()
        nonzero = np.any([u.reshape(len(u), -1).any(axis=1) for u in some.fields.values()], axis=0)
        if (kept := some.has_values & (nonzero | (not zeros))).any():
            return done + int(kept.argmax())
        done, step = done + step, snapshots_in_piece(data.each)
    return 0


def _written(data: Dataset) -> Dataset:
    """Without the snapshots at either end that are missing, and those at the end that are still all zeros."""
    places = np.arange(len(data.t))
    first, last = _empty(data, places, False), len(places) - _empty(data, places[::-1], True)
    if not len(left := np.delete(data.t, slice(first, last))):
        return data
    return replace(data.at(slice(first, last)), notes=(*data.notes, left_out(left)))


def _like(model: Array, codes: Callable[[Array], Iterable[float]], values: Array) -> Array:
    """With missing values as NaN, without a repeated end point, and real if the model is."""
    for code in codes(values):
        values = as_missing(values, code)
    values = values[:, *map(slice, model.shape[1:])]
    return np.ascontiguousarray(values if np.iscomplexobj(model) else values.real)


def finished_on_sample(
    data: Dataset, finish: Callable[[Dataset], Dataset], options: ReadOptions
) -> Dataset:
    """`finish` takes a record in memory to its final form. If it does more than can be done to each snapshot alone, the
    record is read whole."""
    data = _written(data)
    sample = data.thinned().with_values()
    final = finish(sample)
    changes = {
        name: partial(_like, u[:0].copy(), partial(codes_in, stated=stated))
        for arrays, stated in ((final.fields, options.missing), (final.given, ()))
        for name, u in arrays.items()
    }
    if final.sampling or not all(
        np.array_equal(changes[name](sample.fields[name]), u, equal_nan=True)
        for name, u in final.fields.items()
    ):
        return finish(data.loaded())
    fields, given = (
        {name: each_snapshot(u, changes[name]) for name, u in arrays.items()}
        for arrays in (data.fields, data.given)
    )
    bins = {**final.bins, **{axis: w for axis, w in data.bins.items() if axis == "t"}}
    return replace(final, t=data.t, fields=fields, given=given, bins=bins)
