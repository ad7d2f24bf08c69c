"""`invlap`, the inverse of the Laplacian."""

from collections.abc import Mapping
from functools import lru_cache

import numpy as np
import torch
from torch import Tensor

from kinlearn.equations.terms import Operator
from kinlearn.errors import require
from kinlearn.grids.grid import RADIUS, Array, Axis, Grid

# On uneven points, cosines are added while a fit of them amplifies no value by more than this.
_CONDITION = 10.0


@lru_cache(maxsize=8)
def _cosines(axis: Axis) -> tuple[Array, Array, Array]:
    """Those with no slope at the ends of a bounded axis: their wavenumbers, and the matrices to and from their weights."""
    wavenumbers = np.pi * np.arange(len(axis)) / axis.length
    values = np.cos(np.outer(axis.points - axis.points[0], wavenumbers))
    root = np.sqrt(np.gradient(axis.points))[:, None]
    count = len(axis)
    while np.linalg.cond(root * values[:, :count]) > _CONDITION:
        count = int(0.9 * count)
    values = values[:, :count]
    return wavenumbers[:count], np.linalg.pinv(root * values) * root.T, values


def _along(u: Tensor, matrix: Array, dim: int) -> Tensor:
    return (u.movedim(dim, -1) @ torch.as_tensor(matrix.T).to(u)).movedim(-1, dim)


def _inverse(u: Tensor, grid: Grid, fields: Mapping[str, Tensor]) -> Tensor:
    """The ψ of zero mean with ∇²ψ = u - mean(u). It has no slope across the ends of a bounded axis."""
    require(RADIUS not in grid.names, "invlap takes the axes x, y and z, and not a radius.")
    axes = dict(enumerate(grid.axes, -len(grid.axes)))
    bounded = {dim: _cosines(axis) for dim, axis in axes.items() if not axis.periodic}
    periodic = [dim for dim in axes if dim not in bounded]
    wavenumbers = [
        bounded[dim][0] if dim in bounded else 2 * np.pi * np.fft.fftfreq(len(axis), axis.spacing)
        for dim, axis in axes.items()
    ]
    squares = sum(np.square(k) for k in np.ix_(*wavenumbers))
    factors = torch.as_tensor(-1 / np.where(squares, squares, np.inf)).to(u)
    for dim, (_, forward, _) in bounded.items():
        u = _along(u, forward, dim)
    modes = factors * (torch.fft.fftn(u, dim=periodic) if periodic else u)
    u = torch.fft.ifftn(modes, dim=periodic).real if periodic else modes
    for dim, (_, _, back) in bounded.items():
        u = _along(u, back, dim)
    return u


INVERSE_LAPLACIAN = Operator(
    "invlap",
    _inverse,
    axis="r",
    notation=("invlap(#)", "∇⁻²(#)", r"\nabla^{-2}(#)"),
    symbolic=lambda sympy, u, fields: sympy.Function("invlap")(u),
)
