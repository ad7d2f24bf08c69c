"""Local polynomials through points on a line."""

from math import factorial

import numpy as np
from scipy import sparse

from kinlearn.grids.grid import Array, Indices

# Points of a local interpolant, and Gauss nodes that integrate it against a smooth function.
WIDTH, _NODES = 8, 7


def lagrange_weights(offsets: Array, derivative: int = 0) -> Array:
    """Weights of the derivative at 0 of the polynomial through `offsets`, of shape (..., nodes)."""
    width = offsets.shape[-1]
    taylor = np.zeros((derivative + 1, *offsets.shape))
    taylor[0] = 1
    for node in range(width):  # multiply each other node's polynomial by (s - node) / gap
        root = offsets[..., node, None]
        gaps = offsets - root
        gaps[..., node] = 1
        product = -root * taylor
        product[1:] += taylor[:-1]
        product[..., node] = taylor[..., node]
        taylor = product / gaps
    return factorial(derivative) * taylor[derivative]


def windows(first: Indices, width: int, count: int) -> Indices:
    """Runs of `width` indices that start at `first`, slid inwards to stay within `count` points."""
    width = min(width, count)
    return np.clip(first, 0, count - width)[:, None] + np.arange(width)


def slope_matrix(points: Array, width: int = WIDTH + 1) -> sparse.csr_array:
    """The derivative of the local interpolant at each point."""
    near = windows(np.arange(len(points)) - width // 2, width, len(points))
    weights = lagrange_weights(points[near] - points[:, None], 1)
    return sparse.csr_array(
        (weights.ravel(), near.ravel(), np.arange(0, near.size + 1, near.shape[1]))
    )


def _with_gain_up_to(offsets: Array, gain: float) -> Array:
    """The weights of the value at 0, for offsets of shape (intervals, nodes, window). Between points that lie in
    clusters, the interpolant amplifies noise. Beyond this `gain`, it gives way to a least-squares fit of lower degree."""
    weights = lagrange_weights(offsets)
    for terms in range(offsets.shape[-1] - 1, 1, -1):
        wild = np.linalg.norm(weights, axis=-1).max(axis=-1) > gain
        if not wild.any():
            break
        scaled = offsets[wild] / np.ptp(offsets[wild], axis=-1, keepdims=True)
        weights[wild] = np.linalg.pinv(scaled[..., None] ** np.arange(terms))[..., 0, :]
    return weights


def interval_quadrature(
    points: Array, width: int = WIDTH, gain: float = np.inf
) -> tuple[Indices, Array, Array]:
    """Gauss quadrature of the local interpolant on each interval between points.

    Returns each interval's window of points, its nodes, and weights of shape (intervals, nodes,
    window) such that ∫ φ u = Σ φ(node) · weight · u(point). The interpolant may amplify noise by this `gain`.
    """
    window = windows(np.arange(len(points) - 1) + 1 - width // 2, width, len(points))
    roots, weights = np.polynomial.legendre.leggauss(_NODES)
    lengths = np.diff(points)[:, None]
    inside = lengths * (roots + 1) / 2
    offsets = (points[window] - points[:-1, None])[:, None] - inside[..., None]
    return (
        window,
        points[:-1, None] + inside,
        _with_gain_up_to(offsets, gain) * (lengths * weights / 2)[..., None],
    )
