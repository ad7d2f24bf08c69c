"""A forward model from any solver that is cheap and smooth in θ. Its derivatives are differences, and its start is
part of θ."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import torch
from torch import Tensor

from kinlearn.grids.grid import Array, Indices
from kinlearn.solvers.forward import Flow, ForwardModel

# Solutions are kept up to this many values in all.
_MOST_KEPT = 2**23


class Differenced(ForwardModel):
    """`solve` gives values of shape (t, state), with `size` of them in all. `steps` gives a step for each element of θ."""

    def __init__(
        self, solve: Callable[[Array], Array], steps: Callable[[Array], Array], size: int
    ) -> None:
        self.steps = steps
        self._solved = lru_cache(min(_MOST_KEPT // size, 256) + 1)(
            lambda theta: solve(np.array(theta))
        )

    def solved(self, theta: Array) -> Array:
        return self._solved(tuple(theta.tolist()))

    def flow(self, theta: Array, columns: Indices, piece: slice) -> Flow:
        return _Flow(self, theta, columns)


@dataclass
class _Flow(Flow):
    model: Differenced
    theta: Array
    columns: Indices

    def solution(self, amplitudes: Tensor | None) -> Tensor:
        return torch.tensor(self.model.solved(self.theta))[None, ..., None]

    by_start = solution

    def by_theta(self, amplitudes: Tensor | None) -> Tensor:
        here = self.model.solved(self.theta)
        steps = np.diag(self.model.steps(self.theta))[self.columns]
        if np.isfinite(here).all():
            slopes = [(self.model.solved(self.theta + step) - here) / step.sum() for step in steps]
        else:
            slopes = [here] * len(steps)
        return torch.as_tensor(np.stack([*slopes, here], axis=-1))[None]
