"""An objective whose weights are those of an earlier equation, and are renewed as the fit moves on."""

from abc import abstractmethod
from contextlib import suppress
from copy import copy
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from kinlearn.errors import FitError
from kinlearn.grids.grid import Array
from kinlearn.likelihood.experiment import Experiment
from kinlearn.likelihood.least_squares import sums_of_squares
from kinlearn.likelihood.objective import Block, Objective, root, with_scores
from kinlearn.likelihood.sampled.moments import Moments

# The noise is known but for its dependence on the equation, and for where the particles are.
DOUBT = 1.25


def gram(rows: Array) -> Array:
    rows = rows.reshape(-1, rows.shape[-1])
    return (rows.conj().T @ rows).real


class Weights(NamedTuple):
    """Under new weights: Jᵀ J, the covariance of Jᵀ r, the expected sum of squares, and the noise's persistence."""

    normal: Array
    scores: Array
    rows: float
    persistence: float


class Renewed(Objective):
    """It has even weights until `weighted` gives it those of an equation. They are renewed if the equation has moved
    by more than the χ² `least_move`, and by more than its misfit, and at most `most_renewals` times."""

    least_move: float
    most_renewals: int

    def __init__(self, observed: Experiment) -> None:
        self.moments = Moments(observed)
        self._theta, self._renewals = np.zeros(observed.dictionary.size), 0
        self._slopes, values = self._theta[None], self.moments.values
        change = np.square(np.abs(values - values.mean(axis=1, keepdims=True))).sum()
        self.blocks = [
            Block(
                observed.layout.first,
                2 * values.size,
                1.0,
                float(change) / self.moments.level,
                DOUBT,
            )
        ]

    @abstractmethod
    def take_weights(self, theta: Array) -> Weights:
        """Change to the weights of this equation."""

    def weighted(self, theta: Array) -> Objective:
        if self._renewals and np.array_equal(theta, self._theta):
            return self
        result = copy(self)
        normal, scores, rows, persistence = result.take_weights(theta)
        result._theta, result._renewals, result._slopes = theta, self._renewals + 1, root(normal)
        rows = max(rows, 10)
        energy = rows + float(theta @ normal @ theta)
        block = replace(
            self.blocks[0],
            rows=rows,
            energy=energy,
            inflation=1.0,
            persistence=persistence,
        )
        result.blocks = [with_scores(block, root(scores), result._slopes)]
        return result

    def _has_moved(self, theta: Array) -> bool:
        (block,), moved = self.blocks, np.square(self._slopes @ (theta - self._theta)).sum()
        if self._renewals >= self.most_renewals or moved <= self.least_move * block.inflation:
            return False
        return bool(moved > sums_of_squares(self.factors(theta, np.arange(0)))[0] - 2 * block.rows)

    def reweighted(self, theta: Array) -> Objective | None:
        if not self._renewals or self._has_moved(theta):
            with suppress(FitError):  # an equation that blows up has no noise to offer
                return self.weighted(theta)
        return None
