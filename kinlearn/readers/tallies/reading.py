"""Which code wrote a file of tallies, and which of them is read."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from kinlearn.data.dataset import Dataset
from kinlearn.data.sampling import Sampling
from kinlearn.data.tally import Score
from kinlearn.data.variables import Contents, ReadOptions, Variable, reading
from kinlearn.errors import require
from kinlearn.readers import part
from kinlearn.readers.formats.hdf5 import attributes_of, opened
from kinlearn.readers.formats.source import Source
from kinlearn.readers.tallies import binned, mcdc, openmc, stored
from kinlearn.settings.checks import field_names
from kinlearn.settings.limits import max_values

_OWN_KEYS = ("tally", "times", "domain", "periodic", "max_values")


def _require_within_limit(size: int, options: ReadOptions) -> None:
    limit = max_values(options.max_values)
    require(
        size <= limit,
        f"The tally has {size:,} bins, over the size limit of {limit:,}. Tally fewer, or raise data.max_values.",
    )


def _described(score: Score) -> str:
    counts = ", ".join(
        f"{axis}: {n}" for axis, n in zip(score.edges, score.shape, strict=True) if n > 1
    )
    numbers = "".join(f"tally {label}, " for label in score.labels[1:])
    reason = binned.refusal(score)
    return f"{numbers}({counts})" + f", of no use, since {reason}" * bool(reason)


def _chosen(scores: Sequence[Score], wanted: str | None) -> Score:
    """A tally is named by a label, by a score, or by both. Of a flux and a density, the flux is taken."""
    require(scores, "It holds no tally. kinlearn needs a flux on a mesh, in bins of time.")
    by_label = [s for s in scores for label in s.labels if wanted in (label, f"{label}/{s.name}")]
    named = by_label or [score for score in scores if wanted in (None, score.name)]
    require(
        named, f"data.tally={wanted} is not in the file. It has {', '.join(s.key for s in scores)}."
    )
    usable = [score for score in named if not binned.refusal(score)]
    reasons = " ".join(
        f"{score.key} cannot be used, since {binned.refusal(score)}." for score in named
    )
    require(usable, f"{reasons} kinlearn needs a flux on a mesh, in bins of time.")
    fluxes = {score.labels for score in usable if score.quantity == "flux"}
    usable = [score for score in usable if score.quantity == "flux" or score.labels not in fluxes]
    labels = [score.labels[0] for score in usable]
    keys = (f"data.tally={s.labels[-1 if labels.count(s.labels[0]) > 1 else 0]}" for s in usable)
    require(not usable[1:], f"Several tallies could be used. Choose with {' or '.join(keys)}.")
    return usable[0]


def _from_scores(scores: Sequence[Score], options: ReadOptions) -> Dataset:
    score = _chosen(scores, options.tally)
    _require_within_limit(score.size, options)
    return binned.dataset_of(score)


def tallies_in(source: Source, options: ReadOptions) -> Contents | None:
    """None for an HDF5 file of another kind."""
    with opened(source) as file:
        if stored.is_stored(file):
            _require_within_limit(stored.size_of_stored(file), options)
            data = stored.read_stored(file)
            variables = {name: Variable(u, data.dims(name)) for name, u in data.fields.items()}
            return Contents(variables, attributes_of(file), tally=lambda options: data)
        if openmc.is_statepoint(file):
            scores = openmc.scores_in_statepoint(source, file)
        elif mcdc.is_mcdc(file):
            scores = mcdc.scores_in_mcdc(source, file)
        else:
            return None
    keys = [score.key for score in scores]
    variables = {
        f"{s.labels[-1]}/{s.name}" if keys.count(s.key) > 1 else s.key: Variable(_described(s))
        for s in scores
    }
    return Contents(variables, tally=lambda options: _from_scores(scores, options))


def _with_sampling(data: Dataset) -> Dataset:
    """So that any other model can fit a lone flux too."""
    assert data.tally
    variance, *others = data.tally.variances.values()
    plain = variance.any() and not (others or data.grid.kinetic)
    return replace(data, sampling=Sampling("tallies", variance)) if plain else data


def read_tally(contents: Contents, options: ReadOptions) -> Dataset:
    assert contents.tally
    for key in field_names(ReadOptions):
        value = getattr(options, key)
        given = any(value.values()) if isinstance(value, dict) else value is not None
        require(
            key in _OWN_KEYS or not given,
            f"A tally says itself what its bins are, so it takes no data.{key}. It takes data.{', data.'.join(_OWN_KEYS)}.",
        )
    with reading():
        data = contents.tally(options)
    if options.times:
        data = data.at(part.within("data.times", options.times, data.t, Variable(data.t)))
    (axis,), domain = data.grid.axes, options.domain or ()
    require(
        not domain or (len(domain) == 2 and domain[0] < domain[1] and np.isfinite(domain).all()),
        "data.domain takes the places of the two walls: [start,end].",
    )
    periodic = bool(options.periodic_axes([axis.name])[axis.name])
    grid = data.grid.with_axis(replace(axis, periodic=periodic))
    return _with_sampling(replace(data, grid=grid, domain=domain))
