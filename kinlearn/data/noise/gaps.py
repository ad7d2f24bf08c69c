"""Fill gaps with the values that make a field smoothest, in time and space together."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from scipy import sparse

from kinlearn.data.noise.differences import difference_matrix, lines, mean_square
from kinlearn.grids.grid import Array, Indices

_ORDERS, _SAMPLES = range(2, 7), 30_000
# Differences hold only noise once the next order leaves more than this share of them.
_LEVELLED = 0.7
# Scattered gaps take far fewer steps of conjugate gradients. Wide ones are solved for directly.
_MOST_STEPS = 400
# No difference counts for less than one over this against another, or the solve would lose its digits.
_MOST_DISCOUNT = 1e6


class Filled(NamedTuple):
    """`weights` says how much each value counts in a sum over the filled field: 0 in a gap, and more
    than 1 beside one."""

    values: Array
    weights: Array


def _roughness(values: Array, points: Array, axis: int) -> tuple[sparse.csr_array, float]:
    """DᵀD for the lowest differences D that remove the signal, and their typical mean square.

    Where they are larger than that, as in an initial layer, they count for less.
    """
    sample, best = lines(values, axis, _SAMPLES), None
    for order in _ORDERS:
        matrix = difference_matrix(points, order)
        squares = np.square(matrix @ sample)
        known = squares[~np.isnan(squares)]
        # Without the largest, which may be outliers.
        left = known[known <= np.quantile(known, 0.9)].mean() if known.size else np.inf
        if best and left >= _LEVELLED * best[1]:
            break
        best = matrix, left, squares
    assert best
    matrix, typical, squares = best
    local = np.ma.median(np.ma.masked_invalid(squares), axis=1).filled(0)
    excess = np.clip(local / (2 * typical + 1e-300), 1, _MOST_DISCOUNT)
    return sparse.csr_array(matrix.T @ sparse.diags_array(1 / excess) @ matrix), min(
        typical, mean_square(sample)
    )


def _rows(values: Array, gaps: Indices, axes: Mapping[int, Array]) -> sparse.csr_array:
    """The gaps' rows of Q, where uᵀ Q u sums the squared differences along the axes, each over its mean."""
    parts = {axis: _roughness(values, p, axis) for axis, p in axes.items() if len(p) > 2}
    # An axis along which nothing changes would leave no weight to the others.
    least = max(size for _, size in parts.values()) / _MOST_DISCOUNT or 1.0
    places, total = np.unravel_index(gaps, values.shape), sparse.csr_array((len(gaps), values.size))
    for axis, (matrix, size) in parts.items():
        part, stride = matrix[places[axis]].tocoo(), values.strides[axis] // values.itemsize
        columns = gaps[part.row] + stride * (part.col - places[axis][part.row])
        weights = part.data * least / max(size, least)
        total += sparse.csr_array((weights, (part.row, columns)), total.shape)
    return total


def _solved(matrix: sparse.csr_array, right: Array) -> Array:
    from scipy.sparse.linalg import cg, spsolve

    scaling = sparse.diags_array(1 / matrix.diagonal())
    found, failed = cg(matrix, right, rtol=1e-13, maxiter=_MOST_STEPS, M=scaling)
    return (
        spsolve(matrix + 1e-14 * sparse.diags_array(matrix.diagonal()), right) if failed else found
    )


def filled(values: Array, axes: Mapping[int, Array]) -> Filled:
    """The field without NaN. `axes` has the points of each axis along which it is smooth."""
    values = np.array(values, order="C")
    flat, gaps = values.reshape(-1), np.flatnonzero(np.isnan(values))
    rows, centre = _rows(values, gaps, axes), np.nanmean(values)
    among = rows[:, gaps]
    flat[gaps] = centre
    flat[gaps] -= _solved(among, rows @ (flat - centre))
    weights = 1 - rows.T @ _solved(among, np.ones(len(gaps)))
    return Filled(values, np.abs(weights, dtype=np.float32).reshape(values.shape))
