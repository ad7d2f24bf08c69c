"""What a solver adds to an equation if it takes one step from each snapshot to the next.

The step is ETDRK2 of Cox and Matthews (2002): exact in the linear terms, and Heun's method for the others.
"""

from functools import partial

import torch
from torch import Tensor

from kinlearn.solvers.etdrk4 import ExponentialIntegrator, Exponentials, StepControl
from kinlearn.solvers.splitting import ModalSplit

# The exact flow has to be well within the step's own error, and cost little more.
_EXACT = StepControl(tolerance=1e-4, evaluations=200)
# The first estimate of the force ignores that the nonlinear terms carry its effect along. The second mends that.
_ESTIMATES = 2


class LongSteps:
    """Steps of one length, from many snapshots at once. Those have the shape (snapshots, rows, points)."""

    def __init__(self, split: ModalSplit, dt: float) -> None:
        self._split, self._dt = split, dt
        self._exponentials = Exponentials(split.matrix)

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

    def force(self, u: Tensor, t: Tensor) -> Tensor:
        """The constant force under which the exact flow ends where the step does."""
        start, end = self._state(u), self._state(self.stepped(u, t))
        response = self._dt * self._exponentials.phi(self._dt)[1]
        force = torch.zeros_like(start)
        for _ in range(_ESTIMATES):
            flow = ExponentialIntegrator(self._exponentials, partial(self._rate, t, force), _EXACT)
            force = force + torch.linalg.solve(response, end - flow.advance(start, 0.0, self._dt))
        return self._split.to_grid(force)
