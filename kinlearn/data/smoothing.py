"""A smooth function through noisy values at any points: a penalised spline, as smooth as cross-validation finds best."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, reduce
from math import prod

import numpy as np
from scipy import sparse
from scipy.linalg import cho_solve_banded, cholesky_banded

from kinlearn.grids.grid import Array
from kinlearn.grids.mesh import as_rows

_DEGREE = 3
# The floating-point operations that one factorisation may take, for each thousand values.
_WORK = 1e8
# The weight of the penalty goes in these steps, between these powers of them.
_STEP, _POWERS = 10.0, (-7, 4)
# A penalty on first differences, with this share of the weight, keeps the spline level where there are no values.
_LEVEL = 1e-4
# Cross-validation tends to follow the noise, so each degree of freedom counts this much.
_CAUTION = 1.4
_PROBES = 4


def _basis(knots: Array, positions: Array) -> sparse.csr_array:
    """The B-splines at these positions. They go on for one interval beyond the knots, and are constant from there."""
    from scipy.interpolate import BSpline

    if knots[0] == knots[-1]:
        return sparse.csr_array(np.ones((len(positions), 1)))
    degree = np.count_nonzero(knots == knots[0]) - 1
    low, high = 2 * knots[0] - knots[degree + 1], 2 * knots[-1] - knots[-degree - 2]
    return BSpline.design_matrix(positions.clip(low, high), knots, degree, extrapolate=True)


def _knots(distinct: Array, count: int) -> Array:
    """For this many B-splines, with equally many of the distinct positions between any two."""
    degree = min(_DEGREE, count - 1)
    ranks = np.linspace(0, len(distinct) - 1, count - degree + 1)
    return np.pad(np.interp(ranks, np.arange(len(distinct)), distinct), degree, "edge")


def _counts(distinct: Sequence[Array], values: int) -> list[int]:
    """How many B-splines each axis gets: no more in all than there are values, and than can be afforded."""
    counts = [len(own) for own in distinct]

    def work() -> float:
        return prod(counts) * (_DEGREE * prod(counts[1:])) ** 2

    while prod(counts) > values or work() > _WORK * max(values / 1000, 10):
        if max(counts) <= _DEGREE + 1:
            break
        longest = int(np.argmax(counts))
        counts[longest] = int(0.9 * counts[longest])
    return counts


def _design(knots: Sequence[Array], places: Array) -> sparse.csr_array:
    count, size = len(places), 1
    columns, values = np.zeros((count, 1), dtype=int), np.ones((count, 1))
    for own, positions in zip(knots, places.T, strict=True):
        basis = _basis(own, positions)
        size *= basis.shape[1]
        columns = columns[:, :, None] * basis.shape[1] + basis.indices.reshape(count, 1, -1)
        values = values[:, :, None] * basis.data.reshape(count, 1, -1)
        columns, values = columns.reshape(count, -1), values.reshape(count, -1)
    return as_rows(columns, values, size)


def _roughness(counts: Sequence[int], axis: int) -> sparse.csr_array:
    """The Gram matrix of the third differences along one axis, and slightly of the first."""
    own = sparse.csr_array((counts[axis], counts[axis]))
    differences = sparse.eye_array(counts[axis], format="csr")
    for weight in (_LEVEL, 0, 1)[: counts[axis] - 1]:
        differences = differences[1:] - differences[:-1]
        own += weight * differences.T @ differences
    factors = [own if i == axis else sparse.eye_array(n) for i, n in enumerate(counts)]
    return sparse.csr_array(reduce(sparse.kron, factors))


def _lower_band(matrix: sparse.csr_array, width: int) -> Array:
    lower = sparse.tril(matrix, format="coo")
    band = np.zeros((width, matrix.shape[0]), order="F")
    band[lower.row - lower.col, lower.col] = lower.data
    return band


@dataclass(frozen=True, eq=False)
class Smooth:
    """`noise` is the rms of what the spline leaves of the values, corrected for its degrees of freedom."""

    knots: Sequence[Array]
    coefficients: Array
    noise: float

    def at(self, places: Array) -> Array:
        return np.asarray(_design(self.knots, places) @ self.coefficients.ravel())

    def on(self, lines: Sequence[Array]) -> Array:
        """At every combination of these points along the axes."""
        values = self.coefficients
        for knots, positions in zip(self.knots, lines, strict=True):
            along = _basis(knots, positions) @ values.reshape(len(values), -1)
            values = np.moveaxis(along.reshape(-1, *values.shape[1:]), 0, -1)
        return values


def smoothed(places: Array, values: Array) -> Smooth:
    """For places of shape (values, axes), with the time first. Time and space each have their own smoothness."""
    distinct = [np.unique(column) for column in places.T]
    counts = _counts(distinct, len(values))
    knots = [_knots(own, count) for own, count in zip(distinct, counts, strict=True)]
    design, mean = _design(knots, places), values.mean()
    normal = design.T @ design
    in_space = sum(_roughness(counts, axis) for axis in range(1, len(counts)))
    width = min(_DEGREE * sum(prod(counts[i + 1 :]) for i in range(len(counts))) + 1, prod(counts))
    own, *penalties = (_lower_band(m, width) for m in (normal, _roughness(counts, 0), in_space))
    probes = np.random.default_rng(0).choice([-1.0, 1.0], (len(values), _PROBES))
    right = design.T @ np.column_stack([values - mean, probes])

    @cache
    def tried(powers: tuple[int, int]) -> tuple[float, Smooth]:
        """The generalised cross-validation score, and the spline."""
        weights = normal.diagonal().mean() * _STEP ** np.array(powers, dtype=float)
        band = own + weights[0] * penalties[0] + weights[1] * penalties[1]
        band[0] *= 1 + 1e-13
        found = cho_solve_banded((cholesky_banded(band, lower=True), True), right)
        used = (found * right)[:, 1:].sum() / _PROBES / len(values)
        variance = np.square(design @ found[:, 0] + mean - values).mean()
        spline = Smooth(
            knots, found[:, 0].reshape(counts) + mean, (variance / max(1 - used, 1e-3)) ** 0.5
        )
        return variance / max(1 - used, 1e-3) ** (2 * _CAUTION), spline

    best = (-2, -2)
    while True:
        moves = np.clip(best + np.array([[0, 0], [1, 0], [-1, 0], [0, 1], [0, -1]]), *_POWERS)
        better = min(map(tuple, moves.tolist()), key=lambda powers: tried(powers)[0])
        if tried(better)[0] >= 0.99 * tried(best)[0]:
            return tried(best)[1]
        best = better
