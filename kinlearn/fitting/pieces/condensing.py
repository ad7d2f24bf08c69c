"""A stretch in memory: its snapshots as they are, or mended and condensed to its nodes."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from functools import partial, reduce
from typing import NamedTuple

import numpy as np
from scipy import sparse

from kinlearn.data.dataset import Dataset
from kinlearn.data.fewer_times import FewerTimes
from kinlearn.data.noise.model import Mended, Noise, mended, noise_of
from kinlearn.diagnostics.outcome import NoiseSummary
from kinlearn.fitting.pieces.stretches import Stretch, runs, slabs
from kinlearn.fitting.pieces.workers import Workers
from kinlearn.grids.grid import Array

# A node is missing where values that could not be interpolated make this share of it.
_UNKNOWN = 0.05


class NoiseSeen(NamedTuple):
    """That of one field in some `snapshots`: its `model` in the first of them, the sum of its variances, and its counts."""

    model: Noise
    snapshots: int
    variances: float
    outliers: int
    missing: int

    @classmethod
    def of(cls, model: Noise, snapshots: int) -> "NoiseSeen":
        bare = replace(model, scale=None, outliers=np.arange(0), unseen=np.arange(0))
        return cls(bare, snapshots, snapshots * model.level**2, len(model.outliers), model.missing)

    def plus(self, later: "NoiseSeen") -> "NoiseSeen":
        sums = {name: getattr(self, name) + getattr(later, name) for name in self._fields[1:]}
        return self._replace(**sums)

    def summary(self, spread: float) -> NoiseSummary:
        model = replace(self.model, outliers=np.arange(self.outliers), missing=self.missing)
        return NoiseSummary(
            (self.variances / self.snapshots) ** 0.5 / (spread or 1), model.description()
        )


Seen = Mapping[str, NoiseSeen]


def all_seen(first: Seen, later: Seen) -> Seen:
    both = {name: first[name].plus(own) for name, own in later.items() if name in first}
    return {**first, **later, **both}


class _Sums(NamedTuple):
    """basisᵀ u from its row `first` on, for each field by its name, and for the places where one is `unknown`."""

    first: int
    values: dict[str, Array]
    unknown: dict[str, Array]
    seen: Seen


def _add(sums: dict[str, Array], name: str, basis: Array, values: Array) -> None:
    rows = np.flatnonzero(basis.any(axis=0))
    own, flat = slice(rows[0], rows[-1] + 1), values.reshape(len(values), -1)
    if name not in sums:
        sums[name] = np.zeros((basis.shape[1], flat.shape[1]))
    sums[name][own] += basis[:, own].T @ flat


def _mended(slab: Dataset, name: str) -> tuple[Mended, Array | None]:
    """The field, and where it is unknown: in holes, which count as 0, and in gaps that are too wide to interpolate."""
    values, holes = slab.fields[name], None
    if slab.holes.any():
        holes = np.broadcast_to(np.isnan(values).all(axis=0), values.shape)
        values = np.where(holes, 0.0, values)
    field = mended(values, slab.t, slab.grid)
    if field.filled.errors is None:
        return field, holes
    return field, (field.filled.errors > 0) | (False if holes is None else holes)


def _summed(data: Dataset, cuts: Sequence[slice], basis: sparse.csr_array) -> _Sums:
    first, values, unknown = int(basis.indices.min()), dict[str, Array](), dict[str, Array]()
    basis, seen = basis[:, first : basis.indices.max() + 1], list[Seen]()
    for cut in cuts:
        slab, rows = data.at(cut).loaded(), basis[cut].toarray()
        slab = slab.in_parts() if slab.is_complex else slab
        for name in slab.fields:
            field, lost = _mended(slab, name)
            _add(values, name, rows, field.values)
            if lost is not None:
                _add(unknown, name, rows, 1.0 * lost)
            seen.append({name: NoiseSeen.of(noise_of(field, slab.t, slab.grid), len(slab.t))})
        for name, u in slab.given.items():
            _add(values, name, rows, u)
    return _Sums(first, values, unknown, reduce(all_seen, seen))


def _at_nodes(data: Dataset, times: FewerTimes, parts: Iterable[_Sums]) -> tuple[Dataset, Seen]:
    values, unknown, seen = dict[str, Array](), dict[str, Array](), list[Seen]()
    for part in parts:
        for totals, own in (values, part.values), (unknown, part.unknown):
            for name, sums in own.items():
                if name not in totals:
                    totals[name] = np.zeros((len(times.nodes), sums.shape[1]))
                totals[name][part.first : part.first + len(sums)] += sums
        seen.append(part.seen)
    first = data.at(slice(2)).loaded()
    like = first.in_parts() if first.is_complex else first

    def condensed(name: str, model: Array) -> Array:
        found = times.from_sums @ values.pop(name)
        if name in unknown:
            found[np.abs(times.from_sums @ unknown[name]) > _UNKNOWN] = np.nan
        return found.reshape(-1, *model.shape[1:])

    fields, given = ({n: condensed(n, u) for n, u in a.items()} for a in (like.fields, like.given))
    for name, u in like.given.items():  # round-off would make it vary along the other axes
        given[name] = (
            given[name] if "t" in data.given_axes[name] else u[:1].repeat(len(times.nodes), 0)
        )
    return replace(like, t=times.nodes, fields=fields, given=given).joined(), reduce(all_seen, seen)


def read_stretch(stretch: Stretch, workers: Workers | None = None) -> tuple[Dataset, Seen]:
    """The stretch, and the noise of its own snapshots. Any `workers` share the reading."""
    data = stretch.data
    if not stretch.nodes:
        data = data.loaded()
        return data, {n: NoiseSeen.of(one, len(data.t)) for n, one in data.repaired.models.items()}
    times = FewerTimes(data.t, stretch.nodes)
    if not workers:
        return _at_nodes(data, times, [_summed(data, slabs(data), times.basis)])
    tasks = [
        partial(_summed, data.at(run), cuts, times.basis[run]) for run, cuts in runs(data, workers)
    ]
    held = slabs(data)[0].stop * data.each
    return _at_nodes(data, times, workers.run("condensing the data", tasks, held))
