"""The noise of an observation of transport: that of histories where particles were counted, and otherwise a detector's."""

from dataclasses import replace
from math import prod
from typing import NamedTuple

import numpy as np
from scipy import sparse

from kinlearn.data.observation.bins import Bins
from kinlearn.data.observation.transport import Seen
from kinlearn.equations.arrangement import Arrangement
from kinlearn.equations.medium import Medium
from kinlearn.errors import FitError
from kinlearn.grids.elements import Spans
from kinlearn.grids.grid import GEOMETRIES, Array
from kinlearn.likelihood.objective import Block
from kinlearn.noise.histories import Independent, Tallied, one_score, separable
from kinlearn.solvers.media.histories import histories

# At most this many histories are followed, with about this many events in all.
_HISTORIES, _EVENTS = 32_000, 6e6
# The noise of a denser medium is that of one with this many collisions in a history, and with the same diffusivity.
_MOST_COLLISIONS = 300
# The factor to which the variance of a tally is known.
_DOUBT = 1.1
# A snapshot of particles is a bin in time of this share of a step.
_INSTANT = 1e-3
# No field is trusted beyond this share of its spread, relative to the others.
_QUIETEST = 1e-4


class Weighed(NamedTuple):
    noise: Tallied | Independent
    block: Block


def in_rows(values: Array) -> Array:
    """In the order of the residual: of shape (t, rows), with the rows from left to right."""
    return np.moveaxis(values, -1, 1).reshape(len(values), -1)


def _flat(values: Array) -> Array:
    return in_rows(values).ravel()


def _variances(seen: Seen) -> Array | None:
    """Those of particles that were counted in bins. They are 0 if only the number of histories is known."""
    data = seen.data
    if data.tally and (data.tally.histories or any(u.any() for u in data.tally.variances.values())):
        return seen.stacked(data.tally.variances)
    if data.sampling and len(data.fields) == 1 and seen.bins.x.widths.any():
        return seen.stacked(dict.fromkeys(data.fields, data.sampling.variance))
    return None


def _energy(seen: Seen, noise: Tallied | Independent) -> float:
    """What there is to explain is the data's change in time."""
    change = np.nan_to_num(seen.values - np.nanmean(seen.values, axis=0))
    return float(np.square(noise.whitened(_flat(change)[None, None, :, None], slice(None))).sum())


def _of_tally(seen: Seen, noise: Tallied) -> Weighed:
    block = Block(
        seen.names[0],
        noise.squares,
        1.0,
        _energy(seen, noise),
        _DOUBT,
        inflation=noise.inflation,
        tallied=True,
    )
    return Weighed(noise, block)


def _of_detector(seen: Seen, errors: Array | float) -> Weighed:
    """Correlation between neighbours widens the error bars. What the solver's errors could explain does not count."""
    data = seen.data.repaired
    levels = {
        name: max(model.level, _QUIETEST * (data.spread[name] or 1.0))
        for name, model in data.models.items()
    }
    deviations, shares = {}, {}
    for name, model in data.models.items():
        deviations[name] = levels[name] * np.sqrt(
            np.maximum(model.variances(data.fields[name]), 0.1)
        )
        deviations[name].flat[model.unseen] = np.inf
        shares[name] = (model.level / levels[name]) ** 2 * np.isfinite(deviations[name])
    noise = Independent(_flat(seen.stacked(deviations)))
    rows = float(np.isfinite(noise.deviations).sum())
    axes = ("t", "v", *data.grid.names)
    powers = (
        prod(float(model.along(a).spectrum(np.zeros(()))) for a in axes)
        for model in data.models.values()
    )
    block = Block(
        seen.names[0],
        energy=_energy(seen, noise),
        rows=rows,
        noise=float(seen.stacked(shares).sum() / rows),
        doubt=max(model.doubt for model in data.models.values()),
        inflation=max(1.0, *powers),
    )
    unresolved = float(np.square(errors / seen.stacked(deviations)).sum())
    return Weighed(noise, replace(block, masked=True, tolerance=(unresolved / block.energy) ** 0.5))


def _with_durations(bins: Bins) -> Bins:
    t = bins.t
    return (
        bins
        if t.widths.any()
        else bins._replace(t=Spans(t.lower, t.lower + _INSTANT * np.diff(t.lower).min()))
    )


