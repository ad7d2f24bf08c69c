"""The forward model on Fourier modes, for a linear equation with constant coefficients: u(t) = exp((t - t₀) A) u₀.

The state of a mode has a row for the constant 1, which makes a source a linear term.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np
import torch
from torch import Tensor

from kinlearn.grids.grid import Array, Indices
from kinlearn.solvers.forward import Flow, ForwardModel
from kinlearn.solvers.modal import ModalTerms
from kinlearn.solvers.propagators import ExponentialStep
from kinlearn.solvers.stepping import distinct_steps

# The relative step of a forward difference, at which it keeps half the digits.
_NUDGE = 1e-8
# Modes are worked on in pieces of about this many values, which is 4 MB.
_AT_ONCE = 2**18


def in_pieces(modes: int, size: int, directions: int, columns: int) -> list[slice]:
    """Runs of modes that have `size` values for each direction of the start and for each column."""
    stride = max(1, _AT_ONCE // max(size * (directions + columns), 1))
    return [slice(first, first + stride) for first in range(0, modes, stride)]


def _by_doubling(rows: Tensor, matrix: Tensor, count: int) -> Tensor:
    """The rows times the first `count` powers of the matrix, along a new second axis."""
    found, done = rows.new_empty(len(rows), count, *rows.shape[1:]), 1
    found[:, 0] = rows
    while done < count:
        new = found[:, done : 2 * done]
        torch.bmm(found[:, : new.shape[1]].flatten(1, 2), matrix.to(rows), out=new.flatten(1, 2))
        done *= 2
        matrix = matrix @ matrix if done < count else matrix
    return found


def carried(
    start: Tensor | None, matrices: Sequence[Tensor], which: Indices, inflow: Tensor | None = None
) -> Tensor:
    """Columns of shape (modes, state, ·) at each snapshot, where interval n has the matrix `which[n]`.

    None starts from the identity. `inflow` is added to the last column at each snapshot.
    """
    identity = torch.eye(matrices[0].shape[-1]).to(matrices[0]).expand_as(matrices[0])
    if len(matrices) == 1 and start is None:
        return _by_doubling(identity, matrices[0], len(which) + 1)
    states = [identity if start is None else start]
    if len(matrices) == 1 and inflow is None:
        return _by_doubling(states[0].mT, matrices[0].mT, len(which) + 1).mT
    matrices = [matrix.to(states[0]) for matrix in matrices]
    for now, index in enumerate(which, 1):
        states.append(matrices[index] @ states[-1])
        if inflow is not None:
            states[-1][..., -1] += inflow[:, now]
    return torch.stack(states, dim=1)


@dataclass(frozen=True, eq=False)
class ModalModel(ForwardModel):
    """The solution at the times `t`. `split` cuts the modes into pieces, given the number of derivatives.

    `start` gives [directions, guess] of shape (modes, state, ·), which `depends` on θ or not. Without it, every row
    is free. `inflow`, of shape (modes, t, state), is added to the state at each snapshot. The terms take the first
    elements of θ, and then the coefficients `fixed`.
    """

    terms: ModalTerms
    t: Array
    split: Callable[[int], Iterable[slice]]
    start: Callable[[Array], Tensor] | None = None
    depends: bool = False
    inflow: Tensor | None = None
    fixed: tuple[float, ...] = ()

    @cached_property
    def intervals(self) -> tuple[Array, Indices]:
        return distinct_steps(self.t)

    @property
    def count(self) -> int:
        """How many elements of θ the equation has."""
        return len(self.terms) - len(self.fixed)

    def coefficients(self, theta: Array) -> Array:
        return np.append(theta[: self.count], self.fixed)

    def rates(self, theta: Array) -> Tensor:
        """Each mode's matrix A."""
        return self.terms.matrix(torch.as_tensor(self.coefficients(theta)))

    def pieces(self, columns: int) -> Iterable[slice]:
        return self.split(columns)

    def flow(self, theta: Array, columns: Indices, piece: slice) -> Flow:
        return _ModalFlow(self, theta, columns, piece)


class _ModalFlow(Flow):
    def __init__(self, model: ModalModel, theta: Array, columns: Indices, piece: slice) -> None:
        self._model, self._theta, self._columns, self._piece = model, theta, columns, piece
        terms, (steps, which) = model.terms.on(piece), model.intervals
        self._step, self._own = ExponentialStep(terms), columns[columns < model.count]
        # Slopes are kept only for even snapshots, or memory would grow with the record.
        wanted = self._own if len(steps) == 1 else self._own[:0]
        found = [self._step(model.coefficients(theta), wanted, dt) for dt in steps]
        self._matrices = [matrix for matrix, _ in found]
        self._slopes = found[0][1] if len(steps) == 1 else None
        start = model.start(theta)[piece] if model.start else None
        inflow = None if model.inflow is None else model.inflow[piece]
        self._values = carried(start, self._matrices, which, inflow).contiguous()
        source = terms.one[:, None, None, None] if start is None else 1
        self._forced = self._values[..., -1:] * source

    def solution(self, amplitudes: Tensor | None) -> Tensor:
        if amplitudes is None:
            return self._forced.clone()
        free = (amplitudes.mT @ self._values[..., :-1].flatten(1, 2).mT).mT
        return free.view_as(self._forced) + self._forced

    def by_start(self, amplitudes: Tensor | None) -> Tensor:
        self._values[..., -1:] = self.solution(amplitudes)
        return self._values

    def _start_slopes(self, amplitudes: Tensor) -> Tensor:
        """∂u₀/∂θ, by differences."""
        start, theta = self._model.start, self._theta
        assert start
        steps = _NUDGE * np.where(theta, np.abs(theta), 1)
        changes = [
            (start(theta + np.diag(steps)[column]) - start(theta)) / steps[column]
            for column in self._own
        ]
        return torch.cat([one[self._piece, :, :-1] @ amplitudes for one in changes], dim=-1)

    def by_theta(self, amplitudes: Tensor | None) -> Tensor:
        """Each derivative s obeys s[n+1] = Φ s[n] + (∂Φ/∂θ) u[n], where Φ is the matrix of a step."""
        path, (steps, which) = self.solution(amplitudes), self._model.intervals
        count, times, size, _ = path.shape
        if not len(self._own):
            return torch.nn.functional.pad(path, (len(self._columns), 0))
        values = path.new_zeros(times, count, size, len(self._own))
        if self._model.depends and amplitudes is not None:
            values[0] = self._start_slopes(amplitudes)
        for index, dt in enumerate(steps):
            slopes = self._slopes
            if slopes is None:
                slopes = self._step(self._model.coefficients(self._theta), self._own, dt)[1]
            starts = np.flatnonzero(which == index)
            forcing = path[:, starts, :, 0] @ slopes.permute(1, 3, 2, 0).flatten(2).to(path)
            values[starts + 1] = forcing.unflatten(2, (size, -1)).transpose(0, 1)
        matrices = [matrix.to(path) for matrix in self._matrices]
        for index, (now, then) in zip(which, pairwise(values), strict=True):
            then.baddbmm_(matrices[index], now)
        others = path.new_zeros(count, times, size, len(self._columns) - len(self._own))
        return torch.cat([values.transpose(0, 1), others, path], dim=-1)
