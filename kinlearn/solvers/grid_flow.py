"""The forward model on a grid, for any terms and boundaries. The whole grid is one block."""

from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from kinlearn.equations.dictionary import Dictionary
from kinlearn.equations.equation import Equation
from kinlearn.errors import BlowUpError, FitError
from kinlearn.grids.grid import Array, Indices
from kinlearn.solvers.forward import Flow, ForwardModel
from kinlearn.solvers.sensitivities import GridSolver, Setup

# A solution that is this many times the size of the data has blown up. A hidden field may be far larger than the data.
_BLOWN_UP = 1e12


@dataclass(frozen=True, eq=False)
class GridModel(ForwardModel):
    """The state has the rows that the set-up observes, at all points. A step's relative error is within `tolerance`.

    `guesses` has one start, or one for each interval between snapshots. `directions` has the shape (·, start).
    A `fixed` equation takes the place of θ.
    """

    setup: Setup
    dictionary: Dictionary
    t: Array
    guesses: Array
    directions: Array
    tolerance: float
    fixed: Equation | None = None

    def flow(self, theta: Array, columns: Indices, piece: slice) -> Flow:
        return _GridFlow(self, theta, columns)

    def solved(
        self,
        theta: Array,
        amplitudes: Array,
        directions: Array,
        columns: Indices,
        path: Array | None = None,
    ) -> tuple[Array, Array]:
        """The derivatives along the directions and by θ[columns], and all rows of the solution, unless that is known as
        the `path`. Both have the shape (·, t, rows, points)."""
        starts = self.guesses + amplitudes @ self.directions
        equation = self.fixed or self.dictionary.equation(theta, self.setup.space.grid.x)
        solver = GridSolver(self.setup, equation, self.dictionary, starts[0], self.t[0])
        stretches = np.column_stack([self.t[:-1], self.t[1:]]) if starts[1:].size else [self.t]
        pairs = list(zip(starts, stretches, strict=True))
        if path is None:
            path = _joined(
                [solver.solution(start, times, self.tolerance) for start, times in pairs]
            )
        if not np.abs(path).max() < _BLOWN_UP * max(np.abs(starts).max(), *self.setup.sizes):
            raise BlowUpError("The solution blew up: the equation is unstable.")
        slopes = [solver.derivatives(start, directions, columns, times) for start, times in pairs]
        return _joined(slopes), path


def _joined(stretches: list[Array]) -> Array:
    """Each begins at the time at which the one before it ends."""
    return np.concatenate([stretches[0], *(one[:, 1:] for one in stretches[1:])], axis=1)


class _GridFlow(Flow):
    linear = False

    def __init__(self, model: GridModel, theta: Array, columns: Indices) -> None:
        self._model, self._theta, self._columns = model, theta, columns
        self._paths: dict[bytes, Array] = {}

    def _values(self, amplitudes: Tensor | None, directions: Array, columns: Indices) -> Tensor:
        model, seen = self._model, self._model.setup.observed
        own = np.zeros(len(model.directions)) if amplitudes is None else amplitudes.numpy().ravel()
        try:
            slopes, path = model.solved(
                self._theta, own, directions, columns, self._paths.get(own.tobytes())
            )
        except FitError:
            size = len(seen) * model.setup.space.grid.size
            shape = 1, len(model.t), size, len(directions) + len(columns) + 1
            return torch.full(shape, torch.nan, dtype=torch.float64)
        self._paths[own.tobytes()] = path
        both = np.concatenate([slopes, path[:, :, seen]])
        return torch.from_numpy(both).flatten(2).permute(1, 2, 0)[None]

    def solution(self, amplitudes: Tensor | None) -> Tensor:
        return self._values(amplitudes, self._model.directions[:0], self._columns[:0])

    def by_start(self, amplitudes: Tensor | None) -> Tensor:
        return self._values(amplitudes, self._model.directions, self._columns[:0])

    def by_theta(self, amplitudes: Tensor | None) -> Tensor:
        return self._values(amplitudes, self._model.directions[:0], self._columns)
