"""Maximum likelihood over the whole trajectory, Fourier mode by Fourier mode."""

from collections.abc import Iterator, Mapping
from copy import copy
from itertools import pairwise
from math import ceil

import numpy as np
import torch
from torch import Tensor

from kinlearn.data.noise.correlation import NUGGET
from kinlearn.data.noise.model import Noise
from kinlearn.grids.grid import Array, Indices
from kinlearn.likelihood.equation_error.artificial_noise import ArtificialNoise
from kinlearn.likelihood.equation_error.projections import OnModes
from kinlearn.likelihood.experiment import Experiment
from kinlearn.likelihood.objective import (
    Block,
    Objective,
    gram,
    root,
    triangle,
    trusted,
    with_scores,
)
from kinlearn.solvers.propagators import ExponentialStep, distinct_steps

# Keeps the normal equations of a growing flow solvable.
_RIDGE = 1e-10
# Uneven noise is drawn this often for a field of one row, and less for one of several.
_DRAWS = 24


class Trajectory(Objective):
    """The residual exp((t - t₀) A) u₀ - u(t).

    The initial state u₀ enters linearly, so it is eliminated by variable projection, with
    Kaufman's Jacobian. Noise then never passes through a derivative, and the fit is unbiased.
    """

    def __init__(self, observed: Experiment, noise: Mapping[str, float] | None = None) -> None:
        self._observed, data, layout = observed, observed.data, observed.layout
        levels = noise or {name: model.variance**0.5 for name, model in observed.noise.items()}
        self._steps, self._which = distinct_steps(data.t)
        self._models = dict.fromkeys(levels, Noise(0.0)) if noise else observed.noise
        self._precision = observed.space.tensor(
            np.append(
                np.repeat(trusted(levels, data.spread), list(layout.rows.values())) ** -2.0, 0
            )
        )
        self._gains, self.blocks = np.ones((len(observed.fourier), 1, layout.size + 1, 1)), []
        shares, self._sampled = (
            {},
            not any(m.scale is not None and not m.white for m in self._models.values()),
        )
        for field, model in self._models.items():
            power = model.power(data.grid, observed.fourier.waves)
            held = power + NUGGET * (power != 1)
            self._gains[:, 0, layout.slices[field], 0] = held[:, None] ** -0.5
            shares[field] = float(np.mean(power / held)) * model.along("t").whitened_share
        states = observed.states.mT
        energy = self._whitened((states - states.mean(dim=1, keepdim=True))[..., None], slice(None))
        for field, rows in layout.slices.items():
            model = self._models[field]
            count = (len(data.t) - 1) * observed.real_values(field) * shares[field]
            total = float(torch.view_as_real(energy[:, :, rows]).square().sum())
            self.blocks.append(
                Block(
                    field, count, levels[field] ** 2, total, model.doubt, inflation=model.inflation
                )
            )

    def _whitened(self, values: Tensor, modes: slice) -> Tensor:
        """Values of shape (modes, t, rows + 1, ·), with the noise's correlations filtered out."""
        if not any(model.correlations for model in self._models.values()):
            return values
        found = (values * self._observed.space.tensor(self._gains[modes])).cpu().numpy()
        for field, rows in self._observed.layout.slices.items():
            if correlation := self._models[field].along("t"):
                found[:, :, rows] = correlation.whitened(found[:, :, rows].swapaxes(0, 1)).swapaxes(
                    0, 1
                )
        return self._observed.space.tensor(found)

    def _flow(self, steps: list[Tensor]) -> Tensor:
        """The matrices from the first snapshot to each, of shape (modes, t, rows + 1, rows + 1)."""
        count, size, _ = steps[0].shape
        flow, done, power = steps[0].new_empty(count, len(self._which) + 1, size, size), 1, steps[0]
        flow[:, 0] = torch.eye(size)
        while len(steps) == 1 and done < flow.shape[1]:  # powers of one matrix, by doubling
            new = flow[:, done : 2 * done]
            new.copy_((flow[:, : new.shape[1]].flatten(1, 2) @ power).view_as(new))
            done, power = 2 * done, power @ power
        for now, index in enumerate(self._which) if len(steps) > 1 else ():
            flow[:, now + 1] = steps[index] @ flow[:, now]
        return flow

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
        flow = self._flow([matrix for matrix, _ in steps])
        forced = flow[..., -1:] * states[:, :1, -1:, None]
        # The flow starts at the identity, so its normal equations are well conditioned unless it grows.
        basis = self._whitened(flow[..., :-1], modes).flatten(1, 2)
        adjoint = (basis * self._precision.repeat(times)[:, None]).conj_physical_().mT
        factor, failed = torch.linalg.cholesky_ex(normal := adjoint @ basis)
        if failed.any():
            factor = torch.linalg.cholesky_ex(
                normal + _RIDGE * normal.diagonal(dim1=1, dim2=2).diag_embed()
            ).L
        target = self._whitened(states[..., None] - forced, modes).flatten(1, 2)
        start = torch.cholesky_solve(adjoint @ target, factor)
        path = (flow.flatten(1, 2) @ torch.cat([start, states[:, :1, -1:]], dim=1)).view(
            count, times, size
        )
        residual = self._whitened((path - states)[..., None], modes)
        if not len(columns):
            return residual
        values = states.new_zeros(times, count, size, len(columns))
        for index, dt in enumerate(self._steps):
            slopes = steps[0][1] if len(steps) == 1 else step(theta, columns, dt)[1]
            starts = np.flatnonzero(self._which == index)
            forcing = path[:, starts] @ slopes.permute(1, 3, 2, 0).flatten(2)
            values[starts + 1] = forcing.unflatten(2, (size, -1)).transpose(0, 1)
        for index, (now, then) in zip(self._which, pairwise(values), strict=True):
            then.baddbmm_(steps[index][0], now)
        values = torch.cat([self._whitened(values.transpose(0, 1), modes), residual], dim=-1)
        flat = values.flatten(1, 2)
        flat.baddbmm_(basis, torch.cholesky_solve(adjoint @ flat, factor), alpha=-1)
        return values

    def _pieces(self, columns: Indices) -> Iterator[slice]:
        _, size, times = self._observed.states.shape
        return self._observed.mode_pieces(size * (times + size) * (size // 3 + len(columns)) // 2)

    def factors(self, theta: Array, columns: Indices) -> list[Array]:
        # Noise hides the digits that a Gram matrix loses, and that is several times as fast as a QR.
        by_gram, slices = self._observed.data.noisy, self._observed.layout.slices
        totals: dict[str, Tensor] = {}
        for modes in self._pieces(columns):
            values = self._rows(theta, columns, modes)
            for field, rows in slices.items():
                own = values[:, :, rows].flatten(0, 2)
                totals[field] = (
                    gram(own) + totals.get(field, 0)
                    if by_gram
                    else triangle(own, totals.get(field))
                )
        return [
            root(total.cpu().numpy()) if by_gram else total.cpu().numpy()
            for total in totals.values()
        ]

    def _draws(self, field: str) -> Tensor:
        """Draws of a field's noise on the modes, white in time, of shape (modes, t, rows, draws)."""
        observed, found = self._observed, []
        noise, rows = ArtificialNoise(observed, OnModes(observed)), observed.layout.slices[field]
        for draw in range(1, 1 + ceil(_DRAWS / observed.layout.rows[field] ** 0.5)):
            parts = (noise.alone(span, draw, [field])[field].double() for span in observed.spans())
            found.append(torch.cat(list(map(observed.fourier.transform, parts))).permute(2, 0, 1))
        return torch.stack(found, dim=-1) * observed.space.tensor(self._gains[:, :, rows])

    def reweighted(self, theta: Array) -> Objective | None:
        """Modes cannot be weighted by a variance that changes with x. So its effect on Jᵀ r is sampled."""
        if self._sampled:
            return None
        result, columns = copy(self), np.arange(len(theta))
        slices = self._observed.layout.slices
        draws = {field: self._draws(field) for field in slices}
        samples = {field: torch.zeros(()).to(self._precision) for field in slices}
        factors: dict[str, Tensor] = {}
        for modes in self._pieces(columns):
            slopes = self._rows(theta, columns, modes)[..., :-1]
            for field, rows in slices.items():
                own = slopes[:, :, rows]
                samples[field] = (
                    samples[field]
                    + torch.einsum("mtrd,mtrc->trdc", draws[field][modes].conj(), own).real
                )
                factors[field] = triangle(own.flatten(0, 2), factors.get(field))
        result._sampled, result.blocks = True, []
        for block in self.blocks:
            scores = (
                triangle(samples[block.field].flatten(0, 2)) / draws[block.field].shape[-1] ** 0.5
            )
            result.blocks.append(
                with_scores(block, scores.cpu().numpy(), factors[block.field].cpu().numpy())
            )
        return result
