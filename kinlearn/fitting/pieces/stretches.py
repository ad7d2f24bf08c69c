"""The first pass: a sketch of each snapshot, from which the record is cut into stretches that each fit into memory."""

from collections.abc import Iterator, Sequence
from functools import partial
from itertools import pairwise
from math import ceil, prod
from typing import NamedTuple

import numpy as np

from kinlearn.data.dataset import Dataset
from kinlearn.data.fewer_times import DEGREE, FewerTimes
from kinlearn.data.noise.differences import difference_matrix
from kinlearn.errors import require
from kinlearn.fitting.pieces.workers import Workers
from kinlearn.grids.grid import Array, Indices
from kinlearn.settings import limits

# A sketch has about this many values of each field, at so many points.
_SKETCH, _POINTS = 2**20, (32, 512)
# More snapshots than this in one stretch would outnumber the weak form's test functions.
_MOST_SNAPSHOTS = 256
# A node stands for at least this many snapshots, so that all nodes have about the same noise. Their variances stay within
# the second factor of a mean's, unless the times are very uneven.
_FEWEST_FOR_NODE, _UNEVEN = 3, 2.5
# A spline leaves only noise if it leaves at most this multiple of the variance, or this share of the field's spread.
_AS_NOISE, _NEGLIGIBLE = 1.3, 1e-6
# A value is an outlier if it is beyond both its neighbours by this many mean second differences. No front is.
_SPIKE = 4


class Stretch(NamedTuple):
    """Successive snapshots, which are still unread. They are fitted as they are, or as this many `nodes`. `information`
    grows with how far the fields change beyond their noise."""

    data: Dataset
    nodes: int
    information: float

    @property
    def times(self) -> int:
        """How many are fitted."""
        return self.nodes or len(self.data.t)

    @property
    def values(self) -> int:
        return self.times * self.data.each


def slabs(data: Dataset) -> list[slice]:
    """The snapshots that are read at once."""
    count = ceil(len(data.t) / limits.snapshots_in_piece(data.each))
    ends = np.linspace(0, len(data.t), count + 1).round().astype(int).tolist()
    return [slice(*pair) for pair in pairwise(ends)]


def runs(data: Dataset, workers: Workers) -> Iterator[tuple[slice, list[slice]]]:
    """The snapshots of each task, and its slabs among them."""
    every = slabs(data)
    for places in workers.groups(np.arange(len(every))):
        first, last = every[places[0]].start, every[places[-1]].stop
        yield (
            slice(first, last),
            [slice(every[n].start - first, every[n].stop - first) for n in places],
        )


def _sketched(data: Dataset, cuts: list[slice], points: int) -> tuple[list[Array], Array]:
    """Each field at random points, and whether each snapshot has values of all fields."""
    sketches, known = [], []
    for own in cuts:
        slab, random = data.at(own).loaded(), np.random.default_rng(0)
        flat = [u.reshape(len(u), -1) for u in (*slab.fields.values(), *slab.given.values())]
        sketches.append(
            [u[:, random.choice(u.shape[1], min(points, u.shape[1]), replace=False)] for u in flat]
        )
        known.append(slab.has_values)
    return [np.concatenate(one) for one in zip(*sketches, strict=True)], np.concatenate(known)


def _tidied(sketch: Array, t: Array) -> Array:
    """Real, about its mean, and with its gaps and outliers interpolated."""
    values = np.hstack([sketch.real, sketch.imag]) if np.iscomplexobj(sketch) else sketch.copy()
    values = values[:, np.isnan(values).mean(axis=0) < 0.5]
    if not values.size:
        return np.zeros((len(t), 1))

    for point in np.flatnonzero(np.isnan(values).any(axis=0)):
        known = ~np.isnan(values[:, point])
        values[:, point] = np.interp(t, t[known], values[known, point])
    before, own, after = values[:-2], values[1:-1], values[2:]
    between = own.clip(np.minimum(before, after), np.maximum(before, after))
    bends = np.abs(before - 2 * own + after).mean(axis=1, keepdims=True)
    np.copyto(own, between, where=np.abs(own - between) > _SPIKE * bends)
    return np.asarray(values - values.mean())


def _noise(values: Array, t: Array) -> float:
    """Its variance, from differences that remove what a spline follows."""
    order = min(DEGREE + 1, len(t) - 1)
    return float(np.square(difference_matrix(t, order) @ values).mean())


def _is_smooth(sketches: Sequence[Array], t: Array, nodes: int) -> bool:
    """Whether a spline with half the nodes leaves only noise. With all, its error is then 64 times smaller still."""
    coarse, fine = FewerTimes(t, nodes // 2), FewerTimes(t, nodes)
    if not 0 < fine.noise.min() <= fine.noise.max() < _UNEVEN:
        return False
    for values in sketches:
        rough, rest = (one.left(values) / values.shape[1] for one in (coarse, fine))
        variance = max((rough - rest) / (nodes - nodes // 2), rest / (len(t) - nodes))
        negligible = rough / len(t) <= _NEGLIGIBLE**2 * np.square(values).mean()
        if variance > _AS_NOISE * _noise(values, t) and not negligible:
            return False
    return True


def _information(sketches: Sequence[Array], t: Array, nodes: int) -> float:
    ratios = (
        values.var(axis=0).mean() / (_noise(values, t) + _NEGLIGIBLE**2 * values.var() + 1e-300)
        for values in sketches
    )
    return float(np.log(prod(1 + ratio * len(t) / (nodes or len(t)) for ratio in ratios)))


def cut(data: Dataset, sketches: Sequence[Array], places: Indices) -> Iterator[Stretch]:
    """A stretch is halved until it has few snapshots, or is smooth enough to become few."""
    most, t = min(_MOST_SNAPSHOTS, limits.snapshots_in_piece(data.each)), data.t[places]
    own, nodes = [values[places] for values in sketches], min(most, len(t) // _FEWEST_FOR_NODE)
    if len(t) <= most or (nodes > most // 2 + DEGREE and _is_smooth(own, t, nodes)):
        nodes *= len(t) > most
        even = places[-1] - places[0] == len(places) - 1
        part = data.at(slice(places[0], places[-1] + 1) if even else places)
        yield Stretch(part, nodes, _information(own[: len(data.fields)], t, nodes))
    else:
        for half in np.array_split(places, 2):
            yield from cut(data, sketches, half)


def stretches(datasets: Sequence[Dataset], workers: Workers) -> list[Stretch]:
    """Those of all the records, in order. Snapshots without values are left out."""
    points = int(np.clip(_SKETCH // max(len(data.t) for data in datasets), *_POINTS))
    tasks = [
        [partial(_sketched, data.at(run), cuts, points) for run, cuts in runs(data, workers)]
        for data in datasets
    ]
    held = max(limits.snapshots_in_piece(data.each) * data.each for data in datasets)
    outcomes, found = workers.run("surveying the data", sum(tasks, []), held), list[Stretch]()
    for data, own in zip(datasets, tasks, strict=True):
        sketches, known = zip(*(next(outcomes) for _ in own), strict=True)
        places = np.flatnonzero(np.concatenate(known))
        require(len(places) > 1, "A fit needs at least 2 snapshots with values in each data set.")
        tidy = [_tidied(np.concatenate(one), data.t) for one in zip(*sketches, strict=True)]
        found += cut(data, tidy, places)
    return found
