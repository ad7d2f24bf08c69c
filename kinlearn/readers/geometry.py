"""Whether data is periodic along an axis.

A jump or a kink between the ends leaves a tail in the spectrum, with a known shape and phase. That is
looked for with a matched filter, against the spectrum of everything else.
"""

from collections.abc import Iterable, Mapping
from typing import NamedTuple

import numpy as np

from kinlearn.grids.grid import Array, evenly_spaced

Fields = Mapping[str, Array]

# A break counts from this many standard errors, and from this fraction of the field's spread.
_SIGMAS, _FLAT = 5.5, 1e-4
# Ends that seem to meet are no evidence where a jump of this many times the spread would go unseen.
_UNSEEN = 1.5
# Ends that were apart have met once a jump of this share of their values would show.
_CLOSE = 0.1
# The power of a mode is the mean over those within this factor of its wavenumber.
_BAND = 1.4
# From this many snapshots, a break's own noise can be told from its change in time.
_ENOUGH_SNAPSHOTS = 5
# Up to this many points, a kink cannot be told from the shortest waves of the signal.
_FEW_POINTS = 20
_FEWEST_LINES, _SAMPLES = 8, 60_000


class _Seam(NamedTuple):
    """Whether the ends do not meet, and the least jump between them that would have shown."""

    broken: bool
    resolution: float


def _smoothed(power: Array) -> Array:
    k, sums = np.arange(1, len(power) + 1), np.append(np.cumsum(power[::-1])[::-1], 0)
    low, high = (
        np.maximum(k / _BAND - 2, 0).astype(int),
        np.minimum(k * _BAND + 2, len(k)).astype(int),
    )
    return (sums[low] - sums[high]) / (high - low) + 1e-28 * sums[0] + 1e-290


def _seam(values: Array, spread: float) -> _Seam:
    """From some snapshots, of shape (t, lines, points)."""
    _, lines, count = values.shape
    s = (np.arange(count) + 0.5) / count - 0.5
    breaks = np.fft.rfft([s, count * s**2 / 2])[
        :, 1:
    ]  # of 1 in the value, and in the step between points
    rest = modes = np.fft.rfft(values.mean(axis=0))[:, 1:]
    for _ in range(3):
        filters = breaks.conj() / _smoothed(np.square(np.abs(rest)).mean(axis=0))
        information = (filters * breaks).real.sum(axis=1)
        sizes = (modes @ filters.T).real / information
        rest = modes - sizes @ breaks
    variances = 0.5 / information
    if len(values) >= _ENOUGH_SNAPSHOTS:  # blurred noise has a break of its own
        at_points = np.fft.irfft(np.pad(filters.conj(), ((0, 0), (1, 0))), count) * count / 2
        changes = np.square(np.diff(values @ at_points.T / information, 3, axis=0)).mean(axis=1)
        variances = np.maximum(variances, np.median(changes, axis=0) / 10 / len(values))
    # A jump of J leaves at least J / 2 in every mode, so the last one bounds it too.
    bound = _SIGMAS * float(np.sqrt(np.square(np.abs(modes[:, -1])).mean()))
    seen = np.minimum(
        np.square(sizes).mean(axis=0), [bound**2, np.inf if count > _FEW_POINTS else bound**2]
    )
    limit = np.maximum(variances * (2 + _SIGMAS**2 / lines**0.5), (_FLAT * spread) ** 2)
    return _Seam(
        bool((seen > limit).any()), min(_SIGMAS * float(np.sqrt(0.5 / information[0])), bound)
    )


def _has_healed(values: Array, spread: float) -> bool:
    """Whether the ends come to meet, although the field is far from flat there. A start that does not
    fit a periodic domain does that, and a wall does not."""
    late = values[np.linspace(2 * len(values) // 3, len(values) - 1, 4).astype(int)]
    size = float(np.sqrt(np.square(late[..., 0] - late.mean(axis=-1)).mean()))
    seams = (_seam(snapshot[None], spread) for snapshot in late)
    close = (
        _CLOSE * min(values.shape[1], _FEWEST_LINES) ** 0.5
    )  # each line is a further coincidence
    return size > spread / 2 and all(not s.broken and s.resolution < close * size for s in seams)


def _smooth_across_ends(fields: Iterable[Array]) -> bool:
    """Judged on thirds of the record, since a wall may be reached only late."""
    shown = False
    for values in fields:
        spread = float(values[:: 1 + len(values) // 4].std())
        seams = (
            [_seam(part, spread) for part in np.array_split(values, min(len(values), 3))]
            if spread
            else []
        )
        if any(seam.broken for seam in seams) and (
            seams[-1].broken or not _has_healed(values, spread)
        ):
            return False
        shown |= min((seam.resolution for seam in seams), default=0) <= _UNSEEN * spread
    return shown


def _lines(values: Array, axis: int) -> Array:
    """Some of the lines along an axis, of shape (t, lines, points)."""
    moved = np.moveaxis(values[:, None], axis, -1)
    count = int(np.prod(moved.shape[1:-1]))
    most = max(_FEWEST_LINES, _SAMPLES // (len(values) * moved.shape[-1]))
    if count <= most and axis == -1:
        return moved.reshape(len(values), count, -1)
    chosen = np.unique(np.linspace(0, count - 1, most).astype(int))
    return np.moveaxis(moved, 0, -2)[np.unravel_index(chosen, moved.shape[1:-1])].swapaxes(0, 1)


def periodicity(x: Array, fields: Fields, axis: int, stated: bool | None) -> tuple[bool, bool]:
    """Whether the fields are periodic along an axis, counted from the last, and whether its last
    point then repeats its first."""
    if stated is False or not evenly_spaced(x):
        return False, False
    fields = {name: _lines(u, axis) for name, u in fields.items()}
    whole = _smooth_across_ends(fields.values())
    # Ends that are flat, or that hold one value as at two walls, do not show a repeated point.
    moving = any(np.ptp(u[..., 0]) and (u[..., 1] != u[..., 0]).any() for u in fields.values())
    equal = moving and all(
        np.abs(u[..., -1] - u[..., 0]).max() <= 1e-3 * np.abs(u[..., 1] - u[..., 0]).max()
        for u in fields.values()
    )
    repeated = (equal or not whole) and (
        bool(equal and stated)
        or (len(x) > 6 and _smooth_across_ends(u[..., :-1] for u in fields.values()))
    )
    return bool(stated or repeated or whole), repeated
