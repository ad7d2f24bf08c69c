"""Weights that interpolate and differentiate in one dimension."""

from math import factorial

import numpy as np
from numpy.typing import NDArray

from kinlearn.grid import Array, Grid, Indices

# Name: (order of accuracy, whether advection is biased upwind). Order 0 is spectral.
STENCILS = {
    "spectral": (0, False),
    **{f"central{order}": (order, False) for order in (2, 4, 6, 8)},
    **{f"upwind{order}": (order, True) for order in (1, 3, 5)},
}

# Points of a local interpolant, and Gauss nodes that integrate it against a smooth function.
_WIDTH, _NODES = 8, 7


def lagrange_weights(offsets: Array, derivative: int = 0) -> Array:
    """Weights of the derivative at 0 of the polynomial through `offsets`, of shape (..., nodes)."""
    width = offsets.shape[-1]
    taylor = np.zeros((derivative + 1, *offsets.shape))
    taylor[0] = 1
    for node in range(width):  # multiply each other node's polynomial by (s - node) / gap
        others = np.arange(width) != node
        root = offsets[..., node, None]
        product = -root * taylor[..., others]
        product[1:] += taylor[:-1][..., others]
        taylor[..., others] = product / (offsets[..., others] - root)
    return factorial(derivative) * taylor[derivative]


def windows(first: Indices, width: int, count: int) -> Indices:
    """Runs of `width` indices that start at `first`, slid inwards to stay within `count` points."""
    width = min(width, count)
    return np.clip(first, 0, count - width)[:, None] + np.arange(width)


def interval_quadrature(points: Array) -> tuple[Indices, Array, Array]:
    """Gauss quadrature of the local interpolant on each interval between points.

    Returns each interval's window of points, its nodes, and weights of shape (intervals, nodes,
    window) such that ∫ φ u = Σ φ(node) · weight · u(point).
    """
    window = windows(np.arange(len(points) - 1) + 1 - _WIDTH // 2, _WIDTH, len(points))
    roots, weights = np.polynomial.legendre.leggauss(_NODES)
    lengths = np.diff(points)[:, None]
    inside = lengths * (roots + 1) / 2
    offsets = (points[window] - points[:-1, None])[:, None] - inside[..., None]
    return (
        window,
        points[:-1, None] + inside,
        lagrange_weights(offsets) * (lengths * weights / 2)[..., None],
    )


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
