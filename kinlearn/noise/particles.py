"""The noise of particles, which the equation carries along.

Independent particles give the moments of a Fourier mode the covariance S = Σ weight² p pᵀ. If the same particles are in the
next snapshot, the equation carries their fluctuation along by M = exp(Δt A), and collisions add Q = S′ - M S Mᴴ. The
**persistence** is the share of the variance that is carried along. The rest is new in each snapshot.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import accumulate
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from kinlearn.grids.grid import Array, Indices
from kinlearn.solvers.stepping import distinct_steps

PERSISTENCES = (1.0, 0.98, 0.92, 0.75, 0.4, 0.0)
# A mixture of the two kinds has to lower minus twice the log-likelihood by as much as a term has to.
_MIXED = 15.0
# Moments beyond the last are left out. Their effect counts as noise with this many times the last ones' power, so
# that it biases nothing. It is summed over this many times within a step.
CLOSURE, _SUBSTEPS = 30.0, 12
# Every velocity counts as this share of the mean at least, since an empty cell could have held a particle.
_LEAST = 0.05
# No equation for particles lets a mode grow this many times in one step.
_GROWTH = 1e3


def adjoint(matrices: Array) -> Array:
    return matrices.conj().mT


def powered(matrices: Array, power: float) -> tuple[Array, Array]:
    """A power of Hermitian matrices, with any negative eigenvalue made positive, and those eigenvalues."""
    values, vectors = np.linalg.eigh(matrices)
    values = np.abs(values) + 1e-300
    return vectors * values[..., None, :] ** power @ adjoint(vectors), values


def likeliest(deviances: Mapping[float, float]) -> float:
    """The persistence with the least deviance, with a preference for 0 and 1."""
    return min(deviances, key=lambda share: deviances[share] + _MIXED * (0 < share < 1))


@dataclass(frozen=True, eq=False)
class Population:
    """What is known of the noise before any equation, for data = `seen` · state + noise in each mode. The mean comes first.

    The state starts with the moments, of which one snapshot fixes the first `free`. Their `functions` have the shape
    (nodes, moments), on a quadrature with the weights `w`. A moment's `degrees` are zero unless the next one is left out.
    `intensity` is the variance at each snapshot and node, and `squares` is S itself, where that was summed.

    The rest is new in each snapshot: `within_cells` of shape (t, rows, rows), and `aliases` of shape (modes, t).
    `smoothing` is the share of a mode's variance that bins in space keep, and `parts` counts its real numbers. Every row
    also has the share `nugget` of the mean variance, so that a conserved number is no exact constraint. A fit has the
    start of the first `fitted` moments as its own unknowns, fluctuation and all.
    """

    t: Array
    seen: Array
    free: int
    functions: Array
    w: Array
    degrees: Indices
    intensity: Array
    squares: Array | None
    within_cells: Array
    aliases: Array
    smoothing: Array
    parts: Array
    nugget: float
    fitted: int

    @property
    def level(self) -> float:
        return float(np.mean(self.intensity @ self.w))

    def whitened(self, values: Array, piece: slice) -> Array:
        """As if all of the noise were new in each snapshot."""
        return values / self.level**0.5

    def multiplying(self, intensity: Array) -> Array:
        """S, for this variance at the nodes."""
        return self.functions.T * self.w * intensity @ self.functions

    def sampled(self, snapshot: int) -> Array:
        """S, for the whole state."""
        intensity = self.intensity[snapshot]
        exact = self.multiplying(intensity) if self.squares is None else self.squares[snapshot]
        found = (1 - _LEAST) * exact + _LEAST * (intensity @ self.w) * np.eye(len(exact))
        return np.pad(found, (0, self.seen.shape[1] - len(found)))

    def after(self, snapshot: int, uniform: Array, before: Array) -> Array:
        """S′, for the distribution of velocities that the mean's matrix M leads to, which makes Q positive. What S has
        beyond the nodes, as for a narrow beam, lasts as long as the highest moment does."""
        count = self.functions.shape[1]
        uniform, own = uniform[:count, :count], before[:count, :count]
        marginal = own @ (self.w @ self.functions)
        lasting = abs(uniform[-1, -1])
        found = lasting * own + self.multiplying(
            self.functions @ (uniform @ marginal - lasting * marginal)
        )
        expected = self.w @ self.functions @ uniform @ marginal
        found *= self.intensity[snapshot + 1] @ self.w / (abs(expected) + 1e-300)
        return np.pad(found, (0, len(before) - count))

    def repeated(self, snapshot: int, lasting: float | Array) -> Array:
        """What is finer than the test functions is no part of the state, but lasts as long as particles do not collide. So
        a mean over snapshots has as much of it as if this much more were new in each."""
        lasting = np.minimum(lasting, 1 - 2 / (len(self.t) + 1))
        return np.asarray(2 * lasting / (1 - lasting) * self.within_cells[snapshot])

    def blows_up(self, rates: Tensor) -> bool:
        """Whether an equation with these matrices A has no noise to offer."""
        matrices = torch.linalg.matrix_exp(rates * np.diff(self.t).max())
        return not matrices[..., :-1].abs().max() < _GROWTH


class Transition(NamedTuple):
    """What leads to a snapshot: M, Q, and the covariance that the moments beyond the last add for each unit of their
    power. Nothing moves before the first snapshot. `sampled` is the snapshot's own S, and `lasting` the share of
    the finest detail in velocity that outlasts the step."""

    matrix: Array
    added: Array
    closure: Array
    sampled: Array
    lasting: float = 0.0


class Transitions:
    """What one equation does to the fluctuations of some modes, step by step. `last` are the highest moments."""

    def __init__(
        self,
        population: Population,
        rates: Tensor,
        modes: slice = slice(None),
        count: int | None = None,
    ) -> None:
        """`rates` has each mode's A. With a `count`, the moments end after that many."""
        self.population, self.modes = population, modes
        self._rates = torch.cat([rates[:1], rates[modes]])  # Q needs the mean's
        degrees = population.degrees[:count]
        self.last = np.flatnonzero((degrees == degrees.max()) & (degrees > 0))
        feeding = self._rates.numpy()[:, self.last][..., np.flatnonzero(degrees < degrees.max())]
        self._coupling = np.square(np.abs(feeding)).sum(axis=2).max(axis=1, initial=0)

    def __iter__(self) -> Iterator[Transition]:
        population, (steps, which) = self.population, distinct_steps(self.population.t)
        sampled, nothing = population.sampled(0), np.zeros(self._rates[1:].shape)
        yield Transition(nothing + np.eye(len(sampled)), nothing, nothing, sampled)
        for now, index in enumerate(which):
            if not now or index != which[now - 1]:
                uniform, matrix, closure = self._over(steps[index])
            change = population.after(now, uniform, sampled) - matrix @ sampled @ adjoint(matrix)
            sampled = population.sampled(now + 1)
            finest = population.functions.shape[1] - 1
            yield Transition(
                matrix, powered(change, 1)[0], closure, sampled, abs(uniform[finest, finest])
            )

    def margin(self, step: Transition, before: Array, after: Array) -> Array:
        """The covariance that covers the moments beyond the last, between these values of the last ones."""
        power = sum(np.square(np.abs(last)).sum(axis=-1) for last in (before, after))
        power = power / (2 * self.population.parts[self.modes] * max(len(self.last), 1))
        return CLOSURE * power[..., None, None] * step.closure

    def _over(self, dt: float) -> tuple[Array, Array, Array]:
        """M of the mean, M of the modes, and their closure."""
        short = torch.linalg.matrix_exp(self._rates * (dt / _SUBSTEPS)).numpy()
        columns = []
        for matrix in accumulate([short] * _SUBSTEPS, np.matmul):
            columns.append(matrix[..., self.last])
        spread = np.concatenate(columns, axis=2)
        closure = self._coupling[:, None, None] * dt**2 / _SUBSTEPS * spread @ adjoint(spread)
        return matrix[0].real, matrix[1:], closure[1:]


def dependence(population: Population, rates: Tensor) -> Array:
    """For each mode, the variance of the weighted mean of its first row over time, over what it would be for new noise."""
    steps, which = distinct_steps(population.t)
    matrices = [torch.linalg.matrix_exp(dt * rates).numpy() for dt in steps]
    carried = population.smoothing[:, None] * (population.intensity @ population.w)
    sizes = np.sqrt(population.intensity @ population.w + population.aliases)
    earlier, total = np.zeros((*rates.shape[:2], 1), matrices[0].dtype), np.zeros(len(rates))
    for now, index in enumerate(which):
        earlier[:, 0, 0] += carried[:, now] / sizes[:, now]
        earlier = matrices[index] @ earlier
        total += 2 * earlier[:, 0, 0].real / sizes[:, now + 1]
    return 1 + total / len(population.t)
