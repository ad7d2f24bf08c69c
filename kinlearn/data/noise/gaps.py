"""Fill gaps with the values that make a field smoothest, in time and space together."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from scipy import sparse

from kinlearn.data.noise.differences import difference_matrix, lines, mean_square
from kinlearn.grids.grid import Array, Indices

# The orders of the differences to choose from, and the one to take where gaps leave none to judge by.
_ORDERS, _BLIND_ORDER, _SAMPLES = range(2, 7), 3, 30_000
# Differences hold only noise once the next order leaves more than this share of them.
_LEVELLED = 0.7
# Scattered gaps take far fewer steps of conjugate gradients. Wide ones are solved for directly.
_MOST_STEPS = 2000
# No difference counts for less than one over this against another, or the solve would lose its digits.
_MOST_DISCOUNT = 1e6
# A test function varies over about this many values, so no more than these share an error.
_LARGEST_AREA = 50


class Filled(NamedTuple):
    """`weights` says how much each value counts in a sum over the filled field: 0 in a gap, and more
    than 1 beside one. `errors` is the white noise that the interpolation's own error amounts to, in wide gaps."""

    values: Array
    weights: Array | None = None
    errors: Array | None = None


def _roughness(
    values: Array, points: Array, axis: int, more: int
) -> tuple[sparse.csr_array, float]:
    """DᵀD for the lowest differences D that remove the signal, or `more` orders higher, and their typical mean square.

    Where they are larger than that, as in an initial layer, they count for less.
    """
    sample, best = lines(values, axis, _SAMPLES), None
    for order in _ORDERS:
        matrix = difference_matrix(points, order)
        squares = np.square(matrix @ sample)
        known = squares[~np.isnan(squares)]
        # Without the largest, which may be outliers.
        left = known[known <= np.quantile(known, 0.9)].mean() if known.size else np.inf
        if best and left >= _LEVELLED * best[1] and (best[1] < np.inf or order > _BLIND_ORDER):
            break
        best = order, left
    assert best
    matrix, typical = difference_matrix(points, best[0] + more), best[1]
    squares = np.square(matrix @ sample)
    local = np.ma.masked_invalid(squares).mean(axis=1).filled(0)
    excess = np.clip(local / (2 * typical + 1e-300), 1, _MOST_DISCOUNT)
    return sparse.csr_array(matrix.T @ sparse.diags_array(1 / excess) @ matrix), min(
        typical, mean_square(sample)
    )


def _rows(values: Array, gaps: Indices, axes: Mapping[int, Array], more: int) -> sparse.csr_array:
    """The gaps' rows of Q, where uᵀ Q u sums the squared differences along the axes, each over its mean."""
    parts = {axis: _roughness(values, p, axis, more) for axis, p in axes.items() if len(p) > 2}
    # An axis with a gap in every difference counts like the others.
    usual = min(size for _, size in parts.values())
    parts = {
        a: (m, size if size < np.inf else usual if usual < np.inf else 1.0)
        for a, (m, size) in parts.items()
    }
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
    found, failed = cg(matrix, right, rtol=1e-12, maxiter=_MOST_STEPS, M=scaling)
    return (
        spsolve(matrix + 1e-14 * sparse.diags_array(matrix.diagonal()), right) if failed else found
    )


class _Near(NamedTuple):
    """The gaps' `rows` of Q, with a column for each of the `places` that they reach, and their `block` among the gaps.
    Nothing in it is as large as the field."""

    places: Indices
    rows: sparse.csr_array
    block: sparse.csr_array


def _near(values: Array, gaps: Indices, axes: Mapping[int, Array], more: int) -> _Near:
    whole = _rows(values, gaps, axes, more)
    places = np.union1d(whole.indices, gaps)
    columns = np.searchsorted(places, whole.indices)
    rows = sparse.csr_array((whole.data, columns, whole.indptr), (len(gaps), len(places)))
    return _Near(places, rows, rows[:, np.searchsorted(places, gaps)])


def _fill(values: Array, near: _Near) -> Array:
    around = values.ravel()[near.places]
    centre = np.nanmean(around)
    return np.asarray(centre - _solved(near.block, near.rows @ np.nan_to_num(around - centre)))


def _areas(missing: Array, axes: Mapping[int, Array]) -> Array:
    """For each missing value, how many others around it share its error: none, unless the gap is wide
    along every axis."""
    from scipy import ndimage

    cube = np.ones(
        [3 if i in axes or i - missing.ndim in axes else 1 for i in range(missing.ndim)], bool
    )
    count = np.count_nonzero(missing)
    if count < cube.size or not (cores := ndimage.binary_erosion(missing, cube)).any():
        return np.zeros(count)
    joined = np.pad(cube, [(1, 1) if n == 1 else (0, 0) for n in cube.shape])
    labels = ndimage.label(ndimage.binary_dilation(cores, cube), joined)[0][missing]
    return np.minimum(np.bincount(labels)[labels] * (labels > 0), _LARGEST_AREA)


def filled(values: Array, axes: Mapping[int, Array]) -> Filled:
    """The field without NaN. `axes` has the points of each axis along which it is smooth."""
    values, missing = np.array(values, order="C"), np.isnan(values)
    gaps, errors = np.flatnonzero(missing), None
    near = _near(values, gaps, axes, 0)
    found = _fill(values, near)
    if (areas := _areas(missing, axes)).any():
        errors = np.zeros(values.shape)
        errors[missing] = np.abs(_fill(values, _near(values, gaps, axes, 1)) - found) * np.sqrt(
            areas
        )
    values[missing] = found
    weights = np.ones(values.shape, np.float32)
    weights.flat[near.places] = np.abs(1 - near.rows.T @ _solved(near.block, np.ones(len(gaps))))
    return Filled(values, weights, errors)
