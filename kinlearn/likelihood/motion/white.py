"""An objective that is linear in θ, under the weights of one equation."""

from abc import abstractmethod
from typing import Self

import numpy as np

from kinlearn.grids.grid import Array
from kinlearn.likelihood.objective import Block, Linear

# A simulation's own steps are taken to leave this relative error in the rates of its particles.
INTEGRATOR = 2e-3
# The weights stay once a fit has moved by less than this χ².
_SETTLED = 0.1
# The factor to which the variance of the rows is known.
_DOUBT = 1.15


class White(Linear):
    """The `rows` · [θ, 1] have the variance 1 at the θ `around`. `scores` is a root of the covariance of Jᵀ r, where the
    weights are only approximate. `rule_error` is the relative error of the rule in time."""

    rule_error = 0.0

    def __init__(
        self,
        field: str,
        rows: Array,
        scores: Array | None,
        around: Array,
        blur: Array | float = 0.0,
    ) -> None:
        """The data's own coefficients may be off by their `blur`, which counts as noise."""
        factor = np.asarray(np.linalg.qr(rows, mode="r"))
        vectors, sizes, _ = np.linalg.svd(factor[:, :-1] * blur, full_matrices=False)
        factor = factor - vectors * (1 - 1 / np.hypot(1, sizes)) @ (vectors.T @ factor)
        self.matrices, self._around = [factor], around
        energy = max(float(np.square(factor[:, -1]).sum()), 1.0)
        root = None if scores is None else np.asarray(np.linalg.qr(scores, mode="r"))
        self.blocks = [
            Block(field, max(len(rows), 1), 1.0, energy, _DOUBT, scores=root, tallied=True)
        ]

    @abstractmethod
    def at(self, theta: Array) -> Self:
        """With the weights of this equation."""

    def reweighted(self, theta: Array) -> Self | None:
        moved = np.square(self.matrices[0][:, :-1] @ (theta - self._around)).sum()
        return self.at(theta) if moved > _SETTLED else None
