"""The noise's variance: its mean, how it follows the signal, and the step that values were rounded to."""

from collections.abc import Mapping

import numpy as np

from kinlearn.data.noise.correlation import Correlation
from kinlearn.data.noise.differences import difference_matrix, lines, mean_square
from kinlearn.grids.grid import Array

# An eighth difference leaves round-off of any well-resolved signal.
_ORDER = 8
# Enough values to fix the variance within about 1.5 %.
_SAMPLES = 45_000
# Noise is at most this many times its typical estimate in time. More is a rough start, which fades.
_ABOVE_TYPICAL = 1.5
# An axis whose differences keep less than this share of the noise, against the best, is not used.
_TOO_SMOOTH = 0.3
# A variance counts as uneven once its own standard deviation is this share of its mean.
_UNEVEN = 0.25
# A squared difference beyond this many times its expectation is signal, or an outlier.
_TRIMMED = 16
# The excess kurtosis of differences from which tails count as heavy. The noise's own is five times that.
_HEAVY = 0.2


def _spectral_tail(sample: Array) -> float:
    return mean_square(np.abs(np.fft.rfft(sample, axis=0, norm="ortho")[3 * len(sample) // 8 :]))


def roughest(values: Array, axes: Mapping[int, Array]) -> float:
    """About the mean square of the differences along the axis where they are largest."""
    return max(
        mean_square(difference_matrix(p, _ORDER) @ lines(values, axis, _SAMPLES // 10))
        for axis, p in axes.items()
    )


def mean_variance(
    values: Array,
    axes: Mapping[int, Array],
    correlations: Mapping[int, Correlation],
    periodic: list[int],
) -> tuple[float, int]:
    """The variance, and the axis whose differences gave the lowest.

    Signal that an estimate cannot tell from noise adds to it, so the lowest is taken: from differences
    along each axis, and from the top quarter of a periodic spectrum.
    """
    best, found, others = max(correlations[axis].roughness for axis in axes), {}, []
    for axis, points in axes.items():
        if (kept := correlations[axis].roughness) < _TOO_SMOOTH * best:
            continue
        sample = lines(values, axis, _SAMPLES)
        detail = difference_matrix(points, _ORDER) @ (
            sample - np.nan_to_num(np.fmax.reduce(sample, axis=None))
        )
        found[axis] = mean_square(detail) / kept
        if not axis:
            known = np.maximum(np.count_nonzero(~np.isnan(detail), axis=1), 1)
            typical = np.median(np.nansum(np.square(detail), axis=1) / known)
            others.append(_ABOVE_TYPICAL**2 * typical / kept if known.min() > 1 else np.inf)
        if axis in periodic and not correlations[axis] and not np.isnan(sample).any():
            others.append(_spectral_tail(sample))
    return float(min(*found.values(), *others, np.inf)), min(found, key=found.__getitem__)


def _powers(values: Array) -> Array:
    return np.stack([np.ones_like(values), np.abs(values), np.square(values)], axis=-1)


def variance_law(values: Array, points: Array, axis: int) -> Array | None:
    """The numbers a, b, c ≥ 0 with which differences have the variance a + b |u| + c u², or None if it is even."""
    sample, matrix = lines(values, axis, _SAMPLES // 3), difference_matrix(points, _ORDER)
    squares = np.square(matrix @ sample).ravel()
    powers = _powers(matrix.power(2) @ sample).reshape(
        -1, 3
    )  # of local means, which hardly hold that noise
    squares, powers = squares[~np.isnan(squares)], powers[~np.isnan(squares)]
    if len(squares) < 100 or not squares.any() or not np.ptp(powers[:, 1]):
        return None
    # Fourth roots are nearly Gaussian, so this is a quick and robust test of any dependence.
    trend = np.corrcoef(np.sqrt(np.sqrt(squares)), powers[:, 1])[0, 1]
    if not trend > max(_UNEVEN / 4, 5 / np.sqrt(len(squares))):
        return None
    from scipy.optimize import nnls

    units, expected = powers.mean(axis=0), np.full(len(squares), 2 * np.quantile(squares, 0.9))
    for _ in range(8):  # a gamma regression, by reweighting
        weights = (squares < _TRIMMED * expected) / (expected + expected.mean() / 10)
        law = nnls(powers / units * weights[:, None], squares * weights)[0] / units
        if not law.any():
            return None
        expected = powers @ law
    return law if expected.std() > _UNEVEN * expected.mean() else None


def variances(law: Array, values: Array) -> Array:
    size = np.abs(values)
    return law[0] + size * (law[1] + law[2] * size)


def has_heavy_tails(values: Array, points: Array, axis: int) -> bool:
    """Whether large differences are more frequent than Gaussian noise would make them."""
    squares = np.square(difference_matrix(points, _ORDER) @ lines(values, axis, _SAMPLES // 3))
    squares = squares[~np.isnan(squares)]
    excess = mean_square(squares) / (squares.mean() ** 2 or np.inf) - 3 if squares.size else 0
    return bool(excess > max(_HEAVY, 30 / np.sqrt(squares.size + 1)))


def rounding_step(values: Array) -> float:
    """The spacing of the levels that all values lie on, or 0."""
    some = lines(values, 0, 4000).ravel()
    gaps = np.diff(np.unique(some[~np.isnan(some)]))
    if len(gaps) < 4 or gaps.min() < 1e-6 * gaps.sum():
        return 0.0
    multiples = np.sort(gaps / gaps.min())[: 3 * len(gaps) // 4]
    return float(gaps.min()) if np.abs(multiples - multiples.round()).max() < 0.05 else 0.0
