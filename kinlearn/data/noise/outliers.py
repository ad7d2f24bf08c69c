"""Single values that their neighbours contradict, both in time and in space.

A front or a fast start is rough too, but so are the lines beside it. An outlier stands alone.
"""

from collections.abc import Iterable, Mapping

import numpy as np
from scipy import sparse

from kinlearn.data.noise.differences import banded, lines
from kinlearn.grids.grid import Array, Indices
from kinlearn.grids.interpolation import lagrange_weights, windows

# A value is compared with the polynomial through the others in a window this wide.
_WINDOW = 7
# It has to be this many standard deviations off. Gaussian noise hardly ever is, along both axes.
_SIGMAS = 5
# The standard deviation is taken from this many parallel lines. The median of a standard normal |z|.
_PARALLEL, _MEDIAN = 21, 0.6745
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


def _limits(values: Array, errors: sparse.csr_array) -> Array:
    """The largest error that is usual at each place on the first axis."""
    sample = errors @ lines(values, 0, min(250 * len(values), 30_000))
    return (
        _SIGMAS * np.partition(np.abs(sample), middle := sample.shape[1] // 2)[:, middle] / _MEDIAN
    )


def _suspects(values: Array, in_time: sparse.csr_array, limits: Array) -> Indices:
    """The flat indices of the values that are off in time, more than a neighbour in x is."""
    flat, found = values.reshape(len(values), -1), []
    stride = max(1, _VALUES_AT_ONCE // flat.shape[1])
    for start in range(0, len(values), stride):
        errors = in_time[start : start + stride] @ flat
        errors = np.abs(errors, out=errors)
        high = np.flatnonzero(errors > limits[start : start + stride, None])
        beside = np.minimum(*(errors.take(high + side, mode="wrap") for side in (-1, 1)))
        found.append(high[errors.take(high) > 2 * beside] + start * flat.shape[1])
    return np.concatenate(found)


def _judged(values: Array, errors: sparse.csr_array, where: Indices, least: float) -> Array:
    """How clearly the error along the first axis marks each value.

    It is 0 where the error is like those beside it on the last axis, and 1 where it stands out. It is 2
    where the value is also a peak along its own axis, and 3 where it accounts for the errors around it.
    At an end, which has no peaks, a glaring error gets 1.5.
    """
    along, line, across = where
    columns, weights = (a.reshape(len(values), -1) for a in (errors.indices, errors.data))

    def at(rows: Indices, places: Indices) -> Array:
        return (values[columns[rows], line[:, None, None], places[..., None]] * weights[rows]).sum(
            axis=-1
        )

    beside = at(along[:, None], windows(across - _PARALLEL // 2, _PARALLEL, values.shape[-1]))
    rows = windows(along - _WINDOW // 2, _WINDOW, len(values))
    seen, shape = (
        at(rows, across[:, None]),
        (weights[rows] * (columns[rows] == along[:, None, None])).sum(axis=-1),
    )
    own = np.abs(seen[rows == along[:, None]])
    usual = np.median(np.abs(beside), axis=1) / _MEDIAN
    largest = 1.01 * own >= (np.abs(seen) * (np.abs(rows - along[:, None]) == 1)).max(axis=1)
    left = seen - shape * ((seen * shape).sum(axis=1) / np.square(shape).sum(axis=1))[:, None]
    depth = np.minimum(along, len(values) - 1 - along)
    alone = (depth >= _WINDOW // 2) & (
        _SIGMAS * np.linalg.norm(left, axis=1) < np.linalg.norm(seen, axis=1)
    )
    far, before, middle, after, beyond = (
        values[(along + step).clip(0, len(values) - 1), line, across] for step in range(-2, 3)
    )
    # A smooth peak is further from a straight line than from the polynomial, and a front has one side.
    sharp = own > 0.6 * np.abs((middle - (before + after) / 2) * shape[rows == along[:, None]])
    rise, fall = middle - 2 * before + far, middle - 2 * after + beyond
    peak = largest & (np.abs(rise + fall) > 2 * np.abs(rise - fall))
    inner, next_inner = np.where(along == depth, (after, beyond), (before, far))
    apart = largest & (np.abs(middle - inner) > 3 * np.abs(inner - next_inner))
    limit = np.maximum(_SIGMAS * usual, least)
    rank = np.where(
        depth > 1, sharp * np.where(alone, 3, 1 + peak), 1 + 0.5 * apart * (own > 3 * limit)
    )
    return rank * (own > limit)


def _is_source(values: Array, where: Indices) -> Array:
    """Whether each value is a pulse in the first snapshot: the second then has a peak in its place."""
    time, line, place = where
    beside = windows(place - _PARALLEL // 2, _PARALLEL, values.shape[-1])
    first, second = values[0, line[:, None], beside], values[1, line[:, None], beside]
    level = np.median(first, axis=1, keepdims=True)
    rise = (second - level) * np.sign(values[0, line, place][:, None] - level)
    own = rise[beside == place[:, None]]
    # It cannot have spread so far as to hold less than a part of the pulse.
    holds = _SIGMAS * rise.sum(axis=1) > np.abs(values[0, line, place] - level[:, 0])
    return (
        (time == 0) & (own > 0.98 * rise.max(axis=1)) & (own > rise[:, [0, -1]].min(axis=1)) & holds
    )


def _on_lines(values: Array, t: Array, x: Array, least: float) -> Indices:
    """The outliers as time and the last axis, `x`, show them."""
    if len(t) < 2:
        return np.arange(0)
    values, in_time, in_space = values.reshape(len(t), -1, len(x)), _errors(t), _errors(x)
    limits = np.maximum(_limits(values, in_time), least)
    usual = max(float(np.median(_limits(values.T, in_space))), least)

    def judged(flat: Indices, errors: sparse.csr_array, step: int, least: float) -> Array:
        """In time, or with a step of -1 in space."""
        if not len(flat):
            return flat
        pieces = np.array_split(flat, 1 + len(flat) * _PARALLEL * _WINDOW // _VALUES_AT_ONCE)
        places = (np.array(np.unravel_index(piece, values.shape))[::step] for piece in pieces)
        return np.concatenate(
            [_judged(values.T if step < 0 else values, errors, p, least) for p in places]
        )

    found = [_suspects(values, in_time, limits)]
    for index in np.flatnonzero(limits > 2 * usual):  # the field changes too fast for time to tell
        errors = np.abs(in_space @ values[index].T).T.ravel()
        peaks = (errors > usual) & (
            errors > 1.1 * np.minimum(np.roll(errors, 1), np.roll(errors, -1))
        )
        found.append(index * errors.size + np.flatnonzero(peaks))
    suspects = np.unique(np.concatenate(found))
    first, second = (
        judged(suspects, in_time, 1, float(np.median(limits))),
        judged(suspects, in_space, -1, usual),
    )
    # Where the errors of two outliers cross, the value is a peak along neither axis.
    wrong = suspects[(first * second >= 2) | (np.maximum(first, second) == 3)]
    return wrong[~_is_source(values, np.array(np.unravel_index(wrong, values.shape)))]


def _on_no_ridge(values: Array, flat: Indices, axes: Iterable[int]) -> Array:
    """Whether each value leaves the line between its neighbours alike along all these axes."""
    places, bends = np.unravel_index(flat, values.shape), []
    for axis in axes:
        inner = places[axis].clip(1, values.shape[axis] - 2)
        before, middle, after = (
            values[(*places[:axis], inner + step, *places[axis:][1:])] for step in (-1, 0, 1)
        )
        bends.append(np.abs(before - 2 * middle + after))
    return np.min(bends, axis=0) >= np.max(bends, axis=0) / 4


def _in_series(values: Array, t: Array, least: float) -> Indices:
    """With no space axis, a value stands alone if it accounts for the errors around it, and those further off are small."""
    from scipy.ndimage import maximum_filter1d, median_filter

    if len(t) < _PARALLEL:
        return np.arange(0)
    errors = np.abs(_errors(t) @ values.reshape(len(t), -1))
    usual = np.maximum(median_filter(errors, (2 * _PARALLEL, 1)), np.median(errors)) / _MEDIAN
    largest = errors == maximum_filter1d(errors, _WINDOW, axis=0)
    around = np.maximum(*(np.roll(errors, step, 0) for step in (-_WINDOW // 2, _WINDOW // 2 + 1)))
    wrong = largest & (errors > np.maximum(_SIGMAS * np.maximum(usual, around), least))
    wrong[: _WINDOW // 2] = wrong[-(_WINDOW // 2) :] = False  # there the errors are of low order
    return np.flatnonzero(wrong)


def outliers(values: Array, axes: Mapping[int, Array], least: float) -> Indices:
    """The flat indices of the outliers, which are off by more than `least`. `axes` has the points along
    time (0) and the space axes, counted from the last."""
    if len(axes) == 1:
        return _in_series(values, axes[0], least)
    wrong = _on_lines(values, axes[0], axes[-1], least)
    return wrong[_on_no_ridge(values, wrong, (axis for axis in axes if axis))]
