"""A field's noise: data = solution + level · scale · (white noise, smoothed along each axis)."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from math import prod
from typing import NamedTuple

import numpy as np

from kinlearn.data.noise import variance
from kinlearn.data.noise.correlation import Correlation, correlations
from kinlearn.data.noise.differences import lines
from kinlearn.data.noise.gaps import Filled, filled
from kinlearn.data.noise.outliers import outliers
from kinlearn.grids.grid import Array, Grid, Indices

# Below this share of a field's range, its noise is round-off or a solver's, and is not looked into.
_NEGLIGIBLE = 1e-5
# Along one axis at least, differences keep this share of the level of any noise that can be recognised.
_SMOOTHEST = 0.05
# No value is an outlier by less than this share of the range.
_SMALLEST_OUTLIER, _MOST_PASSES = 1e-4, 3
# The variance that a fit sees may be this many times the estimate: for white noise, for noise with
# more to estimate, and for rounding, whose errors are coherent wherever the field changes slowly.
_DOUBT = {"white": 1.2, "other": 1.7, "rounded": 8.0}
_ON_PLATEAUS = 4


@dataclass(frozen=True, eq=False)
class Noise:
    """`level` is the rms of the noise. `scale`, if it is uneven, has the factor for each value; beside
    a gap, that includes what the value lends to it.

    `correlations` go by the axis's name. `law` has the shares of the variance that are constant, and
    that grow as |u| and as u². `outliers` are flat indices, and `missing` a count. `unseen` has the indices of both, and
    `wide_gaps` says that some are too far from any value to be interpolated. `plateaus` is the share of
    rounded values that equal the next, both in time and in space. `source` is its cause, if that is known.
    """

    level: float
    correlations: Mapping[str, Correlation] = field(default_factory=dict)
    scale: Array | None = None
    law: tuple[float, ...] = (1.0, 0.0, 0.0)
    step: float = 0.0
    outliers: Indices = field(default_factory=lambda: np.arange(0))
    missing: int = 0
    heavy_tails: bool = False
    plateaus: float = 0.0
    source: str = ""
    unseen: Indices = field(default_factory=lambda: np.arange(0))
    wide_gaps: bool = False

    def along(self, axis: str) -> Correlation:
        return self.correlations.get(axis, Correlation())

    @cached_property
    def variance(self) -> float:
        """The mean variance that a smooth test function sees, were the noise uncorrelated."""
        if self.scale is None:
            return self.level**2
        return self.level**2 * float(np.mean([np.square(part).mean() for part in self.scale]))

    @property
    def rounded(self) -> bool:
        """Whether rounding is most of the noise."""
        return self.step**2 / 12 > self.level**2 / 1.5

    @property
    def white(self) -> bool:
        """Whether it is uncorrelated, and nearly even."""
        even = self.law[0] == 1 and self.variance <= 1.02 * self.level**2
        return even and not self.correlations and not self.rounded

    @property
    def uneven(self) -> bool:
        """Whether its variance differs so much between values that error bars have to allow for it."""
        return self.scale is not None and not self.white

    def local_variances(self, snapshot: int, shape: tuple[int, int]) -> Array:
        """That of each value of one snapshot, in the shape (rows, points)."""
        if self.scale is None:
            return np.full(shape, self.level**2)
        return np.square(self.level * self.scale[snapshot].reshape(shape).astype(float))

    @property
    def doubt(self) -> float:
        """The factor by which the variance may be underestimated."""
        return _DOUBT["rounded" if self.rounded else "white" if self.white else "other"]

    def variances(self, values: Array) -> Array:
        """That of each value of a field, over the mean, by the `law`."""
        sizes = (np.abs(values) ** power for power in range(len(self.law)))
        return np.asarray(
            sum(
                share * size / (size.mean() or 1)
                for share, size in zip(self.law, sizes, strict=True)
            )
        )

    def power(self, grid: Grid, waves: Indices) -> Array:
        """The variance in these Fourier modes, over the mean."""
        angles = 2 * np.pi * waves / grid.shape
        return np.prod(
            [self.along(n).spectrum(a) for n, a in zip(grid.names, angles.T, strict=True)], axis=0
        )

    def mixed(self, matrix: Array) -> "Noise":
        """The noise of the field times this matrix over the velocities."""
        gains = np.square(matrix)
        mean = float(gains.sum(axis=1).mean())
        noise = replace(
            self,
            level=self.level * mean**0.5,
            step=self.step * mean**0.5,
            outliers=np.arange(0),
            unseen=np.arange(0),
            wide_gaps=False,
        )
        if self.scale is None:
            return noise
        scale = np.sqrt(
            np.einsum("av,tv...->ta...", gains / mean, np.square(self.scale)), dtype=np.float32
        )
        return replace(noise, scale=scale if len(matrix) > 1 else scale[:, 0])

    @property
    def inflation(self) -> float:
        """How much more than the variance a term may explain by chance. On a plateau, the error of
        rounding is a smooth function of the solution, as a term is."""
        return 1 + _ON_PLATEAUS * self.plateaus

    @property
    def dependence(self) -> float:
        return prod(correlation.dependence for correlation in self.correlations.values())

    def description(self, masked: bool = False) -> str:
        """In plain words. A correlation's length is the sum of the autocorrelation over all lags."""
        parts = [
            f"correlated over {c.spectrum(np.array(0.0)):.2g} {'snapshots' if axis == 't' else 'points in ' + axis}"
            if c.share > 0
            else f"anticorrelated between neighbours in {axis}"
            for axis, c in self.correlations.items()
        ]
        if self.source:
            parts.append(self.source)
        elif self.law[0] < 1:
            growth = (
                "growing with the signal",
                "growing with the root of the signal, as for counts",
                "in proportion to the signal",
            )
            parts.append(growth[int(np.argmax(self.law))])
        if self.rounded:
            parts.append(f"from rounding to steps of {self.step:.3g}")
        parts = [*(parts or ["white"]), *["with heavy tails"] * self.heavy_tails]
        if count := len(self.outliers):
            parts.append(f"{count:,} outlier{'s' * (count > 1)} set aside")
        if self.missing:
            treatment = "left out" if masked else "interpolated"
            parts.append(f"{self.missing:,} missing value{'s' * (self.missing > 1)} {treatment}")
        return "; ".join(parts)


