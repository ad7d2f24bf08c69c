"""Derivatives on a grid, of tensors whose last axis runs over all its points."""

from collections.abc import Callable, Hashable
from functools import reduce
from math import prod
from typing import Any, TypeVar

import numpy as np
import torch
from torch import Tensor

from kinlearn.errors import require, require_choice
from kinlearn.grids import stencils
from kinlearn.grids.grid import Grid

# How many derivatives are taken along each axis.
Orders = tuple[int, ...]
Table = TypeVar("Table")

# On an axis up to this long, one dense matrix is faster than an FFT or a stencil's shifts.
_DENSE_POINTS = 128


def along(u: Tensor, matrix: Tensor, after: int) -> Tensor:
    """A matrix applied along one axis of flattened points, where `after` points make one step of it."""
    matrix = matrix.to(u)
    if after == 1:
        return (u.reshape(-1, matrix.shape[1]) @ matrix.T).view(*u.shape[:-1], -1)
    return (matrix @ u.reshape(-1, matrix.shape[1], after)).view(*u.shape[:-1], -1)


class Space:
    """A grid with a stencil for each axis."""

    def __init__(
        self, grid: Grid, stencil: str = "auto", device: str = "cpu", varying: bool = False
    ) -> None:
        require_choice("stencil", stencil, ["auto", *stencils.STENCILS])
        require(
            grid.periodic or stencil not in stencils.SPECTRAL,
            f"stencil={stencil} needs periodic data.",
        )
        self.grid, self.device, self.stated = grid, device, stencil != "auto"
        # A jump in a coefficient that varies with x must spoil its neighbourhood only.
        usual = [
            "spectral" if axis.periodic and not (varying and axis.name == "x") else "central8"
            for axis in grid.axes
        ]
        self.stencils = usual if stencil == "auto" else [stencil] * len(usual)
        self.upwind = any(stencils.STENCILS[name][1] for name in self.stencils)
        # A dense matrix loses a digit or two, which a long fit on a line cannot spare.
        self.dense = len(grid.axes) > 1
        self.products = stencils.SPECTRAL.get(stencil, stencils.Products())
        self._tables: dict[Hashable, Any] = {}

    def table(self, key: Hashable, compute: Callable[[], Table]) -> Table:
        """What is computed once for this space. Autograd may use it later, which tensors of the inference mode forbid."""
        if key not in self._tables:
            with torch.inference_mode(False):
                self._tables[key] = compute()
        found: Table = self._tables[key]
        return found

    def tensor(self, values: object) -> Tensor:
        return torch.as_tensor(values, device=self.device)

    def flat(self, values: Any) -> Tensor:
        """Values of shape (..., x, y, z) with their points along one axis."""
        u = self.tensor(values)
        return u.reshape(*u.shape[: u.ndim - len(self.grid.axes)], self.grid.size)

    def on_axes(self, u: Tensor) -> Tensor:
        """The inverse of `flat`."""
        return u.reshape(*u.shape[:-1], *self.grid.shape)

    def dealiased(self, u: Tensor) -> Tensor:
        """Without the waves that the stencil leaves out of products."""
        if self.products.margin is None:
            return u
        shape = self.grid.shape
        waves = [*(np.fft.fftfreq(n, 1 / n) for n in shape[:-1]), np.arange(shape[-1] // 2 + 1)]
        kept = (
            np.abs(k) < self.products.last_wave(n) + 0.5
            for k, n in zip(np.ix_(*waves), shape, strict=True)
        )
        modes = torch.fft.rfftn(self.on_axes(u), shape) * self.tensor(reduce(np.logical_and, kept))
        return self.flat(torch.fft.irfftn(modes, shape))

    def symbol(self, axis: int, order: int, wind: int = 0) -> Tensor:
        which = self.grid.axes[axis], self.stencils[axis], order, wind
        return self.table(("symbol", *which), lambda: self.tensor(stencils.symbol(*which)))

    def _on_lines(self, lines: Tensor, axis: int, order: int, wind: int) -> Tensor:
        """The derivative along the last axis of `lines`."""
        count, key = lines.shape[-1], ("on lines", axis, order, wind)
        if self.grid.axes[axis].periodic:
            symbol = self.table(key, lambda: self.symbol(axis, order, wind)[: count // 2 + 1])
            return torch.fft.irfft(torch.fft.rfft(lines) * symbol, count)
        total = torch.zeros_like(lines)
        for neighbours, weights in self.table(key, lambda: self._stencil(axis, order, wind)):
            total = torch.addcmul(total, lines.index_select(-1, neighbours) - lines, weights)
        return total

    def _stencil(self, axis: int, order: int, wind: int) -> list[tuple[Tensor, ...]]:
        """For each place in the stencil of a bounded axis, every point's neighbour and its weight."""
        table = stencils.bounded(self.grid.axes[axis], self.stencils[axis], order, wind)
        return list(zip(*(self.tensor(part.T.copy()) for part in table), strict=True))

    def _matrix(self, axis: int, order: int, wind: int) -> Tensor:
        identity = self.tensor(np.eye(self.grid.shape[axis]))
        return self._on_lines(identity, axis, order, wind).T.contiguous()

    @torch.inference_mode(False)
    def adjoint(self, rows: Tensor, axis: int, order: int, wind: int = 0) -> Tensor:
        """The rows times the matrix of a derivative along one axis."""
        start = torch.zeros_like(rows)
        return torch.autograd.functional.vjp(
            lambda u: self._on_lines(u, axis, order, wind), start, rows
        )[1]

    def derivative(self, u: Tensor, axis: int, order: int, wind: int = 0) -> Tensor:
        """A derivative along one axis, biased against a wind of this sign."""
        if not self.dense:
            return self._on_lines(u, axis, order, wind)
        count, after = self.grid.shape[axis], prod(self.grid.shape[axis + 1 :])
        if count > _DENSE_POINTS:
            lines = self._on_lines(u.unflatten(-1, (-1, count, after)).mT, axis, order, wind)
            return lines.mT.flatten(-3)
        matrix = self.table(("matrix", axis, order, wind), lambda: self._matrix(axis, order, wind))
        return along(u, matrix, after)
