"""One data set's output error: a coarse solver with a correction, and the noise.

A search solves thousands of times, so it solves coarsely. The difference from a fine solution hardly changes with θ. It is
found at the best fit so far, and added to each coarse solution. At the last fit, the residual is that of the fine solver.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import torch

from kinlearn.data.observation.transport import Seen
from kinlearn.equations.arrangement import Arrangement
from kinlearn.equations.medium import Medium
from kinlearn.grids.grid import Array
from kinlearn.likelihood.media import weighing
from kinlearn.likelihood.media.weighing import Weighed
from kinlearn.likelihood.output_error.objective import OutputError, Reweighting, Weights
from kinlearn.solvers.differences import Differenced
from kinlearn.solvers.media.solution import COARSE, FINE, ROUGH, resolutions, solved

# The error of a solution is taken to be this share of its difference from the next coarser one.
_CONVERGENCE = 0.2
# The correction is trusted to this share of its size nearby, since it does change a little with θ.
_TRUST = 0.7
# The solver is refined until the square of its error is below this share of the residual's.
_ACCURATE = 0.03


def _in_rows(values: Array) -> Array:
    """Of shape (t, rows), with the rows from left to right."""
    return np.moveaxis(values, -1, 1).reshape(len(values), -1)


def _nearby(values: Array) -> Array:
    """The rms over the neighbours in time and in space."""
    from scipy.ndimage import uniform_filter

    return np.sqrt(np.abs(uniform_filter(values**2, 3, mode="nearest", axes=(0, 3))))


@dataclass(frozen=True, eq=False)
class Record:
    """It is solved at the resolution `base`, and the `correction` is from that of `level`."""

    seen: Seen
    weighed: Weighed
    correction: Array | float = 0.0
    base: int = ROUGH
    level: int = ROUGH

    @classmethod
    def first(cls, seen: Seen, geometry: str) -> "Record":
        return cls(seen, weighing.first(seen, geometry))

    def _solved(self, medium: Medium, setup: Arrangement, level: int) -> Array:
        resolution = resolutions(setup.geometry, self.seen.bins)[level]
        return self.seen.of_solution(
            solved(medium, setup, self.seen.bins, resolution), medium.speeds
        )

    def solution(self, medium: Medium, setup: Arrangement) -> Array:
        return self._solved(medium, setup, self.base) + self.correction

    def white(self, values: Array) -> Array:
        return self.weighed.noise.whitened(_in_rows(values)[None, ..., None], slice(None)).ravel()

    @cached_property
    def values(self) -> Array:
        return np.nan_to_num(self.seen.values)

    @property
    def deviations(self) -> Array:
        """The standard deviation of each value."""
        t, groups, directions, x = self.values.shape
        return np.moveaxis(self.weighed.noise.deviations.reshape(t, x, groups, directions), 1, -1)

    def renewed(self, medium: Medium, setup: Arrangement) -> "Record":
        """With the correction and the noise of this fit."""
        last = len(resolutions(setup.geometry, self.seen.bins)) - 1
        coarse = fine = self._solved(medium, setup, COARSE)
        for level in range(FINE, last + 1):
            coarser, fine = fine, self._solved(medium, setup, level)
            doubts = _TRUST * _nearby(fine - coarse)
            errors = _CONVERGENCE * (fine - coarser)
            error, residual = (
                np.sum(u**2 / (self.deviations**2 + doubts**2))
                for u in (errors, fine - self.values)
            )
            if error < _ACCURATE * residual:
                break
        weighed = weighing.fitted(self.seen, medium, setup, fine, errors, doubts)
        return Record(self.seen, weighed, fine - coarse, COARSE, level)

    def corrected(self, medium: Medium, setup: Arrangement) -> "Record":
        """With the correction alone."""
        return replace(
            self,
            correction=self._solved(medium, setup, self.level)
            - self._solved(medium, setup, self.base),
        )

    def roughened(self, medium: Medium, setup: Arrangement) -> "Record":
        """With the same solution here, and with rough derivatives."""
        return replace(
            self,
            correction=self.solution(medium, setup) - self._solved(medium, setup, ROUGH),
            base=ROUGH,
        )

    def objective(
        self, solve: Callable[["Record", Array], Array], steps: Callable[[Array], Array]
    ) -> OutputError:
        model = Differenced(lambda theta: _in_rows(solve(self, theta)), steps, self.values.size)
        return OutputError(
            model,
            None,
            torch.as_tensor(_in_rows(self.values))[None],
            Weights(self.weighed.noise, [slice(None)]),
            [self.weighed.block],
            reweighting=_Sandwich(self.weighed),
            places=("", "the left and the right"),
        )


@dataclass
class _Sandwich(Reweighting):
    """The weights are not the whole covariance of the noise, so the error bars take that of Jᵀ r."""

    weighed: Weighed

    def weighted(self, objective: OutputError, theta: Array) -> OutputError:
        ((values, _),) = objective.rows(theta, np.arange(len(theta)))
        jacobian = np.nan_to_num(values[..., :-1].numpy().reshape(-1, len(theta)))
        scores = self.weighed.noise.scores(jacobian)
        return replace(objective, blocks=[replace(self.weighed.block, scores=scores)])
