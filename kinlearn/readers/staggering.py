"""Transport data on a line, whose g may lie between the points of ρ."""

import numpy as np

from kinlearn.errors import require
from kinlearn.grids.grid import Array, Grid, evenly_spaced
from kinlearn.grids.interpolation import lagrange_weights, windows

_STRONG_MODES = 12
# A measured shift of g within this many cells of a half or of none is taken to be that.
_SHIFT_TOLERANCE = 0.2
# A shift with a standard error of this many cells says nothing.
_VAGUE = 0.08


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
    window = np.ones(len(grid.x)) if grid.periodic else np.hanning(len(grid.x)) ** 2
    strong = np.argsort(-np.abs(np.fft.rfft(flux * window)).sum(axis=0))[:_STRONG_MODES]
    fields = slope, -grid.dx * _central(slope, grid), rho, np.ones((1, len(grid.x)))
    terms = np.stack(np.broadcast_arrays(*(np.fft.rfft(u * window)[:, strong] for u in fields)))
    integrals = np.cumsum((terms[:, 1:] + terms[:, :-1]) / 2 * np.diff(t)[:, None], axis=1)
    columns = np.concatenate([np.pad(integrals, ((0, 0), (1, 0), (0, 0))), terms[2:3]])
    modes = np.ascontiguousarray(columns - columns.mean(axis=1, keepdims=True))
    rows = modes.view(float).reshape(len(columns), -1).T
    norms = np.linalg.norm(rows, axis=0)
    if not norms[[0, 1, -1]].all():
        return None
    inverse = np.linalg.pinv(rows[:, :-1] / np.where(norms, norms, 1)[:-1], rcond=1e-9)
    scaled = inverse @ rows[:, -1]
    misfit = np.std(rows[:, -1] - rows[:, :-1] / np.where(norms, norms, 1)[:-1] @ scaled)
    unit = abs(scaled[0]) * norms[1] / norms[0]
    error = misfit * np.linalg.norm(inverse[1]) / (unit or np.nan)
    shift = float(scaled[1] / norms[1] / (scaled[0] / norms[0])) if error < _VAGUE else None
    # Correlated noise makes that error too small, so an odd shift has to be far more certain.
    odd = shift is not None and min(abs(shift), abs(abs(shift) - 0.5)) >= _SHIFT_TOLERANCE
    return None if odd and error > _VAGUE / 10 else shift


def resample(values: Array, points: Array, grid: Grid) -> Array:
    """Values given at `points`, along their last axis, at the grid's own points."""
    if grid.periodic and len(points) == len(grid.x) and evenly_spaced(points):
        shift = np.exp(1j * grid.wavenumbers * (grid.x[0] - points[0]))
        return np.fft.irfft(np.fft.rfft(values) * shift, len(points))
    near = windows(np.searchsorted(points, grid.x) - 3, 6, len(points))
    weights = lagrange_weights(points[near] - grid.x[:, None])
    return np.sum([values[..., i] * w for i, w in zip(near.T, weights.T, strict=True)], axis=0)


def unstaggered(
    grid: Grid, t: Array, g: Array, rho: Array, stated: bool | None
) -> tuple[Array | None, str]:
    """g on the points of ρ if it lies between them, and what was decided."""
    shift = None if stated is False else stagger(grid, t, g, rho)
    if not stated and (shift is None or abs(shift) < _SHIFT_TOLERANCE):
        unsure = shift is None and stated is None
        return None, "g is not staggered" + (
            ", as far as the data shows (see data.staggered)." if unsure else "."
        )
    if shift is not None and not stated:
        require(
            abs(abs(shift) - 0.5) < _SHIFT_TOLERANCE,
            f"g seems to lie {shift:.2f} cells from rho, which is neither 0 nor a half. "
            "Set data.staggered to true or false, or store g's own points as x_g.",
        )
    side = -1 if shift is not None and shift < -_SHIFT_TOLERANCE else 1
    moved = resample(g, grid.x + side * np.gradient(grid.x) / 2, grid)
    return (
        moved,
        f"g is staggered half a cell to the {'right' if side > 0 else 'left'}; moved onto the points of rho.",
    )
