"""Maximum likelihood over the whole trajectory, Fourier mode by Fourier mode."""

from collections.abc import Iterator, Mapping
from copy import copy
from math import ceil

import numpy as np
import torch
from torch import Tensor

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
from kinlearn.likelihood.output_error.projection import Projection
from kinlearn.noise import detector
from kinlearn.solvers.modal_flow import ModalFlow
from kinlearn.solvers.propagators import distinct_steps

# Uneven noise is drawn this often for a field of one row, and less for one of several.
_DRAWS = 24


class ModalTrajectory(Objective):
    """The residual exp((t - t₀) A) u₀ - u(t).

    The initial state u₀ enters linearly, so it is eliminated by variable projection, with
    Kaufman's Jacobian. Noise then never passes through a derivative, and the fit is unbiased.
    """

    def __init__(self, observed: Experiment, noise: Mapping[str, float] | None = None) -> None:
        """`noise` has levels of white noise to take in the place of the data's."""
        self._observed, data, layout = observed, observed.data, observed.layout
        levels = noise or {name: model.variance**0.5 for name, model in observed.noise.items()}
        models = dict.fromkeys(levels, Noise(0.0)) if noise else observed.noise
        self._intervals = distinct_steps(data.t)
        self._noises = {
            name: detector.OnModes(model, observed.fourier) for name, model in models.items()
        }
        precision = np.repeat(trusted(levels, data.spread), list(layout.rows.values())) ** -2.0
        self._precision = observed.space.tensor(np.append(precision, 0))
        self._sampled = not any(m.scale is not None and not m.white for m in models.values())
        states = observed.states.mT
        change = self._whitened((states - states.mean(dim=1, keepdim=True))[..., None], slice(None))
        self.blocks = [
            Block(
                field,
                (len(data.t) - 1) * observed.real_values(field) * self._noises[field].share,
                levels[field] ** 2,
                float(torch.view_as_real(change[:, :, rows]).square().sum()),
                models[field].doubt,
                inflation=models[field].inflation,
            )
            for field, rows in layout.slices.items()
        ]

    def _whitened(self, values: Tensor, modes: slice) -> Tensor:
        """Values of shape (modes, t, rows + 1, ·), with the noise's correlations filtered out."""
        if all(noise.white for noise in self._noises.values()):
            return values
        found = values.cpu().numpy().copy()
        for field, rows in self._observed.layout.slices.items():
            found[:, :, rows] = self._noises[field].whitened(found[:, :, rows], modes)
        return self._observed.space.tensor(found)

    def _rows(self, theta: Array, columns: Indices, modes: slice) -> Tensor:
        """[∂r/∂θ[columns], r] on these modes, of shape (modes, t, rows + 1, columns + 1)."""
        states = self._observed.states[modes].mT
        source = states[:, :1, -1:]
        flow = ModalFlow(self._observed.terms.on(modes), theta, columns, *self._intervals)
        responses = self._whitened(flow.responses[..., :-1], modes).flatten(1, 2)
        projection = Projection(responses, self._precision.repeat(states.shape[1])[:, None])
        forced = flow.responses[..., -1:] * source[..., None]
        start = projection.amplitudes(
            self._whitened(states[..., None] - forced, modes).flatten(1, 2)
        )
        path = flow.solution(torch.cat([start, source], dim=1))
        residual = self._whitened((path - states)[..., None], modes)
        if not len(columns):
            return residual
        values = torch.cat([self._whitened(flow.derivatives(path), modes), residual], dim=-1)
        projection.remove(values.flatten(1, 2))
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
        noise = ArtificialNoise(observed, OnModes(observed))
        gains = observed.space.tensor(self._noises[field].gains[:, None, None, None])
        for draw in range(1, 1 + ceil(_DRAWS / observed.layout.rows[field] ** 0.5)):
            parts = (noise.alone(span, draw, [field])[field].double() for span in observed.spans())
            found.append(torch.cat(list(map(observed.fourier.transform, parts))).permute(2, 0, 1))
        return torch.stack(found, dim=-1) * gains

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
