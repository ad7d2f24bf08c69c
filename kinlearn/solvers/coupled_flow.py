"""The forward model on Fourier modes that a given field, or a coefficient that depends on x, couples.

The equation is linear. It is solved on a grid, and the solution is taken to the modes. For the derivatives by the
start, each mode has only what the equation does to that mode itself.
"""

from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from kinlearn.grids.fourier import Modes
from kinlearn.grids.grid import Array, Indices
from kinlearn.solvers.forward import Flow, ForwardModel
from kinlearn.solvers.grid_flow import GridModel
from kinlearn.solvers.inputs import constant
from kinlearn.solvers.modal_flow import carried
from kinlearn.solvers.stepping import distinct_steps
from kinlearn.solvers.systems import GridSystem


@dataclass(frozen=True, eq=False)
class CoupledModel(ForwardModel):
    """`modes` are those of the `grid` model's space. A mode's state is `gains` · `reduction` · its rows, and then a row for
    the source, which is not used. `expansion` leads back to the rows. `start` is [directions, guess]."""

    grid: GridModel
    modes: Modes
    reduction: Tensor
    expansion: Tensor
    gains: Tensor
    start: Tensor

    def on_grid(self, states: Tensor) -> Tensor:
        """From shape (modes, ..., state) to (..., rows, points)."""
        rows = states[..., :-1] @ self.expansion.T.to(states)
        return self.modes.restore(rows.movedim(0, -1) / self.gains)

    def on_modes(self, fields: Tensor) -> Tensor:
        """From shape (..., rows, points) to (modes, ..., state)."""
        rows = (self.modes.transform(fields) * self.gains).movedim(-1, 0)
        return torch.nn.functional.pad(rows @ self.reduction.T.to(rows), (0, 1))

    def rates(self, theta: Array) -> Tensor:
        """The matrix by which each mode acts on itself, with the given fields averaged over time."""
        space, layout, inputs, *_ = self.grid.setup
        dictionary, (count, size, _) = self.grid.dictionary, self.start.shape
        means = {
            name: constant(np.mean([values(time) for time in self.grid.t], axis=0))
            for name, values in inputs.items()
        }
        profiles = space.tensor(space.grid.along_x(dictionary.profiles(theta, space.grid.x)))
        system = GridSystem(space, layout, dictionary.entries, profiles, means)
        rates = self.start.new_zeros(count, size, size)
        for mode, parts in enumerate(self.modes.parts):
            units = self.start.new_zeros(count, 2, size, size)
            units[mode] = torch.tensor([1, 1j])[:, None, None] * torch.eye(size)
            fields = self.on_grid(units)
            cosine, sine = self.on_modes(system(fields) - system(0 * fields[:1, :1]))[mode]
            rates[mode] = (cosine - 1j * sine).T / parts
        return rates

    def flow(self, theta: Array, columns: Indices, piece: slice) -> Flow:
        return _CoupledFlow(self, theta, columns)


class _CoupledFlow(Flow):
    exact = False

    def __init__(self, model: CoupledModel, theta: Array, columns: Indices) -> None:
        self._model, self._theta, self._columns = model, theta, columns
        self._flow = model.grid.flow(theta, columns, slice(None))

    def _on_grid(self, amplitudes: Tensor | None) -> Tensor:
        start = self._model.start
        state = start[..., -1:] + (0 if amplitudes is None else start[..., :-1] @ amplitudes)
        return self._model.on_grid(state[..., 0]).reshape(1, -1, 1)

    def _on_modes(self, values: Tensor) -> Tensor:
        fields = values[0].permute(0, 2, 1).unflatten(-1, (len(self._model.expansion), -1))
        return self._model.on_modes(fields).mT.contiguous()

    def solution(self, amplitudes: Tensor | None) -> Tensor:
        return self._on_modes(self._flow.solution(self._on_grid(amplitudes)))

    def by_start(self, amplitudes: Tensor | None) -> Tensor:
        rates, (steps, which) = self._model.rates(self._theta), distinct_steps(self._model.grid.t)
        matrices = [torch.linalg.matrix_exp(dt * rates) for dt in steps]
        responses = carried(self._model.start[..., :-1], matrices, which)
        return torch.cat([responses, self.solution(amplitudes)], dim=-1)

    def by_theta(self, amplitudes: Tensor | None) -> Tensor:
        return self._on_modes(self._flow.by_theta(self._on_grid(amplitudes)))