def first(seen: Seen, geometry: str) -> Weighed:
    """Before any fit, a bin is expected to hold the mean of its neighbours."""
    from scipy.ndimage import uniform_filter

    if (variances := _variances(seen)) is None:
        return _of_detector(seen, 0.0)
    values = np.maximum(np.nan_to_num(seen.values), 0)
    sizes = _with_durations(seen.bins).sizes(GEOMETRIES[geometry])
    if variances.any():
        score = one_score(values, variances, sizes)
    else:
        assert seen.data.tally
        score = (
            (values * sizes).sum(axis=(2, 3), keepdims=True).max(axis=0)
            / sizes
            / seen.data.tally.histories
        )
    means = np.maximum(uniform_filter(values, 3, mode="nearest", axes=(0, 3)), 0)
    peaks = np.where(np.isnan(seen.values), np.inf, values.max(axis=(2, 3), keepdims=True))
    return _of_tally(seen, Tallied.first(_flat(means), _flat(score), _flat(peaks)))


def _thinned(medium: Medium, duration: float) -> tuple[Medium, float]:
    """A medium that spreads particles alike with fewer collisions, and about how many those are."""
    within = np.einsum("kgg->kg", medium.scattering[:, 0])
    removal = np.maximum(medium.total - within, 0)
    collisions = np.max(np.maximum(within, 0) / (removal + 1 / (medium.speeds * duration)), axis=0)
    factors = np.sqrt(np.maximum(collisions / _MOST_COLLISIONS, 1))
    scaling = np.where(np.eye(medium.groups), 1 / factors[:, None], factors[:, None])
    thinned = Medium(
        medium.speeds / factors,
        medium.scattering * scaling,
        medium.absorption * factors,
        medium.interfaces,
    )
    return thinned, float(np.minimum(collisions, _MOST_COLLISIONS).sum())


def _simulated(seen: Seen, medium: Medium, setup: Arrangement, bins: Bins) -> sparse.csr_array:
    thinned, collisions = _thinned(medium, bins.t.upper[-1] - setup.origin)
    events = collisions + len(bins.t.lower) + len(bins.x.lower)
    at_collisions = bool(seen.data.tally and seen.data.tally.at_collisions)
    scores = histories(
        thinned, setup, bins, int(min(_HISTORIES, _EVENTS / events)), 0, at_collisions
    )
    if not scores.nnz:
        raise FitError(
            "The best fit has no particles in the tally's bins. Check the start, the source and the walls."
        )
    ratios = (medium.speeds / thinned.speeds)[:, None, None] ** bins.flux * np.ones(
        bins.shape(medium.groups)
    )
    return sparse.csr_array(scores.multiply(ratios.ravel()))


def fitted(
    seen: Seen, medium: Medium, setup: Arrangement, solution: Array, errors: Array, doubts: Array
) -> Weighed:
    """A variance that followed the data would favour the bins that happen to be low, so it follows the solution.

    `errors` are the solution's own, and `doubts` those of its changes with θ.
    """
    if (variances := _variances(seen)) is None:
        return _of_detector(seen, errors)
    bins, values = _with_durations(seen.bins), np.maximum(np.nan_to_num(seen.values), 0)
    sizes, scores = bins.sizes(setup.power), _simulated(seen, medium, setup, bins)
    mean = scores.mean(axis=0).reshape(values.shape)
    score = one_score(mean, scores.power(2).mean(axis=0).reshape(values.shape) - mean**2, sizes)
    if variances.any():
        expected = score * values * (variances > 0)
        scale = separable(variances * sizes**2, expected * sizes**2, smooth=True)
    else:
        assert seen.data.tally
        scale = np.full(values.shape, 1 / seen.data.tally.histories)
    order = _flat(np.arange(values.size).reshape(values.shape))
    sample = sparse.csr_array(scores.multiply(np.sqrt(scale).ravel()))[:, order]
    means = np.maximum(solution, values / 2)  # where the fit is far too low
    unsure = np.where(np.isnan(seen.values), np.inf, np.hypot(errors, doubts))
    return _of_tally(seen, Tallied.of(_flat(means), _flat(scale * score), _flat(unsure), sample))
