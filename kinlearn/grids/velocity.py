"""Derivatives and integrals over velocity, for functions that vanish beyond the grid's velocities.

The nodes v(i) are a smooth function of their index i, as even and Gauss nodes are. So both operations
are done on the even grid of i, where they converge faster than any power of the spacing.
"""

from functools import lru_cache

import numpy as np
from scipy.linalg import toeplitz

from kinlearn.errors import require
from kinlearn.grids.grid import Array, Grid
from kinlearn.grids.interpolation import slope_matrix

# A Gaussian with this many standard deviations across the velocities is resolved, and is not cut off.
_WIDTHS = 12


@lru_cache(maxsize=8)
def cells(grid: Grid) -> Array:
    """The weights of ∫ dv. With several components they are `w`, scaled to integrate a Gaussian."""
    require(grid.kinetic, "The term needs velocities, and the data has none.")
    assert grid.v is not None and grid.w is not None
    if len(grid.velocities) == 1:
        return np.asarray(slope_matrix(np.arange(len(grid.v), dtype=float)) @ grid.v)
    gaussian = np.ones_like(grid.w)
    for v in grid.velocities.values():
        width = np.ptp(v) / _WIDTHS or 1.0
        gaussian *= np.exp(-np.square((v - grid.w @ v) / width) / 2) / (width * np.sqrt(2 * np.pi))
    return grid.w / (grid.w @ gaussian)


@lru_cache(maxsize=8)
def derivative_matrix(grid: Grid, order: int) -> Array:
    """∂vⁿ, from the widest central difference. It is skew under `cells`, so a force of either sign is stable."""
    require(len(grid.velocities) == 1, "A derivative in v needs velocities with one component.")
    count = len(cells(grid))
    k = np.arange(1, count)
    weights = np.append(0, -np.cumprod((k - 1 - count) / (count + k)) / k)
    return np.linalg.matrix_power(toeplitz(-weights, weights) / cells(grid)[:, None], order)
