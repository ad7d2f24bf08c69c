"""Linear transport on Fourier modes, in the moments of f.

A mode with the wave vector k feels only μ = v·k/|k|. In the orthonormal polynomials pₙ of μ, with
f = Σ (-i)ⁿ yₙ pₙ(μ) and μ pₙ = aₙ pₙ₋₁ + aₙ₊₁ pₙ₊₁, the equation is real in any dimension:

    yₙ′ = c |k| (aₙ yₙ₋₁ - aₙ₊₁ yₙ₊₁) - λ yₙ (for n > 0) - σA yₙ

y₀ is the density. N moments are the same as N Gauss nodes in μ, and two give the telegraph equation.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from kinlearn.equations.equation import Entry
from kinlearn.grids.grid import Array, Axis, Grid, gauss_velocities, unit_directions
from kinlearn.grids.space import Orders, Space
from kinlearn.solvers.modal import ModalTerms
from kinlearn.solvers.systems import Layout


class Closure(NamedTuple):
    """The number of `moments`, where one stands for the diffusion limit. The directions lie on a circle, or
    else on a sphere, whose μ is even on [-1, 1]."""

    moments: int
    circle: bool = False

    @property
    def couplings(self) -> Array:
        """a₁, a₂, …: those of Chebyshev's polynomials, or of Legendre's."""
        n = np.arange(1, max(self.moments, 2))
        return np.where(n == 1, 0.5**0.5, 0.5) if self.circle else n / np.sqrt(4 * n**2 - 1)

    @property
    def mean_square(self) -> float:
        """⟨μ²⟩."""
        return float(self.couplings[0] ** 2)

    @property
    def phases(self) -> Array:
        return (-1j) ** np.arange(self.moments)

    @property
    def nodes(self) -> tuple[Array, Array]:
        """Gauss's in μ, and their weights, by the method of Golub and Welsch."""
        nodes, vectors = np.linalg.eigh(np.diag(self.couplings[: self.moments - 1], -1))
        return nodes, vectors[0] ** 2

    def polynomials(self, mu: Array) -> Array:
        """pₙ(μ), along a new last axis."""
        found, a = [0 * mu, 1 + 0 * mu], np.append(0, self.couplings)
        for low, high in zip(a, a[1:], strict=False):
            found.append((mu * found[-1] - low * found[-2]) / high)
        return np.stack(found[1:], axis=-1)

    def on(self, grid: Grid) -> Grid:
        """The grid with velocities that integrate these moments."""
        if not grid.axes[1:]:
            v, w = gauss_velocities(self.moments)
            return Grid(grid.axes, {"v": v}, w)
        count, dimensions = (2 * self.moments, 2) if self.circle else (2 * self.moments**2, 3)
        directions, w = unit_directions(count, dimensions)
        return Grid(
            grid.axes, {f"v{n}": v for n, v in zip(grid.names, directions, strict=False)}, w
        )


class AlongWaves:
    """Waves of any direction, each as a line along its own wave vector, with Gauss nodes in μ for velocities.

    `wavenumbers` are |k| as the solver feels them, and `damping` is what an upwind one adds for each unit of |μ|.
    """

    def __init__(self, closure: Closure, wavenumbers: Array, damping: Array, one: Tensor) -> None:
        self._closure, self._wavenumbers, self._damping = closure, wavenumbers, damping
        nodes, w = closure.nodes
        line = Grid((Axis("x", np.arange(16.0), True),), {"v": nodes}, w)
        self.space = Space(line, "upwind1" if damping.any() else "spectral")
        self.one, self.scale = one, one.real

    def symbol(self, orders: Orders, wind: int = 0) -> Tensor:
        return torch.from_numpy((1j * self._wavenumbers + wind * self._damping) ** orders[0])

    def terms(self, entries: Sequence[Entry]) -> ModalTerms:
        """Those of an equation for f that is alike in all directions, on the moments yₙ."""
        closure, (nodes, w) = self._closure, self._closure.nodes
        expansion = closure.polynomials(nodes)[:, : closure.moments] * closure.phases
        terms = ModalTerms(self, Layout({"f": closure.moments}), entries)
        terms = terms.projected(expansion.conj().T * w, expansion)
        terms.real = True
        return terms
