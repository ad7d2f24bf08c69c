"""The weak form: the equation integrated against smooth test functions in t and x.

Its rows are weighted by the noise that they carry, which depends on the equation. That is found
by adding artificial noise to the data and watching the rows respond, so it serves any term.
"""

from copy import copy
from dataclasses import replace

import numpy as np
import torch
from torch import Tensor

from kinlearn.grid import Array, Indices
from kinlearn.interpolation import WIDTH
from kinlearn.schemes.objective import Block, Linear, Objective, triangle, widen
from kinlearn.schemes.observations import Observations
from kinlearn.schemes.projected import FourierTests, SpaceTests, design
from kinlearn.schemes.sine_tests import SineTests, count_for, is_rough, weak_derivatives

Design = dict[str, Tensor]

# Clean data is probed with noise of this fraction of each field's spread.
_SMALLEST_PROBE = 1e-7
_DRAWS_FOR_WEIGHTS = 2
_PAIRS_FOR_BIAS = 4
# A covariance of p numbers is estimated well enough to invert from this many draws for each.
_DRAWS_PER_COLUMN = 6
# The bias scales with the estimated noise, and is known to about this fraction.
_BIAS_ERROR = 0.1
# Beyond this many columns, those draws would take minutes.
_MOST_COLUMNS = 250


def _time_rule(observed: Observations, width: int) -> Tensor:
    vanishing = 3 if is_rough(observed) else 1
    integral, derivative, *_ = weak_derivatives(
        observed.data.t, count_for(observed, 0), vanishing, width
    )
    return observed.space.tensor(np.stack([derivative, integral, integral]))