def smooth_axes(t: Array, grid: Grid) -> dict[int, Array]:
    """The points along time (0) and the space axes, counted from the last."""
    return {0: t} | {i: axis.points for i, axis in enumerate(grid.axes, -len(grid.axes))}


def _estimate(values: Array, whole: Array, t: Array, grid: Grid, step: float, size: float) -> Noise:
    """From `values`, with NaN where they were set aside. `whole` has those filled."""
    axes = {axis: points for axis, points in smooth_axes(t, grid).items() if len(points) > 1}
    periodic = [i for i, axis in enumerate(grid.axes, -len(grid.axes)) if axis.periodic]
    found = dict.fromkeys(axes, Correlation())
    mean, best = variance.mean_variance(values, axes, found, periodic)
    plain = mean
    if len(t) > 2 and variance.roughest(values, axes) > (_NEGLIGIBLE * _SMOOTHEST * size) ** 2:
        for axis in range(-len(grid.axes), 0):
            found[0], found[axis] = correlations(values, t, axes[axis], axis, plain < step**2 / 8)
    if any(found.values()):
        mean, best = variance.mean_variance(values, axes, found, periodic)
    if not np.isfinite(mean):  # every difference met a gap
        return _estimate(whole, whole, t, grid, step, size)
    if mean <= (_NEGLIGIBLE * size) ** 2:
        return Noise(min(plain, mean) ** 0.5)
    named = {grid.names[axis] if axis else "t": c for axis, c in found.items() if c}
    noise = Noise(max(mean, step**2 / 12) ** 0.5, named, step=step)
    if noise.rounded:
        some = whole[..., :: 1 + whole.size // 200_000, :] if whole.ndim > 2 else whole
        same = (some[1:, ..., :-1] == some[:-1, ..., :-1]) & (
            some[:-1, ..., 1:] == some[:-1, ..., :-1]
        )
        return replace(noise, plateaus=float(same.mean()) if same.size else 0.0)
    if (law := variance.variance_law(values, axes[best], best)) is None:
        heavy = values is not whole and variance.has_heavy_tails(values, axes[best], best)
        return replace(noise, heavy_tails=heavy)
    local = variance.variances(law / found[best].roughness, whole)
    shares = [
        variance.variances(part, whole.ravel()[:: 1 + whole.size // 9973]).mean()
        for part in np.diag(law)
    ]
    return replace(
        noise,
        level=float(local.mean()) ** 0.5,
        scale=np.sqrt(local / local.mean(), dtype=np.float32),
        law=tuple(float(share / sum(shares)) for share in shares),
    )


class Mended(NamedTuple):
    """A field with its gaps and outliers interpolated. `trusted` has NaN in their places."""

    filled: Filled
    trusted: Array
    outliers: Indices

    @property
    def values(self) -> Array:
        return self.filled.values


def _extent(values: Array) -> float:
    return float(np.ptp(lines(values, 0, 10_000)))


def mended(values: Array, t: Array, grid: Grid) -> Mended:
    axes, found = smooth_axes(t, grid), np.arange(0)
    whole = filled(values, axes) if np.isnan(values.sum()) else Filled(values)
    least = max(2 * variance.rounding_step(values), _SMALLEST_OUTLIER * _extent(whole.values))
    for _ in range(_MOST_PASSES):  # one outlier may hide another
        wrong = outliers(whole.values, axes, least)
        if not len(wrong := wrong[~np.isnan(values.flat[wrong])]):
            break
        values, found = values if len(found) else values.copy(), np.union1d(found, wrong)
        values.flat[wrong] = np.nan
        del whole  # to make room for the next
        whole = filled(values, axes)
    return Mended(whole, values, found)


def noise_of(field: Mended, t: Array, grid: Grid) -> Noise:
    step, (values, scale, errors) = variance.rounding_step(field.trusted), field.filled
    noise = _estimate(field.trusted, values, t, grid, step, _extent(values))
    if scale is None:
        return noise
    scale = scale if noise.scale is None else scale * noise.scale
    if errors is not None and noise.level > _NEGLIGIBLE * _extent(values):
        scale = np.hypot(scale, errors / noise.level, dtype=np.float32)
    unseen = np.flatnonzero(np.isnan(field.trusted))
    missing = len(unseen) - len(field.outliers)
    return replace(
        noise,
        scale=scale,
        outliers=field.outliers,
        missing=missing,
        unseen=unseen,
        wide_gaps=errors is not None,
    )
