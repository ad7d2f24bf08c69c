"""Maximum likelihood over the whole trajectory, Fourier mode by Fourier mode."""

from collections.abc import Mapping
from functools import lru_cache

import numpy as np
import torch
from torch import Tensor

from kinlearn.grids.grid import Array, Indices
from kinlearn.inference.objective import Block, Objective, triangle
from kinlearn.inference.observations import Observations
from kinlearn.solvers.propagators import ExponentialStep, distinct_steps

# No field is trusted more than this many times beyond the noisiest, relative to their spreads.
_MOST_TRUST = 1e3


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
        self._levels = observed.space.tensor(np.repeat(levels, list(layout.rows.values())))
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
        """[∂r/∂θ[columns], r] on these modes, of shape (modes, t, rows, columns + 1)."""
        states, size = self._observed.states[modes], self._observed.layout.size
        step = ExponentialStep(self._observed.terms.on(modes))
        matrices = [step(theta, columns[:0], dt)[0] for dt in self._steps]
        powers = [torch.eye(size + 1).to(states).expand_as(matrices[0])]
        for index in self._which:
            powers.append(matrices[index] @ powers[-1])
        flow = torch.stack(powers, dim=1)
        one, weights = states[:, None, -1:, 0], 1 / self._levels[:, None]
        target = ((states[:, :-1].mT - flow[..., :-1, -1] * one)[..., None] * weights).flatten(1, 2)
        basis, factor = torch.linalg.qr((flow[..., :-1, :-1] * weights).flatten(1, 2))
        values = -target
        if len(columns):
            start = torch.linalg.solve_triangular(factor, basis.mH @ target, upper=True)
            path = flow @ torch.cat([start, one], dim=1)[:, None]

            @lru_cache(maxsize=1)
            def slopes(index: int) -> Tensor:
                return step(theta, columns, self._steps[index])[1].permute(1, 2, 0, 3).flatten(1, 2)

            tangents = [states.new_zeros(len(states), size + 1, len(columns))]
            for now, index in enumerate(self._which):
                forcing = (slopes(index) @ path[:, now]).view_as(tangents[0])
                tangents.append(torch.baddbmm(forcing, matrices[index], tangents[-1]))
            jacobian = (torch.stack(tangents, dim=1)[:, :, :-1] * weights).flatten(1, 2)
            values = torch.cat([jacobian, values], dim=2)
        values = torch.baddbmm(values, basis, basis.mH @ values, alpha=-1)
        return values.unflatten(1, (-1, size)) / weights

    def factors(self, theta: Array, columns: Indices) -> list[Array]:
        count, size, times = self._observed.states.shape
        factors: dict[str, Tensor] = {}
        for modes in self._observed.pieces(
            "stepping modes", count, times * size * (size + len(columns)) // 4
        ):
            values = self._rows(theta, columns, modes)
            for field, rows in self._observed.layout.slices.items():
                factors[field] = triangle(values[:, :, rows].flatten(0, 2), factors.get(field))
        return [factor.cpu().numpy() for factor in factors.values()]
