"""The weak form: the equation integrated against smooth test functions in time and space.

Its rows are weighted by the noise that they carry, which depends on the equation. That is found
by adding artificial noise to the data and watching the rows respond, so it serves any term.
"""

from collections.abc import Iterator
from copy import copy
from dataclasses import replace
from math import ceil

import numpy as np
import torch
from torch import Tensor

from kinlearn.grids.grid import Array, Indices
from kinlearn.grids.interpolation import WIDTH
from kinlearn.likelihood.equation_error.artificial_noise import ArtificialNoise
from kinlearn.likelihood.equation_error.design import Design, design, left_part, stacked
from kinlearn.likelihood.equation_error.normal_equations import NormalEquations
from kinlearn.likelihood.equation_error.projections import OnModes, OnWindows
from kinlearn.likelihood.equation_error.windows import (
    allowed_gain,
    count_for,
    flatness,
    is_rough,
    velocity_tests,
    weak_derivatives,
)
from kinlearn.likelihood.experiment import Experiment
from kinlearn.likelihood.least_squares import sums_of_squares
from kinlearn.likelihood.objective import Block, Linear, Objective, triangle, widen

# The estimated noise is real if the residual has this share of its variance.
_REAL_NOISE = 0.01
# A bound on the quadrature's relative error that is below this is not worth sharpening.
_NEGLIGIBLE = 1e-9
# What the quadrature moves counts as its error beyond this many times what noise would.
_NOISE_MARGIN = 3
# Beyond this many rows for each velocity, further test functions in time add no accuracy.
_MOST_ROWS, _MOST_SHARED_ROWS = 6000, 2000
# A row's variance is estimated from at least this many noisy snapshots.
_SAMPLES_FOR_WEIGHTS, _MANY_VALUES = 40, 1_000_000
# The noise in the columns is estimated from up to this many pairs of draws, or this many rows. Where the rows average
# so many values, little noise is left in them, and two pairs do.
_MOST_PAIRS, _ROWS_FOR_BIAS, _VALUES_FOR_BIAS = 12, 3000, 2**24
# Beyond this many columns in one equation, their covariance would take minutes.
_MOST_COLUMNS = 250
# The noise that fronts amount to is known to within this factor.
_FRONTS_DOUBT = 8.0
# The force of a solver's steps is known to about this share, so a term that explains less does not count.
_FORCE_ERROR = 0.25
# The covariance is found anew for an equation with this many times the variance, in up to this many reweightings in all.
_OUTDATED, _MOST_REWEIGHTINGS = 4, 4


def _time_rule(observed: Experiment, count: int, width: int) -> Tensor:
    """The weights of the snapshots in ∫ φ ∂t u, in ∫ φ u and, for second order, in ∫ φ ∂tt u."""
    t, second = observed.data.t, bool(observed.dictionary.second)
    vanishing = flatness(observed, len(t), 1 + second + 2 * is_rough(observed))
    matrices = weak_derivatives(t, count, vanishing, width, allowed_gain(observed))
    return observed.space.tensor(matrices[[1, 0, 2][: 2 + second]])


