"""High-order differences, which remove a smooth signal and leave the noise."""

from functools import lru_cache

import numpy as np
from scipy import sparse

from kinlearn.grids.grid import Array, Indices


def banded(columns: Indices, weights: Array, count: int) -> sparse.csr_array:
    """The matrix on `count` points whose rows have these weights in these columns."""
    starts = np.arange(0, columns.size + 1, columns.shape[1])
    return sparse.csr_array((weights.ravel(), columns.ravel(), starts), (len(columns), count))


def difference_matrix(points: Array, order: int) -> sparse.csr_array:
    """Divided differences of this order or the highest possible, scaled to keep white noise's variance."""
    return _difference_matrix(np.asarray(points, float).tobytes(), min(order, len(points) - 1))


@lru_cache(maxsize=4)
def _difference_matrix(axis: bytes, order: int) -> sparse.csr_array:
    """Every field and every estimate of its noise asks for the same few."""
    points = np.frombuffer(axis)
    columns = np.arange(len(points) - order)[:, None] + np.arange(order + 1)
    near = points[columns]
    gaps = (near[:, :, None] - near[:, None, :]) / np.ptp(near, axis=1)[:, None, None]
    weights = 1 / (gaps + np.eye(order + 1)).prod(axis=2)
    return banded(columns, weights / np.linalg.norm(weights, axis=1, keepdims=True), len(points))


def applied(matrix: sparse.csr_array, values: Array, axis: int) -> Array:
    moved = np.moveaxis(values, axis, 0)
    found = matrix @ moved.reshape(len(moved), -1)
    return np.moveaxis(found.reshape(-1, *moved.shape[1:]), 0, axis)


def mean_square(values: Array) -> float:
    """Of those that are not NaN, or infinite if all are."""
    known = values.ravel("K")
    known = known[~np.isnan(known)] if np.isnan(known.sum()) else known
    return float(known @ known / known.size) if known.size else np.inf


def lines(values: Array, axis: int, most: int) -> Array:
    """Lines along an axis with about `most` values in all, of shape (points, lines)."""
    moved = np.moveaxis(values, axis, 0)
    count, wanted = moved[0].size, max(8, most // len(moved))
    if count <= wanted:
        return moved.reshape(len(moved), -1)
    chosen = (
        np.arange(wanted) * (count / wanted)
        + np.random.default_rng(0).random(wanted) * (count // wanted)
    ).astype(int)
    return np.moveaxis(moved, 0, -1)[np.unravel_index(chosen, moved.shape[1:])].T
