"""The noise's correlation along time and along each space axis, taken to be a product of these.

Differences in time remove the signal and keep the correlation in space, and the other way round.
Any signal that is left shrinks as their order rises, which tells it from noise.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg import cholesky_banded, solve_banded

from kinlearn.data.noise.differences import applied, difference_matrix, mean_square
from kinlearn.grids.grid import Array

# Patches of up to this many points each way are sampled, with this many values in all.
_PATCH, _SAMPLES = 56, 40_000
# Differences of these orders are tried, each beside those that are this many orders lower.
_ORDERS, _GAP = (8, 12, 18), 3
# The longest correlation that can be told from signal, and that of rounding, which is known to be there.
_LONGEST, _LONGEST_ROUNDED = 10.0, 60.0
# The radians for each step that those differences respond to.
_HIGH = 0.8 * np.pi
# A correlation between neighbours counts from this size, and from this many standard errors.
_WEAKEST, _SIGMAS = 0.04, 4
# Noise keeps this share of its variance from the lower order to the higher, along one axis at least.
_LEVELLED = 0.12
# What keeps less than this share of its variance in high differences along both axes is a smooth solution's tail.
_ANALYTIC = 2e-4
# Differences of so few snapshots may hold any amount of signal. White noise keeps at least this share.
_SHORT, _WHITE = 10, 0.7
# Two estimates of the same thing agree within this factor.
_AGREEMENT = 1.5
# No frequency is trusted to have less than this share of the mean power: the model is crude there.
NUGGET = 0.05


@dataclass(frozen=True)
class Correlation:
    """share · exp(-(lag / length)^power) between points `lag` apart; the rest of the noise is white.

    A power of 2 is a Gaussian blur, and 1 an autoregression. `roughness` is the share of the variance
    that high differences keep.
    """

    share: float = 0.0
    length: float = 1.0
    power: float = 1.0
    roughness: float = 1.0

    def __bool__(self) -> bool:
        return bool(self.share)

    def at(self, lags: Array) -> Array:
        return np.where(lags, self.share * np.exp(-((np.abs(lags) / self.length) ** self.power)), 1)

    @cached_property
    def reach(self) -> int:
        """The last lag that matters."""
        return int(self.length * 7 ** (1 / self.power)) * bool(self)

    def spectrum(self, angles: Array) -> Array:
        """The power at these radians for each step, against that of white noise."""
        lags = np.arange(-self.reach, self.reach + 1)
        return np.maximum(np.cos(np.multiply.outer(angles, lags)) @ self.at(lags), 0)

    def _factor(self, count: int) -> Array:
        """The Cholesky factor of `count` values' correlation, as lower bands."""
        bands = (
            self.at(np.arange(min(self.reach + 1, count)))
            + NUGGET * np.eye(1, min(self.reach + 1, count))[0]
        )
        return cholesky_banded(np.repeat(bands[:, None], count, axis=1), lower=True)

    def on_white(self, weights: Array) -> Array:
        """From weights on this noise, along the last axis, to those on the white noise that it is made of."""
        count, found = weights.shape[-1], np.zeros_like(weights)
        for lag, band in enumerate(self._factor(count)):
            found[..., : count - lag] += weights[..., lag:] * band[: count - lag]
        return found

    def whitened(self, values: Array) -> Array:
        """Values along the first axis, filtered so that this noise in them is white."""
        bands, flat = self._factor(len(values)), values.reshape(len(values), -1)
        return solve_banded((len(bands) - 1, 0), bands, flat, check_finite=False).reshape(
            values.shape
        )

    @cached_property
    def whitened_share(self) -> float:
        """The variance that is left then: less than 1, where the filter is held back by the nugget."""
        power = self.spectrum(np.linspace(0, np.pi, 65))
        return float(np.mean(power / (power + NUGGET))) if self else 1.0

    @cached_property
    def dependence(self) -> float:
        """How many values tell as much about a variance as one independent value does."""
        return float(np.square(self.at(np.arange(-self.reach, self.reach + 1))).sum())


