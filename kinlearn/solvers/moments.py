"""Linear transport on Fourier modes, in the moments of f.

A mode with the wave vector k feels only μ = v·k/|k|. In the orthonormal polynomials pₙ of μ, with
f = Σ (-i)ⁿ yₙ pₙ(μ) and μ pₙ = aₙ pₙ₋₁ + aₙ₊₁ pₙ₊₁, the equation is real in any dimension:

    yₙ′ = c |k| (aₙ yₙ₋₁ - aₙ₊₁ yₙ₊₁) - λ yₙ (for n > 0) - σA yₙ

y₀ is the density. N moments are the same as N Gauss nodes in μ, and two give the telegraph equation.
"""

from functools import cache
from typing import NamedTuple

import numpy as np
import torch

from kinlearn.grids.grid import Array, Grid, gauss_velocities, unit_directions


class Closure(NamedTuple):
    """The number of `moments`, where one stands for the diffusion limit. The directions lie on a circle, or
    else on a sphere, whose μ is even on [-1, 1]."""

    moments: int
    circle: bool = False

    @property
    def physics(self) -> str:
        return {1: "diffusion", 2: "telegraph"}.get(self.moments, "transport")

    @property
    def couplings(self) -> Array:
        """a₁, a₂, …: those of Chebyshev's polynomials, or of Legendre's."""
        n = np.arange(1, max(self.moments, 2))
        return np.where(n == 1, 0.5**0.5, 0.5) if self.circle else n / np.sqrt(4 * n**2 - 1)

    @property
    def mean_square(self) -> float:
        """⟨μ²⟩."""
        return float(self.couplings[0] ** 2)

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


@cache
def _speeds(closure: Closure) -> Array:
    """|μ| as a matrix on the moments."""
    nodes, vectors = np.linalg.eigh(np.diag(closure.couplings, -1))
    phases = 1j ** np.arange(closure.moments)
    return (phases[:, None] * (vectors * np.abs(nodes) @ vectors.T) * phases.conj()).real


class Flow:
    """exp(t A) for each wavenumber in `k`, by its eigenvectors, which serve any times and any bins.

    An upwind solver adds -c `damping` |μ| to A. For a Jacobian, the eigenvectors are those of a very
    `near` flow, moved by first-order perturbation theory, which is five times as fast.
    """

    def __init__(
        self,
        closure: Closure,
        speed: float,
        collisions: float,
        k: Array,
        damping: Array,
        near: "Flow | None" = None,
    ) -> None:
        if closure.moments == 1:
            fick = speed * k * closure.couplings[0] / collisions
            self._rates = np.column_stack([-collisions * fick**2, -collisions + 0 * k]) + 0j
            self._vectors, self._inverse = (
                np.eye(2) + s * fick[:, None, None] * np.eye(2, k=-1) + 0j for s in (1, -1)
            )
            return
        below = np.diag(closure.couplings, -1)
        self._matrices = speed * (
            k[:, None, None] * (below - below.T) - damping[:, None, None] * _speeds(closure)
        )
        self._matrices -= collisions * np.diag(np.arange(closure.moments) > 0)
        if near is None:
            self._rates, self._vectors = (
                np.ascontiguousarray(part, complex) for part in np.linalg.eig(self._matrices)
            )
            self._inverse = np.linalg.inv(self._vectors)
            return
        change = near._inverse @ (
            (self._matrices - near._matrices) @ near._vectors.view(float)
        ).view(complex)
        gaps = near._rates[:, None] - near._rates[..., None]
        mixing = np.divide(change, gaps, out=np.zeros_like(change), where=gaps != 0)
        self._rates = near._rates + change.diagonal(axis1=1, axis2=2)
        self._vectors, self._inverse = (
            near._vectors + near._vectors @ mixing,
            near._inverse - mixing @ near._inverse,
        )

    def moments(
        self, start: Array, t: Array, widths: Array, absorption: float, count: int
    ) -> Array:
        """The first `count` moments, of shape (k, t, count, starts), from real starts of shape (k, moments, starts).

        Each is the average from t to t + width.
        """
        rates, rows = self._rates[:, None] - absorption, self._vectors[:, :count]
        weights = rows.mT[..., None] * (self._inverse @ start)[:, :, None]
        real, imag = (torch.as_tensor(part * t[:, None]) for part in (rates.real, rates.imag))
        # For complex numbers, torch's exponential is several times slower than these three calls.
        size = real.clamp_(-700, 200).exp_()
        growth = torch.complex(size * imag.cos(), size * imag.sin()).numpy()
        if widths.any():
            lengths, which = np.unique(widths, return_inverse=True)
            spans = rates * lengths[:, None] + 1e-300
            growth *= (np.expm1(spans) / spans)[:, which]
        found = (growth @ weights.reshape(*weights.shape[:2], -1)).real
        return found.reshape(len(found), len(t), *weights.shape[2:])
