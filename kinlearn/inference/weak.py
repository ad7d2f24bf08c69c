"""The weak form: the equation integrated against smooth test functions in time and space.

Its rows are weighted by the noise that they carry, which depends on the equation. That is found
by adding artificial noise to the data and watching the rows respond, so it serves any term.
"""

from copy import copy
from dataclasses import replace
from math import ceil

import numpy as np
import torch
from torch import Tensor

from kinlearn.equations.evaluation import Fields
from kinlearn.grids.grid import Array
from kinlearn.grids.interpolation import WIDTH
from kinlearn.inference.design import Design, design
from kinlearn.inference.objective import Block, Linear, Objective, triangle, widen
from kinlearn.inference.observations import Observations
from kinlearn.inference.projections import OnModes, OnWindows
from kinlearn.inference.whitening import NormalEquations
from kinlearn.inference.windows import count_for, is_rough, weak_derivatives

# Clean data is probed with noise of this fraction of each field's spread.
_SMALLEST_PROBE = 1e-7
# Beyond this many rows for each velocity, further test functions in time add no accuracy.
_MOST_ROWS = 6000
# A row's variance is estimated from at least this many noisy snapshots.
_SAMPLES_FOR_WEIGHTS = 40
# The noise in the columns is estimated from up to this many pairs of draws, or this many rows.
_MOST_PAIRS, _ROWS_FOR_BIAS = 4, 4000
# Beyond this many columns, their covariance would take minutes.
_MOST_COLUMNS = 250


