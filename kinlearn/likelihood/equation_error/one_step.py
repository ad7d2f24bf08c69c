"""The residual Φ u[n] - u[n+1] of a propagator, Fourier mode by Fourier mode."""

from collections.abc import Callable

import numpy as np
import torch
from torch import Tensor

from kinlearn.grids.grid import Array, Indices
from kinlearn.likelihood.experiment import Experiment
from kinlearn.likelihood.objective import Block, Objective, triangle
from kinlearn.solvers.modal import ModalTerms
from kinlearn.solvers.propagators import Propagator
from kinlearn.solvers.stepping import distinct_steps


class OneStep(Objective):
    """All pairs of snapshots with one Δt are first reduced to as many pairs as a state has rows,
    so an evaluation costs the same however long the record is."""

    def __init__(
        self,
        observed: Experiment,
        propagator: Callable[[ModalTerms], Propagator],
        truncation: float,
    ) -> None:
        self.truncation, self._propagator, self._layout = truncation, propagator, observed.layout
        self._observed, states = observed, observed.states
        size = states.shape[1]
        steps, which = distinct_steps(observed.data.t)
        self._pairs = []
        for index, dt in enumerate(steps):
            start = np.flatnonzero(which == index)
            before = states[..., start]
            pairs = torch.cat([before, states[..., start + 1] - before], dim=1)
            reduced = torch.linalg.qr(pairs.mT, mode="r").R.mT
            # No propagator changes the residual of the later columns, whose `before` is zero.
            beyond = reduced[:, size:, size:].abs().square().sum(dim=(0, 2))
            self._pairs.append(
                (float(dt), reduced[:, :size, :size], reduced[:, size:, :size], beyond)
            )
        energy = states.diff(dim=2).abs().square().sum(dim=(0, 2))
        self.blocks = [
            Block(
                field,
                len(which) * observed.real_values(field),
                observed.row_variance(field, np.array([-1.0, 1.0]), on_modes=True),
                float(energy[rows].sum()),
                observed.noise[field].doubt,
            )
            for field, rows in self._layout.slices.items()
        ]

    def factors(self, theta: Array, columns: Indices) -> list[Array]:
        observed, factors = self._observed, dict[str, Tensor]()
        size = observed.states.shape[1]
        for dt, before, change, beyond in self._pairs:
            for modes in observed.mode_pieces(size**2 * (len(columns) + 4)):
                matrix, slopes = self._propagator(observed.terms.on(modes))(theta, columns, dt)
                increment = matrix - torch.eye(size).to(matrix)
                both = torch.cat([slopes.movedim(0, 2), increment[:, :, None]], dim=2)
                values = (both.flatten(1, 2) @ before[modes]).unflatten(1, (size, -1))
                values[:, :, -1] -= change[modes]
                for field, rows in self._layout.slices.items():
                    part = values[:, rows].movedim(2, 0).flatten(1).T
                    factors[field] = triangle(part, factors.get(field))
            for field, rows in self._layout.slices.items():
                last = torch.zeros_like(factors[field][:1])
                last[0, -1] = beyond[rows].sum().sqrt()
                factors[field] = torch.cat([factors[field], last])
        return [factor.cpu().numpy() for factor in factors.values()]
