"""Weights that are those of an earlier equation, and are renewed as the fit moves on."""

from dataclasses import dataclass, replace

import numpy as np

from kinlearn.grids.grid import Array
from kinlearn.likelihood.least_squares import sums_of_squares
from kinlearn.likelihood.objective import Block, Objective, root, with_scores


@dataclass(frozen=True, eq=False)
class Renewal:
    """The weights are renewed if the equation has moved by more than the χ² `least_move`, and by more than its misfit,
    and at most `left` more times. They were taken at `theta`, where Jᵀ J was `normal`."""

    least_move: float
    left: int
    theta: Array | None = None
    normal: Array | None = None

    def is_at(self, theta: Array) -> bool:
        return self.theta is not None and np.array_equal(theta, self.theta)

    def is_due(self, objective: Objective, theta: Array) -> bool:
        if self.theta is None:
            return True
        (block,), shift = objective.blocks, theta - self.theta
        moved = shift @ self.normal @ shift
        if self.left <= 0 or moved <= self.least_move * block.inflation:
            return False
        return bool(
            moved > sums_of_squares(objective.factors(theta, np.arange(0)))[0] - 2 * block.rows
        )

    def at(self, theta: Array, normal: Array) -> "Renewal":
        return Renewal(self.least_move, self.left - 1, theta, normal)

    def block(self, block: Block, scores: Array, rows: float, persistence: float) -> Block:
        """Under these weights, where Jᵀ r has the covariance `scores`, and noise gives the sum of squares `rows`."""
        assert self.theta is not None and self.normal is not None
        rows = max(rows, 10)
        energy = rows + float(self.theta @ self.normal @ self.theta)
        block = replace(block, rows=rows, energy=energy, inflation=1.0, persistence=persistence)
        return with_scores(block, root(scores), root(self.normal))


# A move of three standard errors changes weights by too little to matter.
FOR_WEIGHTS = Renewal(least_move=9.0, left=6)
# Instruments and filled gaps enter the estimate itself, which is the one at which they no longer change.
FOR_FIXED_POINT = Renewal(least_move=0.3, left=12)
