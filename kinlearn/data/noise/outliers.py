"""Single values that their neighbours contradict, both in time and in space.

A front or a fast start is rough too, but so are the lines beside it. An outlier stands alone.
"""

import numpy as np
from scipy import sparse

from kinlearn.data.noise.differences import banded
from kinlearn.grids.grid import Array, Indices
from kinlearn.grids.interpolation import lagrange_weights, windows

# A value is compared with the polynomial through the others in a window this wide.
_WINDOW = 7
# It has to be this many standard deviations off. Gaussian noise hardly ever is, along both axes.
_SIGMAS = 4.5
# The standard deviation is taken from this many parallel lines. This quantile of |z| is 1.
_PARALLEL, _ONE_SIGMA = 17, 0.683
_VALUES_AT_ONCE = 2**16


def _errors(points: Array) -> sparse.csr_array:
    """From values to the errors of interpolating each, scaled to keep white noise's variance."""
    own, count = np.arange(len(points)), len(points)
    near = windows(own - _WINDOW // 2, _WINDOW, count)
    others = near[near != own[:, None]].reshape(count, -1)
    weights = np.column_stack([np.ones(count), -lagrange_weights(points[others] - points[:, None])])
    # Near an end, a polynomial of full degree would hardly see the value itself.
    for index in {*own[: _WINDOW // 2], *own[-(_WINDOW // 2) :]}:
        used = np.abs(others[index] - index) <= (min(index, count - 1 - index) or 2)
        weights[index, 1:] = 0
        weights[index, 1:][used] = -lagrange_weights(points[others[index, used]] - points[index])
    weights /= np.linalg.norm(weights, axis=1, keepdims=True)
    return banded(np.column_stack([own, others]), weights, len(points))


def _suspects(values: Array, in_time: sparse.csr_array, least: float) -> Indices:
    """The indices (t, line, x) of the values that stand out in time, more than a neighbour in x does."""
    count, _, size = values.shape
    flat, found = values.reshape(count, -1), []
    some = flat[:, :: 1 + flat.shape[1] // 97]
    limits = np.maximum(_SIGMAS * np.quantile(np.abs(in_time @ some), _ONE_SIGMA, axis=1), least)
    stride = max(1, _VALUES_AT_ONCE // flat.shape[1])
    for start in range(0, count, stride):
        errors = in_time[start : start + stride] @ flat
        errors = np.abs(errors, out=errors)
        high = np.flatnonzero(errors > limits[start : start + stride, None])
        beside = np.minimum(*(errors.take(high + side, mode="wrap") for side in (-1, 1)))
        found.append(high[errors.take(high) > 2 * beside] + start * flat.shape[1])
    return np.array(np.unravel_index(np.concatenate(found), values.shape))


def _stand_out(values: Array, errors: sparse.csr_array, where: Indices, least: float) -> Array:
    """Whether each value's error along the first axis is far beyond those beside it on the last."""
    along, line, across = where
    columns, weights = (a.reshape(len(values), -1)[along] for a in (errors.indices, errors.data))
    beside = windows(across - _PARALLEL // 2, _PARALLEL, values.shape[-1])
    near = values[columns[:, None], line[:, None, None], beside[..., None]]
    sizes = np.abs(np.einsum("npw,nw->np", near, weights))
    usual = np.quantile(sizes, _ONE_SIGMA, axis=1, method="lower")
    return sizes[beside == across[:, None]] > np.maximum(_SIGMAS * usual, least)


def outliers(values: Array, t: Array, x: Array, least: float) -> Indices:
    """The flat indices of the outliers, which are off by more than `least`. `x` is the last axis."""
    if len(t) < 2:
        return np.arange(0)
    values, in_time = values.reshape(len(t), -1, len(x)), _errors(t)
    suspects, found = _suspects(values, in_time, least), [np.arange(0)]
    for start in range(0, suspects.shape[1], stride := _VALUES_AT_ONCE // _PARALLEL):
        where = suspects[:, start : start + stride]
        where = where[:, _stand_out(values, in_time, where, least)]
        if where.size:
            where = where[:, _stand_out(values.T, _errors(x), where[::-1], least)]
        found.append(np.ravel_multi_index(tuple(where), values.shape))
    return np.concatenate(found)
