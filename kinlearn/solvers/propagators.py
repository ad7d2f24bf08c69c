"""The matrix that takes each Fourier mode from one snapshot to the next, and its derivatives."""

from itertools import pairwise
from math import factorial
from typing import Protocol

import numpy as np
import torch
from torch import Tensor

from kinlearn.grids.grid import Array, Indices
from kinlearn.solvers.modal import ModalTerms
from kinlearn.solvers.steps import advance
from kinlearn.solvers.tableaux import RungeKutta

# The change of a step's matrix at which a central difference is most accurate, about 1e-10.
_DIFFERENCE = 1e-5
# Four Gauss nodes give the derivative of exp(A) to about 1e-8 where A has spectral radius 1.
_ROOTS, _WEIGHTS = np.polynomial.legendre.leggauss(4)
# Such an exponential reaches round-off with this many terms. All nodes share their powers.
_TAYLOR_TERMS = 19
_TAYLOR = np.array(
    [[s**n / factorial(n) for n in range(_TAYLOR_TERMS + 1)] for s in (*(_ROOTS + 1) / 2, 1)]
)
_MAX_DOUBLINGS = 60


class Propagator(Protocol):
    def __call__(self, theta: Array, columns: Indices, dt: float) -> tuple[Tensor, Tensor]:
        """Φ of shape (modes, n, n), and ∂Φ/∂θ[columns] of shape (columns, modes, n, n)."""


class RungeKuttaStep:
    """One step of a tableau."""

    def __init__(self, terms: ModalTerms, table: RungeKutta) -> None:
        self._terms, self._table = terms, table
        self._sizes = terms.sizes.cpu().numpy()

    def _matrix(self, theta: Array, dt: float) -> Tensor:
        system = self._terms.system(torch.as_tensor(theta, device=self._terms.device))
        return advance(self._table, system, [system.identity], dt)

    def __call__(self, theta: Array, columns: Indices, dt: float) -> tuple[Tensor, Tensor]:
        matrix = self._matrix(theta, dt)
        slopes = matrix.new_empty(len(columns), *matrix.shape)
        for slope, column in zip(slopes, columns, strict=True):
            size = _DIFFERENCE / (dt * (self._sizes[column] or 1.0))
            step = size * (np.arange(len(theta)) == column)
            torch.sub(self._matrix(theta + step, dt), self._matrix(theta - step, dt), out=slope)
            slope /= 2 * size
        return matrix, slopes


def _exponentials(matrix: Tensor) -> Tensor:
    """exp(s A) at each Gauss node s and at 1, for a spectral radius of up to 1."""
    powers = matrix.new_empty(_TAYLOR_TERMS + 1, *matrix.shape)
    powers[0] = torch.eye(matrix.shape[-1])
    for earlier, power in pairwise(powers):
        torch.bmm(earlier, matrix, out=power)
    return torch.tensordot(torch.tensor(_TAYLOR).to(matrix), powers, dims=1)


class ExponentialStep:
    """exp(Δt A).

    Its derivative along a term E is ∫₀¹ exp((1 - s) A) E exp(s A) ds. That is taken by Gauss
    quadrature over a step short enough for it, and then doubled up to Δt.
    """

    def __init__(self, terms: ModalTerms) -> None:
        self._terms = terms

    def __call__(self, theta: Array, columns: Indices, dt: float) -> tuple[Tensor, Tensor]:
        matrix = self._terms.matrix(torch.as_tensor(dt * theta))
        if not len(columns):
            return torch.linalg.matrix_exp(matrix), matrix.new_empty(0, *matrix.shape)
        # Fields in different units inflate the norm of A itself, but hardly that of its powers.
        radius = float(torch.linalg.matrix_power(matrix, 4).abs().sum(dim=2).max()) ** 0.25
        doublings = int(np.clip(np.nan_to_num(np.ceil(np.log2(max(radius, 1)))), 0, _MAX_DOUBLINGS))
        *flows, short = _exponentials(matrix / 2**doublings)
        # With the terms side by side, each product is one wide multiplication for each mode.
        modes, size, _ = matrix.shape
        terms = self._terms.each(columns).permute(1, 2, 0, 3).reshape(modes, size, -1)

        def between(left: Tensor, middle: Tensor, right: Tensor) -> Tensor:
            return ((left @ middle).view(modes, -1, size) @ right).view_as(middle)

        slopes = torch.zeros_like(terms)
        for weight, left, right in zip(_WEIGHTS / 2, flows, reversed(flows), strict=True):
            slopes.add_(between(left, terms, right), alpha=weight * dt / 2**doublings)
        for _ in range(doublings):
            slopes = torch.baddbmm(
                (slopes.view(modes, -1, size) @ short).view_as(slopes), short, slopes
            )
            short = short @ short
        whole = torch.linalg.matrix_exp(matrix) if doublings else short
        return whole, slopes.view(modes, size, -1, size).permute(2, 0, 1, 3)
