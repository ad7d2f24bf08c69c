"""Whether data is periodic, and whether g lies between the points of ρ."""

from collections.abc import Mapping

import numpy as np

from kinlearn.dataset.noise import roughness
from kinlearn.grid import Array, Grid, evenly_spaced
from kinlearn.interpolation import lagrange_weights, windows

Fields = Mapping[str, Array]

# Fields count as smooth across the ends up to this many times their roughness anywhere inside,
# or this fraction of their spread.
_AS_ROUGH, _FLAT = 3.0, 1e-4
_STRONG_MODES = 12


def _smooth_across_ends(values: Array) -> bool:
    # Means over time have less noise, and keep a jump between the ends.
    means = np.stack([block.mean(axis=0) for block in np.array_split(values, min(len(values), 3))])
    for lines in values[:: max(1, len(values) // 8)], means:
        lines = lines.reshape(-1, values.shape[-1])
        wrapped = np.hstack([lines[:, -7:], lines, lines[:, :7]])
        rough = roughness(wrapped, np.arange(wrapped.shape[1], dtype=float))
        if rough[:7].max() > max(_AS_ROUGH * rough[7:-7].max(initial=0), _FLAT * lines.std()):
            return False
    return True


def periodicity(x: Array, fields: Fields, stated: bool | None) -> tuple[bool, bool]:
    """Whether the data is periodic, and whether its last point then repeats its first."""
    if stated is False or not evenly_spaced(x):
        return False, False
    whole = all(_smooth_across_ends(u) for u in fields.values())
    cut = all(_smooth_across_ends(u[..., :-1]) for u in fields.values())
    gaps = [
        (np.abs(u[..., -1] - u[..., 0]).max(), np.abs(u[..., 1] - u[..., 0]).max())
        for u in fields.values()
    ]
    equal = all(ends <= 1e-3 * step for ends, step in gaps) and any(step for _, step in gaps)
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
