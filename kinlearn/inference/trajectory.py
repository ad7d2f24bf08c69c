"""Maximum likelihood over the whole trajectory, Fourier mode by Fourier mode."""

from collections.abc import Mapping

import numpy as np
import torch
from torch import Tensor

from kinlearn.grids.grid import Array, Indices
from kinlearn.inference.objective import Block, Objective, triangle
from kinlearn.inference.observations import Observations
from kinlearn.solvers.propagators import ExponentialStep, distinct_steps

# No field is trusted more than this many times beyond the noisiest, relative to their spreads.
_MOST_TRUST = 1e3
_RIDGE = 1e-10


class Trajectory(Objective):
    """The residual exp((t - t₀) A) u₀ - u(t).

    The initial state u₀ enters linearly, so it is eliminated by variable projection, with
    Kaufman's Jacobian. Noise then never passes through a derivative, and the fit is unbiased.
    """

    def __init__(self, observed: Observations, noise: Mapping[str, float] | None = None) -> None:
        self._observed, data, layout = observed, observed.data, observed.layout
        noise = noise or data.noise
        self._steps, self._which = distinct_steps(data.t)
        spread = {name: value or 1.0 for name, value in data.spread.items()}
        least = max(1e-12, *(noise[name] / spread[name] / _MOST_TRUST for name in spread))
        levels = [max(noise[name], least * spread[name]) for name in layout.rows]
        self._precision = observed.space.tensor(
            np.append(np.repeat(levels, list(layout.rows.values())) ** -2.0, 0)
        )
        states = observed.states
        energy = (states - states.mean(dim=2, keepdim=True)).abs().square().sum(dim=(0, 2))
        self.blocks = [
            Block(
                field,
                (len(data.t) - 1) * observed.real_values(field),
                noise[field] ** 2,
                float(energy[rows].sum()),
            )
            for field, rows in layout.slices.items()
        ]

    def _rows(self, theta: Array, columns: Indices, modes: slice) -> Tensor:
        """[∂r/∂θ[columns], r] on these modes, of shape (modes, t, rows + 1, columns + 1)."""
        states, step = (
            self._observed.states[modes].mT,
            ExponentialStep(self._observed.terms.on(modes)),
        )
        count, times, size = states.shape
        # Slopes are kept only for even snapshots, or memory would grow with the record.
        steps = [
            step(theta, columns if len(self._steps) == 1 else columns[:0], dt) for dt in self._steps
        ]
        powers = [torch.eye(size).to(states).expand(count, -1, -1)]
        for index in self._which:
            powers.append(steps[index][0] @ powers[-1])
        flow = torch.stack(powers, dim=1).flatten(1, 2)
        # The flow starts at the identity, so its normal equations are well conditioned unless it grows.
        basis, forced = flow[..., :-1].contiguous(), flow[..., -1:] * states[:, :1, -1:]
        adjoint = basis.mH.contiguous() * self._precision.repeat(times)
        factor, failed = torch.linalg.cholesky_ex(gram := adjoint @ basis)
        if failed.any():
            factor = torch.linalg.cholesky_ex(
                gram + _RIDGE * gram.diagonal(dim1=1, dim2=2).diag_embed()
            ).L
        target = states.reshape(count, -1, 1)
        path = (forced + basis @ torch.cholesky_solve(adjoint @ (target - forced), factor)).view(
            count, times, size
        )
        values = states.new_zeros(count, times, size, len(columns) + 1)
        for index, dt in enumerate(self._steps) if len(columns) else ():
            slopes = steps[0][1] if len(steps) == 1 else step(theta, columns, dt)[1]
            starts = np.flatnonzero(self._which == index)
            forcing = path[:, starts] @ slopes.permute(1, 3, 2, 0).flatten(2)
            values[:, starts + 1, :, :-1] = forcing.unflatten(2, (size, -1))
        for now, index in enumerate(self._which) if len(columns) else ():
            values[:, now + 1].baddbmm_(steps[index][0], values[:, now])
        values[..., -1] = path - states
        flat = values.flatten(1, 2)
        flat.baddbmm_(basis, torch.cholesky_solve(adjoint @ flat, factor), alpha=-1)
        return values

    def factors(self, theta: Array, columns: Indices) -> list[Array]:
        count, size, times = self._observed.states.shape
        factors: dict[str, Tensor] = {}
        for modes in self._observed.pieces(
            "stepping modes", count, size * (times + size) * (size + len(columns)) // 3
        ):
            values = self._rows(theta, columns, modes)
            for field, rows in self._observed.layout.slices.items():
                factors[field] = triangle(values[:, :, rows].flatten(0, 2), factors.get(field))
        return [factor.cpu().numpy() for factor in factors.values()]
