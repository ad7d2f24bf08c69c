"""Whether data is periodic along an axis."""

from collections.abc import Mapping
from functools import cache

import numpy as np

from kinlearn.grids.grid import Array, evenly_spaced

Fields = Mapping[str, Array]

# A break between the ends counts from this many times the largest apparent one inside, this
# many times the noise, and this fraction of the field's spread.
_AS_ROUGH, _SIGMAS, _FLAT = 2.0, 4.0, 1e-4
_SMOOTH_DEGREE = 5
# A break shows in the shortest waves. One that leaves less than this share of itself there is a
# resolved front that happens to lie between the ends.
_RESOLVED = 0.1
_MOST_LINES = 48


@cache
def _break_filters(half: int) -> Array:
    """A jump and a kink between two runs of `half` points, less what a polynomial explains."""
    s = np.linspace(-1, 1, 2 * half)
    smooth = np.polynomial.legendre.legvander(s, min(_SMOOTH_DEGREE, 2 * half - 3))
    return np.linalg.qr(np.column_stack([smooth, np.sign(s), np.abs(s)]))[0][:, -2:]


def _has_break(lines: Array, spread: float) -> bool:
    """Whether there is more of a jump or a kink between the ends than anywhere inside.

    Noise hides a kink from a few points, so ever wider runs of points are tried on noisy data.
    """
    spectrum = np.fft.rfft(lines)[:, min(3 * lines.shape[1] // 8, lines.shape[1] // 2 - 1) :]
    shortest = np.sqrt(np.square(np.abs(spectrum)).mean())
    half, noise = min(4, lines.shape[1] // 3), None
    while half <= lines.shape[1] // 3:
        filters = _break_filters(half)
        across = np.hstack([lines[:, -half:], lines[:, :half]])
        runs = np.lib.stride_tricks.sliding_window_view(lines, 2 * half, axis=1)[
            :, :: max(1, half // 4)
        ]
        ends, inside = (np.sqrt(np.square(u @ filters).mean(axis=0)) for u in (across, runs))
        if noise is None and shortest < _RESOLVED * ends.max():
            break
        noise = noise or float(np.sqrt(np.square(inside).mean()))
        if ends.max() <= _FLAT * spread:
            break
        if (ends > np.maximum(_AS_ROUGH * inside.max(axis=0), _SIGMAS * noise)).any():
            return True
        half *= 2
    return False


def _smooth_across_ends(values: Array) -> bool:
    """Judged on means over thirds of the record, since a wall may be reached only late."""
    thirds = [block.mean(axis=0) for block in np.array_split(values, min(len(values), 3))]
    spread = float(np.std(thirds))
    return not any(_has_break(mean, spread) for mean in thirds)


def _lines(values: Array, axis: int) -> Array:
    """Some of the lines along an axis, of shape (t, lines, points)."""
    moved = np.moveaxis(values[:, None], axis, -1)
    count = int(np.prod(moved.shape[1:-1]))
    if count <= _MOST_LINES and axis == -1:
        return moved.reshape(len(values), count, -1)
    chosen = np.unique(np.linspace(0, count - 1, _MOST_LINES).astype(int))
    return np.moveaxis(moved, 0, -2)[np.unravel_index(chosen, moved.shape[1:-1])].swapaxes(0, 1)


def periodicity(x: Array, fields: Fields, axis: int, stated: bool | None) -> tuple[bool, bool]:
    """Whether the fields are periodic along an axis, counted from the last, and whether its last
    point then repeats its first."""
    if stated is False or not evenly_spaced(x):
        return False, False
    fields = {name: _lines(u, axis) for name, u in fields.items()}
    whole = all(_smooth_across_ends(u) for u in fields.values())
    # Ends that are flat, or that hold one value as at two walls, do not show a repeated point.
    moving = any(np.ptp(u[..., 0]) and (u[..., 1] != u[..., 0]).any() for u in fields.values())
    equal = moving and all(
        np.abs(u[..., -1] - u[..., 0]).max() <= 1e-3 * np.abs(u[..., 1] - u[..., 0]).max()
        for u in fields.values()
    )
    repeated = (equal or not whole) and (
        bool(equal and stated)
        or (len(x) > 6 and all(_smooth_across_ends(u[..., :-1]) for u in fields.values()))
    )
    return bool(stated or repeated or whole), repeated
