"""What a solver adds to an equation if it takes one step from each snapshot to the next.

The step is ETDRK2 of Cox and Matthews (2002): exact in the linear terms, and Heun's method for the others.
"""

from collections.abc import Sequence
from functools import partial

import numpy as np
import torch
from torch import Tensor

from kinlearn.solvers.etdrk4 import ExponentialIntegrator, Exponentials, StepControl
from kinlearn.solvers.splitting import ModalSplit

# The first estimate of the force takes one step of fourth order for the exact flow, and ignores that the nonlinear terms
# carry the force's effect along. The second mends that, and takes two.
ESTIMATES = 1, 2


class LongSteps:
    """Steps of one length, from many snapshots at once. Those have the shape (snapshots, rows, points)."""

    def __init__(self, split: ModalSplit, dt: float) -> None:
        self._split, self._dt = split, dt
        self._exponentials = Exponentials(split.matrix, kept=4)  # for a step and its half

    def _state(self, u: Tensor) -> Tensor:
        return self._split.terms.state(self._split.fourier.transform(u))

    def _rate(self, t: Tensor, force: Tensor | float, state: Tensor, elapsed: float) -> Tensor:
        rest = self._split.rest(self._split.to_grid(state), t[:, None, None] + elapsed)
        return self._split.as_remainder(rest, state) + force

    def stepped(self, u: Tensor, t: Tensor) -> Tensor:
        whole, phi1, phi2, _ = self._exponentials.phi(self._dt)
        start = self._state(u)
        rate = self._rate(t, 0.0, start, 0.0)
        guess = whole @ start + self._dt * phi1 @ rate
        correction = self._dt * phi2 @ (self._rate(t, 0.0, guess, self._dt) - rate)
        return self._split.to_grid(guess + correction)

    def force(self, u: Tensor, t: Tensor, estimates: Sequence[int]) -> Tensor:
        """The constant force under which the exact flow ends where the step does."""
        start, end = self._state(u), self._state(self.stepped(u, t))
        response = self._dt * self._exponentials.phi(self._dt)[1]
        force = torch.zeros_like(start)
        for steps in estimates:
            rate, state = partial(self._rate, t, force), start
            flow = ExponentialIntegrator(self._exponentials, rate, StepControl())
            for time in self._dt * np.arange(steps) / steps:
                state = flow.step(state, rate(state, time), time, self._dt / steps)[0]
            force = force + torch.linalg.solve(response, end - state)
        return self._split.to_grid(force)
