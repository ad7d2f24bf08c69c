"""Detail that the grid does not resolve, such as that of a young pulse. It counts as noise in its snapshot."""

from dataclasses import replace
from functools import partial

import numpy as np

from kinlearn.data.dataset import Dataset, Repaired
from kinlearn.equations.moments import moments_of
from kinlearn.equations.transport import by_moment
from kinlearn.grids.grid import Array, Axis

# The parameter of a Kaiser window that leaks less than 1e-7.
_TAPER = 18.0
# The shortest waves are this share of all. They count as signal from this many times their noise.
_SHORTEST, _ABOVE_NOISE = 1 / 5, 3.0
# The waves beyond the grid's, which fold onto its own, hold at most this many times their power.
_FOLDED = 4.0
# In a young snapshot, they have this many times their usual power, and this share of the spread at least.
_YOUNG, _SLIGHTEST = 10.0, 1e-5
# The noise is estimated from at least this many snapshots.
_FEWEST = 8


def spectrum(values: Array, axis: Axis, position: int) -> Array:
    """For each snapshot, the mean square of each wave along an axis, where white noise gives its variance."""
    taper = np.ones(len(axis)) if axis.periodic else np.kaiser(len(axis), _TAPER)
    lines = (np.moveaxis(u, position, -1).reshape(-1, len(axis)) for u in values)
    power = [np.square(np.abs(np.fft.rfft(u * taper))).mean(axis=0) for u in lines]
    return np.array(power) / np.square(taper).sum()


def _shortest(data: Repaired, name: str) -> tuple[Array, float]:
    """Each snapshot's power in the shortest waves along the roughest even axis, and its relative scatter under noise."""
    found, samples = np.zeros(len(data.t)), np.inf
    for position, axis in enumerate(data.grid.axes, -len(data.grid.axes)):
        if axis.uniform:
            count = max(2, int(_SHORTEST * len(axis) / 2))
            found = np.maximum(
                found, spectrum(data.fields[name], axis, position)[:, -count:].mean(axis=1)
            )
            samples = min(samples, count * data.grid.size / len(axis))
    return found, float(samples**-0.5)


def unresolved(data: Repaired, name: str) -> Array:
    """The variance that it amounts to in each snapshot. A front that shows later was there before."""
    (power, scatter), noise = _shortest(data, name), data.models[name]
    local = (
        1 if noise.scale is None else np.square(noise.scale).reshape(len(power), -1).mean(axis=1)
    )
    excess = np.maximum(power - _ABOVE_NOISE * (1 + 6 * scatter) * noise.level**2 * local, 0)
    return _FOLDED * np.maximum.accumulate(excess[::-1])[::-1]


def _beyond_youth(data: Dataset) -> Repaired:
    whole, density = data.repaired, next(iter(moments_of(data.fields, data.grid.names)))
    power = _shortest(whole, density)[0]
    young = int(
        np.argmin(power > max(_YOUNG * np.median(power), (_SLIGHTEST * whole.spread[density]) ** 2))
    )
    if not young or len(data.t) - young < _FEWEST:
        return whole
    rest, fields, models = data.at(slice(young, None)).repaired, {}, {}
    for name, noise in rest.models.items():
        first, scale = data.fields[name][:young], noise.scale
        fields[name] = np.concatenate(
            [np.where(np.isnan(first), whole.fields[name][:young], first), rest.fields[name]]
        )
        scale = None if scale is None else np.concatenate([scale[:1].repeat(young, axis=0), scale])
        models[name] = replace(noise, scale=scale, outliers=noise.outliers + first.size)
    return replace(whole, fields=fields, models=models)


def _of_particles(data: Dataset) -> Repaired:
    """A periodic list of positions has its sums in the place of its histogram, so that no detail folds onto them."""
    known, sums, shape = (
        data.with_known_noise(),
        data.sampling and data.sampling.sums,
        data.grid.shape,
    )
    if not sums or not data.grid.periodic:
        return known
    spectra = np.zeros((len(data.t), *shape[:-1], shape[-1] // 2 + 1), complex)
    spectra[(slice(None), *sums.waves.T)] = sums.values[:, 0] * np.sinc(sums.waves / shape).prod(
        axis=1
    )
    return replace(
        known,
        fields=dict.fromkeys(known.fields, np.fft.irfftn(spectra, shape, range(1, 1 + len(shape)))),
    )


def prepared(data: Dataset) -> Repaired:
    """The data as a fit takes it, with the density first and called `rho`. A young pulse would pass for outliers,
    or for noise that grows with the signal, so those are judged on the later snapshots."""
    repaired = (
        _of_particles(data)
        if data.sampling
        else data
        if isinstance(data, Repaired)
        else _beyond_youth(data)
    )
    return repaired.converted(partial(by_moment, grid=data.grid))
