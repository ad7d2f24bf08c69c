"""One data set's output error: a coarse solver with a correction, and the noise.

A search solves thousands of times, so it solves coarsely. The difference from a fine solution hardly changes with θ. It is
found at the best fit so far, and added to each coarse solution. At the last fit, the residual is that of the fine solver.

One change of the medium has so slight an effect that the coarse solver's error would drown it: more collisions that are
also more forward. So the correction has its slope along that too.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import torch

from kinlearn.data.observation.transport import Seen
from kinlearn.equations.arrangement import Arrangement
from kinlearn.equations.medium import Medium
from kinlearn.grids.grid import Array
from kinlearn.likelihood.media import weighing
from kinlearn.likelihood.media.weighing import Weighed, in_rows
from kinlearn.likelihood.output_error.objective import OutputError, Reweighting, Weights
from kinlearn.solvers.differences import Differenced
from kinlearn.solvers.media.solution import COARSE, FINE, ROUGH, resolutions, solved

# The error of a solution is taken to be this share of its difference from the next coarser one.
_CONVERGENCE = 0.2
# The correction is trusted to this share of its size nearby, since it does change a little with θ.
_TRUST = 0.7
# The solver is refined until the square of its error is below this share of the residual's.
_ACCURATE = 0.03
# The slope of the correction is taken over this share of the scattering.
_SECANT = 0.15


def _nearby(values: Array) -> Array:
    """The rms over the neighbours in time and in space."""
    from scipy.ndimage import uniform_filter

    return np.sqrt(np.abs(uniform_filter(values**2, 3, mode="nearest", axes=(0, 3))))


def _forward(medium: Medium) -> Array:
    """The scattering times the mean cosine, of shape (layers, groups)."""
    return np.asarray(np.einsum("kgg->kg", medium.scattering[:, 1]))


class Slopes(NamedTuple):
    """Those of the correction by `_forward`, which has the value `around` where it was found."""

    around: Array
    values: Array

    def change(self, medium: Medium) -> Array | float:
        """A medium of other layers has none."""
        forward = _forward(medium)
        return (
            np.tensordot(forward - self.around, self.values, 2)
            if forward.shape == self.around.shape
            else 0.0
        )


@dataclass(frozen=True, eq=False)
class Record:
    """It is solved at the resolution `base`, and the `correction` is from that of `level`."""

    seen: Seen
    weighed: Weighed
    correction: Array | float = 0.0
    base: int = ROUGH
    level: int = ROUGH
    slopes: Slopes | None = None

    @classmethod
    def first(cls, seen: Seen, geometry: str) -> "Record":
        return cls(seen, weighing.first(seen, geometry))

    def _solved(self, medium: Medium, setup: Arrangement, level: int) -> Array:
        resolution = resolutions(setup.geometry, self.seen.bins)[level]
        return self.seen.of_solution(
            solved(medium, setup, self.seen.bins, resolution), medium.speeds
        )

    def solution(self, medium: Medium, setup: Arrangement) -> Array:
        change = self.slopes.change(medium) if self.slopes else 0.0
        return self._solved(medium, setup, self.base) + self.correction + change

    def _slopes(self, medium: Medium, setup: Arrangement, difference: Array) -> Slopes:
        """`difference` is that of the fine from the coarse solution."""
        around = _forward(medium)
        values = np.zeros((*around.shape, *difference.shape))
        for layer, group in np.ndindex(*around.shape):
            step = _SECANT * abs(medium.scattering[layer, 0, group, group]) + 1e-300
            scattering = medium.scattering.copy()
            scattering[layer, :2, group, group] += step
            other = replace(medium, scattering=scattering)
            moved = self._solved(other, setup, FINE) - self._solved(other, setup, COARSE)
            values[layer, group] = (moved - difference) / step
        return Slopes(around, values)

    def white(self, values: Array) -> Array:
        return self.weighed.noise.whitened(in_rows(values)[None, ..., None], slice(None)).ravel()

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
            if level == FINE:
                slopes = self._slopes(medium, setup, fine - coarse)
            doubts = _TRUST * _nearby(fine - coarse)
            errors = _CONVERGENCE * (fine - coarser)
            error, residual = (
                np.sum(u**2 / (self.deviations**2 + doubts**2))
                for u in (errors, fine - self.values)
            )
            if error < _ACCURATE * residual:
                break
        weighed = weighing.fitted(self.seen, medium, setup, fine, errors, doubts)
        return Record(self.seen, weighed, fine - coarse, COARSE, level, slopes)

    def corrected(self, medium: Medium, setup: Arrangement) -> "Record":
        """With the correction alone."""
        correction = self._solved(medium, setup, self.level) - self._solved(
            medium, setup, self.base
        )
        slopes = self.slopes and self.slopes._replace(around=_forward(medium))
        return replace(self, correction=correction, slopes=slopes)

    def roughened(self, medium: Medium, setup: Arrangement) -> "Record":
        """With the same solution here, and with rough derivatives."""
        return replace(
            self,
            correction=self.solution(medium, setup) - self._solved(medium, setup, ROUGH),
            base=ROUGH,
            slopes=None,
        )

    def objective(
        self, solve: Callable[["Record", Array], Array], steps: Callable[[Array], Array]
    ) -> OutputError:
        model = Differenced(lambda theta: in_rows(solve(self, theta)), steps, self.values.size)
        return OutputError(
            model,
            None,
            torch.as_tensor(in_rows(self.values))[None],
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