class WeakForm(Linear):
    """Weighted by frequency at first, then by each row's noise, then by their full covariance."""

    def __init__(self, observed: Observations, truncation: float) -> None:
        self._observed, self.truncation, self._reweightings = observed, truncation, 0
        data = observed.data
        self._tests = OnModes(observed) if data.grid.periodic else OnWindows(observed)
        self._count = count_for(observed, 0, _MOST_ROWS // self._tests.count)
        self._rule = self._time_rule(WIDTH)
        self._probe = {
            name: max(data.noise[name], _SMALLEST_PROBE * (data.spread[name] or 1.0))
            for name in data.fields
        }
        self._noise = max(data.noise[name] / probe for name, probe in self._probe.items()) ** 2
        self._values = self._design()
        gain = self._rule[0].square().sum(dim=1)[:, None, None]
        # Until the equation is known, its right side is taken to be as noisy as a slow row's left.
        guess = gain + gain[len(gain) // 4]
        self._weigh({name: (guess * probe**2).rsqrt() for name, probe in self._probe.items()})

    def _time_rule(self, width: int) -> Tensor:
        """The weights of the snapshots in ∫ φ ∂t u and in ∫ φ u."""
        vanishing = 3 if is_rough(self._observed) else 1
        matrices = weak_derivatives(self._observed.data.t, self._count, vanishing, width)
        return self._observed.space.tensor(matrices[[1, 0]])

    def _snapshots(self, span: slice, draw: int) -> Fields:
        """Draws n and -n add opposite artificial noise, and draw 0 none."""
        fields, generator = self._observed.at(span), torch.Generator()
        generator.manual_seed(
            int(np.random.SeedSequence([abs(draw), span.start]).generate_state(1)[0])
        )
        for name, u in fields.items() if draw else ():
            noise = torch.randn(u.shape, generator=generator).to(u)
            fields[name] = torch.add(u, noise, alpha=np.sign(draw) * self._probe[name], out=noise)
        return fields

    def _design(self, draw: int = 0) -> Design:
        observed = self._observed
        pieces = ((self._snapshots(span, draw), self._rule[..., span]) for span in observed.spans())
        return design(observed, self._tests, pieces, np.arange(observed.dictionary.size))

    def _sides(self, theta: Array, draw: int = 0) -> Design:
        """Minus the field and the right side, on each snapshot: shape (2, t, v, tests)."""
        observed, active = self._observed, np.flatnonzero(theta)
        found: dict[str, list[Tensor]] = {field: [] for field in observed.fields}
        for span in observed.spans():
            for field, values in design(
                observed, self._tests, [(self._snapshots(span, draw), None)], active
            ).items():
                own = observed.space.tensor(
                    theta[np.intersect1d(active, observed.dictionary.columns(field))]
                )
                found[field].append(
                    torch.stack([values[-1], torch.tensordot(own, values[:-1], dims=1)])
                )
        return {field: torch.cat(parts, dim=1) for field, parts in found.items()}

    def _weigh(self, weights: Design) -> None:
        self._weights, dictionary = weights, self._observed.dictionary
        self.matrices, self.blocks = [], []
        for field, values in self._values.items():
            rows = (values * weights[field]).flatten(1)
            self.matrices.append(
                widen(triangle(rows.T), dictionary.columns(field), dictionary.size)
            )
            self.blocks.append(
                Block(field, rows.shape[1], self._noise, float(rows[-1].square().sum()))
            )

    def _weights_for(self, responses: Tensor) -> Tensor:
        """From one equation's `_sides` under noise alone, stacked along the first axis."""
        left, right = responses.square().mean(dim=(0, 2))
        gains = self._rule.square().sum(dim=2)
        return (gains[0, :, None, None] * left.mean() + gains[1].mean() * right).rsqrt()

    def _interpolation_error(self, sides: Design) -> float:
        """How far the residual moves, relative to the left side, with an interpolant of half the order."""
        difference, errors = self._rule - self._time_rule(WIDTH // 2), []
        for field, values in sides.items():
            change = torch.einsum("pjn,pnvi->jvi", difference, values)
            left, weights = self._values[field][-1], self._weights[field]
            errors.append(float((change * weights).norm() / (left * weights).norm()))
        return float(np.nan_to_num(errors).max())

    def _normal_equations(self) -> dict[str, NormalEquations]:
        pairs = min(_MOST_PAIRS, ceil(_ROWS_FOR_BIAS / min(block.rows for block in self.blocks)))
        shifts = {field: torch.zeros_like(values) for field, values in self._values.items()}
        noises: dict[str, list[Tensor]] = {field: [] for field in self._values}
        for draw in range(1, pairs + 1):
            up, down = self._design(draw), self._design(-draw)
            for field, values in self._values.items():
                shifts[field] += ((up[field] + down[field]) / 2 - values) / pairs
                noises[field].append((up.pop(field) - down.pop(field)) / 2)
        return {
            field: NormalEquations(
                values - shifts.pop(field),
                torch.stack(noises.pop(field)),
                self._weights[field],
                self._rule,
            )
            for field, values in self._values.items()
        }

    def reweighted(self, theta: Array) -> Objective | None:
        dictionary = self._observed.dictionary
        noisy = self._noise == 1 and dictionary.size <= _MOST_COLUMNS
        if self._reweightings >= 1 + noisy:
            return None
        result, sides, drawn = copy(self), self._sides(theta), _MOST_PAIRS
        result._reweightings += 1

        def responses(count: int) -> Design:
            """To this many new draws of noise."""
            nonlocal drawn
            moved = [self._sides(theta, draw + 1) for draw in range(drawn, drawn + count)]
            drawn += count
            return {
                field: torch.stack([one[field] for one in moved]) - sides[field] for field in sides
            }

        latest = responses(ceil(_SAMPLES_FOR_WEIGHTS / len(self._observed.data.t)))
        result._weigh({field: self._weights_for(values) for field, values in latest.items()})
        result.truncation = min(self.truncation, result._interpolation_error(sides))
        if result._reweightings == 2:
            equations = result._normal_equations()
            while more := max(one.sample(latest[field]) for field, one in equations.items()):
                latest = responses(more)
            result.matrices, blocks = [], []
            for block, (field, one) in zip(result.blocks, equations.items(), strict=True):
                own = dictionary.columns(field)
                matrix, carried = one.whitened(theta[own])
                result.matrices.append(widen(matrix, own, dictionary.size))
                blocks.append(
                    replace(block, column_noise=widen(carried, own, dictionary.size)[0, :-1])
                )
            result.blocks = blocks
        return result