def _patches(values: Array, axis: int) -> tuple[Array, Array, Array]:
    """Patches of shape (patches, t, x) along time and this axis, and the indices of the first's points."""
    moved = np.moveaxis(values[:, None], (0, axis), (-2, -1))
    shape = [n if n < 1.5 * _PATCH else _PATCH for n in moved.shape[-2:]]
    runs = np.lib.stride_tricks.sliding_window_view(moved, shape, axis=(-2, -1))
    starts = [
        np.linspace(0, n - m, round(n / m), dtype=int)
        for n, m in zip(moved.shape[-2:], shape, strict=True)
    ]
    counts = (*moved.shape[:-2], *map(len, starts))
    total = int(np.prod(counts))
    chosen = np.random.default_rng(0).choice(
        total, min(total, 1 + _SAMPLES // (shape[0] * shape[1])), replace=False
    )
    *others, first, second = np.unravel_index(chosen, counts)
    times, places = starts[0][first], starts[1][second]
    return (
        runs[(*others, times, places)],
        times[:, None] + np.arange(shape[0]),
        places[:, None] + np.arange(shape[1]),
    )


def _differenced(patches: Array, points: Array, order: int, axis: int) -> Array:
    """`points` has those of each patch."""
    steps = np.diff(points, axis=1)
    if np.ptp(steps) <= 1e-6 * steps.mean():
        return applied(difference_matrix(points[0], order), patches, axis)
    pairs = zip(points, patches, strict=True)
    return np.array([applied(difference_matrix(p, order), u, axis - 1) for p, u in pairs])


def _quiet(detail: Array) -> Array:
    """Weights that discount the places where signal is left, such as fronts and the first snapshots."""
    from scipy.ndimage import uniform_filter

    local = uniform_filter(np.square(np.nan_to_num(detail)), (1, 5, 15)) + 1e-300
    usual = 3 * np.quantile(local.ravel()[::7], 0.7)
    return usual / np.maximum(local, usual)


def _autocorrelation(detail: Array, lags: int) -> Array:
    """Along the last axis, for the lags 1 to `lags`."""
    known, values = ~np.isnan(detail), np.nan_to_num(detail)
    size, found = mean_square(detail) or np.inf, np.zeros(lags)
    for lag in range(1, lags + 1):
        pairs = np.count_nonzero(known[..., lag:] & known[..., :-lag])
        found[lag - 1] = np.einsum("pij,pij->", values[..., lag:], values[..., :-lag]) / max(
            pairs, 1
        )
    return found / size


def _fitted(seen: Array, longest: float) -> Correlation:
    lags, best = np.arange(1, len(seen) + 1), (np.inf, Correlation())
    lengths = np.geomspace(0.5, longest, 120)
    for power in 1, 1.25, 1.5, 1.75, 2:
        shapes = np.exp(-((lags / lengths[:, None]) ** power))
        # The first lags are known best, since their errors grow together.
        shares = np.clip(
            (shapes / lags) @ seen / (np.square(shapes) @ (1 / lags)), -0.5 / shapes.sum(axis=1), 1
        )
        misfits = np.square(shares[:, None] * shapes - seen) @ (1 / lags)
        if misfits[index := misfits.argmin()] < best[0]:
            best = (
                misfits[index],
                Correlation(float(shares[index]), float(lengths[index]), power),
            )
    return best[1]


class _Estimate(NamedTuple):
    """The correlation along one axis, and the variance and the levelling of differences across it."""

    correlation: Correlation
    variance: float
    levelled: bool


def _estimate(patches: Array, across: Array, along: Array, longest: float) -> _Estimate:
    """Along the last axis of the patches, from the lowest differences across it that hold only noise."""
    first = None
    for wanted in _ORDERS:
        order = min(wanted, across.shape[1] - 1)
        if first and 2 * order > across.shape[1]:
            break
        high, lower = _differenced(patches, across, order, 1), max(order - _GAP, (order + 1) // 2)
        count = np.count_nonzero(~np.isnan(high[..., 1:] + high[..., :-1])) / np.sqrt(1 + order)
        least = max(_WEAKEST, _SIGMAS / np.sqrt(count + 1))
        if lower == order or abs(_autocorrelation(high, 1)[0]) < least:
            return _Estimate(Correlation(), mean_square(high), True)
        low, weights = _differenced(patches, across, lower, 1), _quiet(high)
        rough = _differenced(high, along, _ORDERS[0], 2)
        high, low = high * weights, low * _quiet(low)
        seen = _autocorrelation(high, min(int(2 * longest), high.shape[2] // 2))
        found = _Estimate(
            Correlation(), mean_square(high), mean_square(high) > _LEVELLED * mean_square(low)
        )
        if abs(seen[0]) < least:
            return found
        if 1 - _autocorrelation(low, 1)[0] > (1 - seen[0]) / (_AGREEMENT + 2 * least):
            model, centre = _fitted(seen, longest), (high.shape[2] - rough.shape[2]) // 2
            roughness = (
                mean_square(rough * weights[..., centre : centre + rough.shape[2]]) / found.variance
            )
            if (
                np.count_nonzero(~np.isnan(rough)) < rough.size / 4
            ):  # gaps leave too few to measure it
                roughness = float(model.spectrum(np.array(_HIGH)))
            found = found._replace(correlation=replace(model, roughness=max(roughness, 1e-12)))
            if found.levelled:
                return found
        first = first if first and first.correlation else found
    assert first
    return first


def correlations(
    values: Array, t: Array, points: Array, axis: int, rounded: bool
) -> tuple[Correlation, Correlation]:
    """That in time, and that along a space axis with these points, counted from the last."""
    patches, times, places = _patches(values, axis)
    longest = _LONGEST_ROUNDED if rounded else _LONGEST
    in_space = _estimate(patches, t[times], points[places], longest)
    in_time = _estimate(patches.swapaxes(1, 2), points[places], t[times], longest)
    if rounded:
        return in_time.correlation, in_space.correlation
    if len(t) <= _SHORT and in_space.correlation:
        high, low = (
            mean_square(_differenced(patches, points[places], _ORDERS[0] - n, 2)) for n in (0, _GAP)
        )
        if high > _WHITE * low:  # the shortest waves are white, so the rest may be signal
            in_space = in_space._replace(correlation=Correlation())

    def believed(one: _Estimate, other: _Estimate) -> Correlation:
        """Not if its differences hold more than all the noise that the other's imply."""
        kept = one.correlation.spectrum(np.array(_HIGH))
        within = one.variance * kept <= _AGREEMENT**2 * other.variance
        smooth = one.correlation.length >= _LONGEST
        return (
            one.correlation
            if one.levelled or (other.levelled and within and not smooth)
            else Correlation()
        )

    both = believed(in_time, in_space), believed(in_space, in_time)
    return (
        both if max(one.roughness for one in both) > _ANALYTIC else (Correlation(), Correlation())
    )
