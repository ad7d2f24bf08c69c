"""Stencils for derivatives in x."""

import numpy as np
from numpy.typing import NDArray

from kinlearn.grid import Array, Grid, Indices
from kinlearn.interpolation import lagrange_weights, windows

# Name: (order of accuracy, whether advection is biased upwind). Order 0 is spectral.
STENCILS = {
    "spectral": (0, False),
    **{f"central{order}": (order, False) for order in (2, 4, 6, 8)},
    **{f"upwind{order}": (order, True) for order in (1, 3, 5)},
}


def _offsets(stencil: str, derivative: int, wind: int) -> Indices:
    order = STENCILS[stencil][0]
    if wind:
        return np.sort(wind * np.arange(-(order + 1) // 2, (order + 1) // 2))
    half = (derivative + 1) // 2 + (order + 1) // 2 - 1
    return np.arange(-half, half + 1)


def symbol(grid: Grid, stencil: str, derivative: int, wind: int = 0) -> NDArray[np.inexact]:
    """What the derivative multiplies each Fourier mode by. `wind` is the sign of v, or 0."""
    k = grid.wavenumbers
    if stencil == "spectral":
        if derivative % 2 and len(grid.x) % 2 == 0:
            k[-1] = 0  # the sawtooth mode has no odd derivative
        return (1j * k) ** derivative
    offsets = _offsets(stencil, derivative, wind) * grid.dx
    return np.expm1(1j * np.outer(k, offsets)) @ lagrange_weights(offsets, derivative)


def bounded(grid: Grid, stencil: str, derivative: int, wind: int = 0) -> tuple[Indices, Array]:
    """Each point's neighbours and their weights, one-sided near the ends."""
    offsets, count = _offsets(stencil, derivative, wind), len(grid.x)
    neighbours = windows(np.arange(count) + offsets[0], len(offsets), count)
    return neighbours, lagrange_weights(grid.x[neighbours] - grid.x[:, None], derivative)