class Weak(Linear):
    """Weighted by frequency at first, then by each row's noise, then by their full covariance."""

    def __init__(self, observed: Observations, truncation: float) -> None:
        self._observed, self.truncation, self._reweightings = observed, truncation, 0
        data = observed.data
        self._tests: SpaceTests = (
            FourierTests(observed) if data.grid.periodic else SineTests(observed)
        )
        self._rule = _time_rule(observed, WIDTH)
        self._all = np.arange(observed.dictionary.size)
        self._values = self._design(self._all)
        self._probe = {
            name: max(data.noise[name], _SMALLEST_PROBE * (data.spread[name] or 1.0))
            for name in data.fields
        }
        self._noise = max(data.noise[name] / probe for name, probe in self._probe.items()) ** 2
        gain = self._rule[0].square().sum(dim=1)[:, None, None]
        # Until the equation is known, its right side is taken to be as noisy as a slow row's left.
        guess = gain + gain[len(gain) // 4]
        self._weigh({name: (guess * probe**2).rsqrt() for name, probe in self._probe.items()})

    def _design(self, columns: Indices, draw: int = 0) -> Design:
        """The columns and minus the left side. Draws n and -n add opposite artificial noise."""
        fields = self._observed.fields
        if draw:
            generator = torch.Generator().manual_seed(abs(draw))
            fields = {
                name: torch.randn(u.shape, generator=generator)
                .to(u)
                .mul_(np.sign(draw) * self._probe[name])
                .add_(u)
                for name, u in fields.items()
            }
        return {
            f: values
            for f, _, values in design(self._observed, self._tests, fields, self._rule, columns)
        }

    def _weigh(self, weights: Design) -> None:
        self._weights, dictionary = weights, self._observed.dictionary
        rows = {
            field: (values * weights[field]).flatten(1) for field, values in self._values.items()
        }
        self.matrices = [
            widen(triangle(r.T), dictionary.columns(f), dictionary.size) for f, r in rows.items()
        ]
        self.blocks = [
            Block(f, r.shape[1], self._noise, float(r[-1].square().sum())) for f, r in rows.items()
        ]

    def _point(self, field: str, theta: Array, columns: Indices) -> Tensor:
        """What a design of these columns is multiplied by, to give the equation's residual."""
        own = np.intersect1d(columns, self._observed.dictionary.columns(field))
        return self._observed.space.tensor(np.append(theta[own], 1.0))

    def _interpolation_error(self, theta: Array) -> float:
        """How far the residual moves, relative to the motion, with an interpolant of half the order."""
        active, cruder = np.flatnonzero(theta), copy(self)
        cruder._rule = _time_rule(self._observed, WIDTH // 2)
        errors = []
        for (field, ours), theirs in zip(
            self._design(active).items(), cruder._design(active).values(), strict=True
        ):
            change = torch.tensordot(self._point(field, theta, active), ours - theirs, dims=1)
            errors.append(
                float(
                    (change * self._weights[field]).norm()
                    / (ours[-1] * self._weights[field]).norm()
                )
            )
        return float(np.nan_to_num(errors).max())

    def _responses(self, theta: Array, draws: range) -> Design:
        """How each equation's two sides change under these draws: shape (2, draws, ...)."""
        active = np.flatnonzero(theta)
        base = self._design(active)
        changes: dict[str, list[Tensor]] = {field: [] for field in base}
        for draw in draws:
            for field, values in self._design(active, draw).items():
                change = values - base[field]
                right = torch.tensordot(self._point(field, theta, active)[:-1], change[:-1], dims=1)
                changes[field].append(torch.stack([change[-1], right]))
        return {field: torch.stack(parts, dim=1) for field, parts in changes.items()}

    def _correct_for_noise(self, theta: Array) -> None:
        """Replace each equation's rows by its normal equations, freed of the bias that noise in
        the columns gives them, and whitened by their covariance."""
        dictionary = self._observed.dictionary
        shifts = dict.fromkeys(self._values, 0.0 * self._rule[0, 0, 0])
        noises: dict[str, list[Tensor]] = {field: [] for field in self._values}
        for draw in range(1, _PAIRS_FOR_BIAS + 1):
            up, down = self._design(self._all, draw), self._design(self._all, -draw)
            for field, values in self._values.items():
                odd = ((up[field] - down[field]) / 2 * self._weights[field]).flatten(1)
                shifts[field] = (
                    shifts[field] + ((up[field] + down[field]) / 2 - values) / _PAIRS_FOR_BIAS
                )
                noises[field].append(odd)
        draws = _DRAWS_PER_COLUMN * max(len(values) for values in self._values.values())
        responses = self._responses(theta, range(_PAIRS_FOR_BIAS + 1, _PAIRS_FOR_BIAS + 1 + draws))
        matrices, blocks = [], []
        for block, (field, values) in zip(self.blocks, self._values.items(), strict=True):
            noise = torch.stack(noises[field]) / np.sqrt(_PAIRS_FOR_BIAS)
            gram = (noise @ noise.mT).sum(dim=0)
            rows = ((values - shifts[field]) * self._weights[field]).flatten(1).T
            norms = rows[:, :-1].norm(dim=0).clamp(min=1e-300)
            u, singular, vt = torch.linalg.svd(rows[:, :-1] / norms, full_matrices=False)
            rank = int((singular > 1e-9).sum())
            u, to_basis = u[:, :rank], vt[:rank] / norms / singular[:rank, None]
            moments = u.T @ rows - to_basis @ gram[:-1]
            samples = (responses[field].sum(dim=0) * self._weights[field]).flatten(1) @ u
            covariance = samples.T @ samples / (draws - rank - 1)  # so that its inverse is unbiased
            bias = to_basis @ gram[:-1] @ self._point(field, theta, self._all)
            covariance += _BIAS_ERROR**2 * torch.outer(bias, bias)
            root = torch.linalg.cholesky(covariance)
            whitened = torch.linalg.solve_triangular(root, moments, upper=False)
            beyond = torch.zeros_like(whitened[:1])
            beyond[0, -1] = (rows[:, -1] - u @ (u.T @ rows[:, -1])).norm()
            matrices.append(
                widen(torch.cat([whitened, beyond]), dictionary.columns(field), dictionary.size)
            )
            carried = torch.linalg.solve_triangular(root, (noise @ u).mT, upper=False)
            carried = carried.square().sum(dim=(0, 1))[None]
            blocks.append(
                replace(
                    block,
                    column_noise=widen(carried, dictionary.columns(field), dictionary.size)[0, :-1],
                )
            )
        self.matrices, self.blocks = matrices, blocks

    def reweighted(self, theta: Array) -> Objective | None:
        noisy = self._noise == 1 and self._observed.dictionary.size <= _MOST_COLUMNS
        if self._reweightings >= 1 + noisy:
            return None
        result = copy(self)
        result._reweightings += 1
        result._weigh(
            {
                field: (
                    left.square().mean((0, 2, 3), keepdim=True)
                    + right.square().mean((0, 1), keepdim=True)
                )[0].rsqrt()
                for field, (left, right) in self._responses(
                    theta, range(1, _DRAWS_FOR_WEIGHTS + 1)
                ).items()
            }
        )
        result.truncation = min(self.truncation, result._interpolation_error(theta))
        if result._reweightings == 2:
            result._correct_for_noise(theta)
        return result