class WeakForm(Linear):
    """Weighted by frequency at first, then by each row's noise, then by their full covariance."""

    def __init__(self, observed: Experiment, truncation: float) -> None:
        self._observed, self.truncation, self._reweightings = observed, truncation, 0
        data = observed.data
        self._tests = OnModes(observed) if data.grid.periodic else OnWindows(observed)
        self._tests.speeds, self._second = (
            velocity_tests(observed),
            bool(observed.dictionary.second),
        )
        self._count = count_for(observed, 0, _MOST_ROWS // self._tests.count)
        self._rule = _time_rule(observed, self._count, WIDTH)
        self._noise = ArtificialNoise(observed, self._tests)
        self._all = np.arange(observed.dictionary.size)
        # A weighted row's variance: 1, or less where the data is cleaner than the artificial noise.
        self._variance = (
            max(data.noise[name] / self._noise.levels[name] for name in data.fields) ** 2
        )
        self._doubt = max(noise.doubt for noise in observed.noise.values())
        self._white = not observed.fronts and all(noise.white for noise in observed.noise.values())
        if observed.fronts:
            self._variance, self._doubt = 1.0, max(self._doubt, _FRONTS_DOUBT)
        self._values = self._design(self._all, {0: self._rule.to(self._noise.precision)})
        self._pairs: list[Design] = []
        self._whitened_for = np.zeros(len(self._all))
        # Artificial noise is white in time, so the rule takes on each field's correlation.
        self._on_noise = {
            name: observed.space.tensor(c.on_white(self._rule.cpu().numpy())) if c else self._rule
            for name, c in ((name, noise.along("t")) for name, noise in observed.noise.items())
        }
        gains = self._rule.square().sum(dim=2)[..., None, None]
        # Until the equation is known, its right side is taken to be as noisy as a slow row's left.
        guess = (gains + gains[:, self._count // 4, None]).rsqrt()
        self._weigh(
            {
                n: guess[left_part(observed.dictionary, n)] / self._noise.levels[n]
                for n in data.fields
            }
        )

    def _design(self, columns: Indices, rules: dict[int, Tensor]) -> Design:
        """The sum over draws of artificial noise, each under its own rule."""
        observed = self._observed
        pieces = (
            (fields if span == slice(None) else self._noise.added(span, draw), rule[..., span])
            for draw, rule in rules.items()
            for span, fields in observed.snapshots(
                slice(None), not draw and observed.data.grid.periodic
            )
        )
        label = ((draw, rule.cpu().numpy().tobytes()) for draw, rule in rules.items())
        found = design(observed, self._tests, pieces, columns, known=observed.known(*label))
        for field in observed.force or ():
            found[field][-1] = found[field][-1] + sum(self._force(field, r) for r in rules.values())
        return found

    def _force(self, field: str, rule: Tensor) -> Tensor:
        """The rows of what the data's solver added to this equation."""
        observed = self._observed
        assert observed.force
        tested = self._tests(observed.force[field])((0,) * len(observed.data.grid.axes), 0)
        return torch.tensordot(rule[1], tested.to(rule), 1)

    def _spans(self, field: str) -> Iterator[slice]:
        size = len(self._values[field]) * self._values[field][0][0].numel()
        return self._observed.pieces("weighing rows", self._count, size)

    def _weigh(self, weights: dict[str, Tensor]) -> None:
        self._weights, dictionary = weights, self._observed.dictionary
        self.matrices, self.blocks = [], []
        for field, values in self._values.items():
            factor = values[0].new_zeros(0, len(values))
            for span in self._spans(field):
                factor = triangle(
                    stacked(values, span).mul_(weights[field][span]).flatten(1).T, factor
                )
            self.matrices.append(widen(factor, dictionary.columns(field), dictionary.size))
            energy, tolerance = float(factor[:, -1].square().sum()), 0.0
            if self._observed.force and energy:
                force = float((self._force(field, self._rule) * weights[field]).norm())
                tolerance = _FORCE_ERROR * force / energy**0.5
            self.blocks.append(
                Block(
                    field,
                    values[0].numel(),
                    self._variance,
                    energy,
                    self._doubt,
                    inflation=self._observed.noise[field].inflation,
                    tolerance=tolerance,
                )
            )

    def _weights_for(self, field: str, responses: Tensor) -> Tensor:
        """From the responses of one equation's two sides to noise."""
        if self._second:  # where a wave resonates, the noise of the sides cancels
            gains = torch.einsum("prt,qrt->pqr", self._on_noise[field], self._on_noise[field])
            products = (
                torch.einsum("dptvk,dqtvk->pqvk", responses, responses)
                / len(responses)
                / responses.shape[2]
            )
            return torch.einsum("pqr,pqvk->rvk", gains, products).rsqrt()
        left, right = responses.square().mean(dim=(0, 2))
        gains = self._on_noise[field].square().sum(dim=2)[..., None, None]
        # The left side's variance is even over the test functions, unless the noise is not.
        left = left.mean() if self._white else left
        return (gains[0] * left + gains[1] * right).rsqrt()

    def _measure_quadrature(self, theta: Array) -> None:
        """See how far the residual moves with interpolants of lower order.

        That of half the order bounds the bias. The next lower one shows what a false term could explain.
        """
        active, dictionary, biases = np.flatnonzero(theta), self._observed.dictionary, []
        rules = torch.cat(
            [
                self._rule - _time_rule(self._observed, self._count, width)
                for width in (WIDTH // 2, WIDTH - 2)
            ],
            dim=1,
        )
        for index, (field, values) in enumerate(self._design(active, {0: rules}).items()):
            point = rules.new_tensor([*theta[np.intersect1d(active, dictionary.columns(field))], 1])
            changes = torch.tensordot(point, stacked(values), dims=1).chunk(2)
            crude, near = (
                float((change * self._weights[field]).square().sum()) for change in changes
            )
            block = self.blocks[index]
            biases.append(np.sqrt(crude / block.energy) if block.energy else 0.0)
            # The noise moves too, by this share of each row's variance.
            left = left_part(dictionary, field)
            share = (
                rules[left].chunk(2)[1].square().sum(dim=1) / self._rule[left].square().sum(dim=1)
            ).mean()
            unresolved = max(0.0, near - _NOISE_MARGIN * float(share) * block.rows * block.noise)
            self.blocks[index] = replace(block, unresolved=unresolved)
        self.truncation = min(self.truncation, max(biases))

    def _normal_equations(self, field: str) -> NormalEquations:
        """Opposite draws of noise give its effect on the design: their mean a shift, their difference the noise."""
        values = sum(u.numel() for u in self._observed.fields.values())
        most = int(np.clip(_VALUES_FOR_BIAS // values, 2, _MOST_PAIRS))
        wanted = min(most, ceil(_ROWS_FOR_BIAS / min(block.rows for block in self.blocks)))
        for draw in range(len(self._pairs) + 1, wanted + 1):  # all reweightings share them
            on_noise = torch.stack(list(self._on_noise.values())).mean(dim=0)
            rules = {
                s * draw: torch.cat([self._rule, s * on_noise], dim=1).to(self._noise.precision) / 2
                for s in (1, -1)
            }
            self._pairs.append(self._design(self._all, rules))
        weights, count = self._weights[field], self._count

        def rows(span: slice) -> Tensor:
            total = stacked(self._values[field], span).mul_(2)
            for pair in self._pairs:
                total.sub_(stacked(pair[field], span), alpha=1 / wanted)
            return total.mul_(weights[span])

        def noises(span: slice) -> Iterator[Tensor]:
            for pair in self._pairs:
                yield stacked(pair[field], slice(span.start + count, span.stop + count)).mul_(
                    weights[span]
                )

        return NormalEquations(
            rows,
            noises,
            list(self._spans(field)),
            weights,
            self._on_noise[field][..., self._noise.snapshots],
            torch.finfo(self._noise.precision).eps,
        )

    def _whiten(self, theta: Array, draws: range) -> None:
        """Replace each equation's rows by its normal equations, with further draws if these are too few."""
        dictionary, self._whitened_for = self._observed.dictionary, theta
        equations = {field: self._normal_equations(field) for field in self._values}
        while draws:
            for draw in draws:
                for field, responses in self._noise.responses(theta, range(draw, draw + 1)).items():
                    equations[field].sample(responses[0])
            draws = range(
                draws.stop, draws.stop + max(e.draws_needed() for e in equations.values())
            )
        for index, block in enumerate(self.blocks):
            own = dictionary.columns(block.field)
            matrix, carried = equations[block.field].whitened(
                theta[own], len(self._observed.data.t)
            )
            self.matrices[index] = widen(matrix, own, dictionary.size)
            self.blocks[index] = replace(block, column_noise=widen(carried, own, dictionary.size))

    def _is_noisy(self, theta: Array) -> bool:
        """Whether the residual bears out the estimated noise, which may be detail that the grid hardly resolves."""
        squares = sums_of_squares(self.factors(theta, self._all[:0]))
        return self._variance == 1 and any(
            s > _REAL_NOISE * b.rows for s, b in zip(squares, self.blocks, strict=True)
        )

    @property
    def _draws(self) -> range:
        count = ceil(_SAMPLES_FOR_WEIGHTS * (1 if self._white else 3) / len(self._observed.data.t))
        return range(_MOST_PAIRS + 1, _MOST_PAIRS + 1 + count)

    def weighted(self, theta: Array) -> "WeakForm":
        """Weights alone need fewer snapshots than the covariance does, which shares its draws with them."""
        enough = _SAMPLES_FOR_WEIGHTS * (1 if self._white else 3)
        large = sum(u.numel() for u in self._observed.fields.values()) > _MANY_VALUES
        return self._weighted(
            theta, ArtificialNoise(self._observed, self._tests, enough) if large else self._noise
        )

    def _weighted(self, theta: Array, noise: ArtificialNoise) -> "WeakForm":
        result, responses = copy(self), noise.responses(theta, self._draws)
        result._reweightings += 1
        result._weigh({field: self._weights_for(field, r) for field, r in responses.items()})
        return result

    def _is_outdated(self, theta: Array) -> bool:
        """Whether this equation carries far more noise than the one that the covariance is for, as with a fast collision."""
        roots = [block.column_noise for block in self.blocks if block.column_noise is not None]
        now, then = (
            np.array([np.square(root @ np.append(one, 1)).sum() for root in roots])
            for one in (theta, self._whitened_for)
        )
        return self._reweightings < _MOST_REWEIGHTINGS and bool((now > _OUTDATED * then).any())

    def reweighted(self, theta: Array) -> Objective | None:
        small = all(len(values) <= _MOST_COLUMNS for values in self._values.values())
        if self._reweightings > (small and self._is_noisy(theta)) and not self._is_outdated(theta):
            self._pairs.clear()  # nothing more is whitened, and they are most of the memory
            return None
        result = self._weighted(theta, self._noise)
        if not self._observed.data.noisy or (
            self.truncation > _NEGLIGIBLE and not self._reweightings
        ):
            result._measure_quadrature(theta)
        if self._reweightings:
            result._whiten(theta, self._draws)
        return result


def first_rows(observed: Experiment) -> tuple[Array, dict[str, Array]]:
    """The rows of the first equation's terms, and each field's left side in the same rows. They are weighted by
    frequency."""
    tests = OnModes(observed) if observed.data.grid.periodic else OnWindows(observed)
    count = count_for(observed, 0, _MOST_SHARED_ROWS // tests.count)
    rule = _time_rule(observed, count, WIDTH)
    pieces = ((fields, rule[..., span]) for span, fields in observed.snapshots(slice(None), False))
    values = design(observed, tests, pieces, np.arange(observed.dictionary.size))
    gains = rule[0].square().sum(dim=1)[:, None, None]
    weights = (gains + gains[count // 4]).rsqrt()
    rows = {n: stacked(own).mul_(weights).flatten(1).T.cpu().numpy() for n, own in values.items()}
    return rows[observed.layout.first][:, :-1], {name: own[:, -1] for name, own in rows.items()}
