"""The matrix that takes each Fourier mode from one snapshot to the next, and its derivatives."""

from typing import Protocol

import numpy as np
import torch
from torch import Tensor

from kinlearn.grid import Array, Indices
from kinlearn.stepping.steps import advance
from kinlearn.stepping.systems import ModalTerms
from kinlearn.stepping.tableaux import RungeKutta

# The change of a step's matrix at which a central difference is most accurate, about 1e-10.
_DIFFERENCE = 1e-5


class Propagator(Protocol):
    def __call__(self, theta: Array, columns: Indices, dt: float) -> tuple[Tensor, Tensor]:
        """Φ of shape (modes, n, n), and ∂Φ/∂θ[columns] of shape (columns, modes, n, n)."""


class RungeKuttaStep:
    """One step of a tableau."""

    def __init__(self, terms: ModalTerms, table: RungeKutta) -> None:
        self._terms, self._table = terms, table
        self._sizes = terms.matrices.abs().amax(dim=(1, 2, 3)).cpu().numpy()

    def _matrix(self, theta: Array, dt: float) -> Tensor:
        system = self._terms.system(self._terms.space.tensor(theta))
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


def distinct_steps(t: Array) -> tuple[Array, Indices]:
    """The distinct times between snapshots, up to round-off, and which one each interval has."""
    steps = np.diff(t)
    order = np.argsort(steps)
    new = np.diff(steps[order]) > 1e-10 * steps.mean() + 4 * np.spacing(np.abs(t).max())
    which = np.empty(len(steps), dtype=np.intp)
    which[order] = np.concatenate([[0], np.cumsum(new)])
    return np.bincount(which, steps) / np.bincount(which), which
