"""Whether data is periodic, and whether g lies between the points of ρ."""

from collections.abc import Mapping

import numpy as np

from kinlearn.grid import Array, Grid, evenly_spaced
from kinlearn.interpolation import lagrange_weights, windows

Fields = Mapping[str, Array]

# A break between the ends counts from this many times the largest apparent one inside, this
# many times the noise, and this fraction of the field's spread.
_AS_ROUGH, _SIGMAS, _FLAT = 2.0, 4.0, 1e-4
_SMOOTH_DEGREE = 5
_STRONG_MODES = 12


def _break_filters(half: int) -> Array:
    """A jump and a kink between two runs of `half` points, less what a polynomial explains."""
    s = np.linspace(-1, 1, 2 * half)
    smooth = np.polynomial.legendre.legvander(s, _SMOOTH_DEGREE)
    return np.linalg.qr(np.column_stack([smooth, np.sign(s), np.abs(s)]))[0][:, -2:]


def _has_break(lines: Array, spread: float) -> bool:
    """Whether there is more of a jump or a kink between the ends than anywhere inside.

    Noise hides a kink from a few points, so ever wider runs of points are tried on noisy data.
    """
    half, noise = 4, None
    while half <= lines.shape[1] // 3:
        filters = _break_filters(half)
        across = np.hstack([lines[:, -half:], lines[:, :half]])
        runs = np.lib.stride_tricks.sliding_window_view(lines, 2 * half, axis=1)[:, :: half // 4]
        ends, inside = (np.sqrt(np.square(u @ filters).mean(axis=0)) for u in (across, runs))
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
    return not any(_has_break(np.atleast_2d(mean), float(np.std(thirds))) for mean in thirds)


def periodicity(x: Array, fields: Fields, stated: bool | None) -> tuple[bool, bool]:
    """Whether the data is periodic, and whether its last point then repeats its first."""
    if stated is False or not evenly_spaced(x):
        return False, False
    whole = all(_smooth_across_ends(u) for u in fields.values())
    cut = all(_smooth_across_ends(u[..., :-1]) for u in fields.values())
    # Ends that are flat, or that hold one value as at two walls, do not show a repeated point.
    moving = any(np.ptp(u[..., 0]) and (u[..., 1] != u[..., 0]).any() for u in fields.values())
    equal = moving and all(
        np.abs(u[..., -1] - u[..., 0]).max() <= 1e-3 * np.abs(u[..., 1] - u[..., 0]).max()
        for u in fields.values()
    )
    repeated = (equal or not whole) and (cut or bool(equal and stated))
    return bool(stated or repeated or whole), repeated


def _central(u: Array, grid: Grid) -> Array:
    if grid.periodic:
        return (np.roll(u, -1, axis=-1) - np.roll(u, 1, axis=-1)) / (2 * grid.dx)
    return np.gradient(u, grid.x, axis=-1)


def stagger(grid: Grid, t: Array, g: Array, rho: Array) -> float | None:
    """How many cells to the right of ρ the values of g lie, or None if the data cannot tell.

    Mass moves by the flux j = ⟨v g⟩, and a shift s of j adds a term -s ∂xx j to ∂x j. Symmetric
    discretisation errors add no such term.
    """
    assert grid.v is not None and grid.w is not None
    if len(t) < 3:
        return None
    flux = grid.w * grid.v @ g
    slope = _central(flux, grid)
    terms = np.stack([slope, -grid.dx * _central(slope, grid), rho, 1 + 0 * rho])
    integrals = np.cumsum((terms[:, 1:] + terms[:, :-1]) / 2 * np.diff(t)[:, None], axis=1)
    columns = np.concatenate([np.pad(integrals, ((0, 0), (1, 0), (0, 0))), rho[None]])
    window = np.ones(len(grid.x)) if grid.periodic else np.hanning(len(grid.x)) ** 2
    modes = np.fft.rfft((columns - columns.mean(axis=1, keepdims=True)) * window)
    strong = np.argsort(-np.abs(np.fft.rfft(flux * window)).sum(axis=0))[:_STRONG_MODES]
    rows = np.ascontiguousarray(modes[..., strong]).view(float).reshape(len(columns), -1).T
    norms = np.linalg.norm(rows, axis=0)
    if not norms[[0, 1, -1]].all():
        return None
    inverse = np.linalg.pinv(rows[:, :-1] / np.where(norms, norms, 1)[:-1], rcond=1e-9)
    scaled = inverse @ rows[:, -1]
    misfit = np.std(rows[:, -1] - rows[:, :-1] / np.where(norms, norms, 1)[:-1] @ scaled)
    unit = abs(scaled[0]) * norms[1] / norms[0]
    if not misfit * np.linalg.norm(inverse[1]) < 0.08 * unit:
        return None
    return float(scaled[1] / norms[1] / (scaled[0] / norms[0]))


def resample(values: Array, points: Array, grid: Grid) -> Array:
    """Values given at `points`, along their last axis, at the grid's own points."""
    if grid.periodic and len(points) == len(grid.x) and evenly_spaced(points):
        shift = np.exp(1j * grid.wavenumbers * (grid.x[0] - points[0]))
        return np.fft.irfft(np.fft.rfft(values) * shift, len(points))
    near = windows(np.searchsorted(points, grid.x) - 3, 6, len(points))
    weights = lagrange_weights(points[near] - grid.x[:, None])
    return np.sum([values[..., i] * w for i, w in zip(near.T, weights.T, strict=True)], axis=0)
