"""Exponential time differencing, ETDRK4 of Cox and Matthews (2002), with step control."""

from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple

import torch
from torch import Tensor

from kinlearn.errors import BlowUpError, FitError


class StepControl(NamedTuple):
    """The relative error allowed between two snapshots, and the most evaluations of a right side."""

    tolerance: float = 1e-8
    evaluations: int = 2_000_000


# No resolved solution needs this many steps between two snapshots.
_MAX_SUBSTEPS = 2**13
# From this many steps, the time of a blow-up is resolved.
_FINE = 32


class ExponentialIntegrator:
    """Integrates u' = A u + N(u, t), exactly in the matrices A of shape (modes, n, n)."""

    def __init__(
        self, matrix: Tensor, remainder: Callable[[Tensor, float], Tensor], control: StepControl
    ) -> None:
        self._tolerance, self._evaluations_left = control
        self._matrix, self._remainder = matrix, remainder
        self._substeps, self._blow_ups = 1, list[float]()
        self._phi = lru_cache(maxsize=8)(self._phi_functions)

    def _phi_functions(self, dt: float) -> tuple[Tensor, ...]:
        """exp(dt A) and φ₁, φ₂, φ₃: the first block row of one larger exponential."""
        modes, size, _ = self._matrix.shape
        shift = torch.diag(self._matrix.new_ones(3 * size), size).repeat(modes, 1, 1)
        shift[:, :size, :size] = dt * self._matrix
        return tuple(p.clone() for p in torch.linalg.matrix_exp(shift)[:, :size].split(size, dim=2))

    def _run(self, u: Tensor, start: float, span: float, substeps: int) -> Tensor:
        dt, slope = span / substeps, self._remainder
        whole, phi1, phi2, phi3 = self._phi(dt)
        half, push = self._phi(dt / 2)[0], dt / 2 * self._phi(dt / 2)[1]
        weights = (
            dt * (phi1 - 3 * phi2 + 4 * phi3),
            dt * (2 * phi2 - 4 * phi3),
            dt * (4 * phi3 - phi2),
        )
        for step in range(substeps):
            self._evaluations_left -= 4
            time = start + step * dt
            first, drifted = slope(u, time), half @ u
            middle = drifted + push @ first
            second = slope(middle, time + dt / 2)
            third = slope(drifted + push @ second, time + dt / 2)
            last = slope(half @ middle + push @ (2 * third - first), time + dt)
            u = whole @ u + weights[0] @ first + weights[1] @ (second + third) + weights[2] @ last
            if not u.isfinite().all():
                self._blow_ups.append((step + 1) / substeps)
                break
        return u

    def advance(self, u: Tensor, start: float, span: float) -> Tensor:
        """The state after `span`, with the step halved until halving it no longer matters."""
        self._blow_ups.clear()
        coarse = self._run(u, start, span, self._substeps)
        while self._substeps <= _MAX_SUBSTEPS and self._evaluations_left > 8 * self._substeps:
            fine = self._run(u, start, span, 2 * self._substeps)
            error = (fine - coarse).norm() / 15  # Richardson's estimate, at fourth order
            if error.isfinite() and error <= self._tolerance * fine.norm():
                if error < self._tolerance * fine.norm() / 100:
                    self._substeps = max(1, self._substeps // 2)
                return fine + (fine - coarse) / 15
            # A step that is too long blows up sooner when it is halved. The equation's own time stays.
            if (
                self._substeps > _FINE
                and len(self._blow_ups) > 2
                and self._blow_ups[-1] > 0.7 * self._blow_ups[-3]
            ):
                raise BlowUpError("The solution blew up: the equation is unstable.")
            coarse, self._substeps = fine, 2 * self._substeps
        raise FitError(
            "The solution blew up, or needs too many steps: the equation may be unstable."
        )
