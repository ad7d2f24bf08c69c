"""The covariance of the moments of particles, and the Kalman filter that makes it white.

Independent particles give the moments the covariance S = Σ weight² p pᵀ. If the same particles are in the next
snapshot, the equation carries their fluctuation along by M = exp(Δt A), and collisions add Q = S′ - M S Mᴴ. The
**persistence** is the share of the variance that is carried along. The rest is new in each snapshot.
"""

from collections.abc import Iterator, Mapping
from itertools import accumulate
from typing import NamedTuple

import numpy as np
import torch

from kinlearn.errors import FitError
from kinlearn.grids.grid import Array
from kinlearn.likelihood.sampled.moments import Moments
from kinlearn.likelihood.sampled.tape import Tape

PERSISTENCES = (1.0, 0.98, 0.92, 0.75, 0.4, 0.0)
# A mixture of the two kinds has to lower minus twice the log-likelihood by this much.
_MIXED = 15.0
# The persistence is judged on this many modes at a time.
_JUDGES = 3
# Every row has this share of the variance as white noise, so that a conserved number is no exact constraint.
NUGGET = 1e-4
# Moments beyond the last are left out. Their effect counts as noise with this many times the last ones' power, so
# that it biases nothing. It is summed over this many times within a step.
CLOSURE, _SUBSTEPS = 30.0, 12
# The filter's guess of the start has this many times the variance of the noise.
_VAGUE = 3.0
# Every velocity counts as this share of the mean at least.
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


class Step(NamedTuple):
    """What leads to a snapshot: M, Q, and the covariance that the moments beyond the last add for each unit of their
    power. Nothing moves before the first snapshot. `sampled` is the snapshot's own S."""

    matrix: Array
    added: Array
    closure: Array
    sampled: Array


class Carriage:
    """What one equation does to the fluctuations of some modes, step by step."""

    def __init__(
        self, moments: Moments, theta: Array, modes: slice = slice(None), count: int | None = None
    ) -> None:
        """With a `count`, the moments end after that many."""
        self.moments, self.modes, velocities = moments, modes, moments.sampling.velocities
        rates = moments.terms.matrix(torch.as_tensor(theta))
        self._rates = torch.cat([rates[:1], rates[modes]])  # Q needs the mean's
        degrees = velocities.degrees[:count] if velocities else np.zeros(1)
        self._last = np.flatnonzero((degrees == degrees.max()) & (degrees > 0))
        others = np.flatnonzero(degrees < degrees.max())
        self._coupling = (
            np.square(np.abs(self._rates.numpy()[:, self._last][..., others]))
            .sum(axis=2)
            .max(axis=1, initial=0)
        )

    def __iter__(self) -> Iterator[Step]:
        which, sampled = self.moments.which, self._sampled(0)
        nothing = np.zeros(self._rates[1:].shape)
        yield Step(nothing + np.eye(len(sampled)), nothing, nothing, sampled)
        for now, index in enumerate(which):
            if not now or index != which[now - 1]:
                uniform, matrix, closure = self._over(self.moments.steps[index])
            change = self._after(now, uniform, sampled) - matrix @ sampled @ adjoint(matrix)
            sampled = self._sampled(now + 1)
            yield Step(matrix, powered(change, 1)[0], closure, sampled)

    def margin(self, step: Step, before: Array, after: Array) -> Array:
        """The covariance that covers the moments beyond the last, between states of shape (..., modes, state)."""
        power = sum(np.square(np.abs(u[..., self._last])).sum(axis=-1) for u in (before, after))
        power = power / (2 * self.moments.modes.parts[self.modes] * max(len(self._last), 1))
        return CLOSURE * power[..., None, None] * step.closure

    def _over(self, dt: float) -> tuple[Array, Array, Array]:
        """M of the mean, M of the modes, and their closure."""
        short = torch.linalg.matrix_exp(self._rates * (dt / _SUBSTEPS)).numpy()
        columns = []
        for matrix in accumulate([short] * _SUBSTEPS, np.matmul):
            columns.append(matrix[..., self._last])
        if not np.abs(matrix[..., :-1]).max() < _GROWTH:
            raise FitError("The fit diverged: its solution blows up between two snapshots.")
        spread = np.concatenate(columns, axis=2)
        closure = self._coupling[:, None, None] * dt**2 / _SUBSTEPS * spread @ adjoint(spread)
        return matrix[0].real, matrix[1:], closure[1:]

    def _multiplying(self, noise: Array) -> Array:
        """S, for this intensity at the nodes."""
        return self.moments.functions.T * self.moments.w * noise @ self.moments.functions

    def _sampled(self, snapshot: int) -> Array:
        sums, noise = self.moments.sampling.sums, self.moments.node_noise[snapshot]
        exact = sums.squares[snapshot] if sums else self._multiplying(noise)
        found = (1 - _LEAST) * exact + _LEAST * (noise @ self.moments.w) * np.eye(len(exact))
        return np.pad(found, (0, self.moments.seen.shape[1] - len(found)))

    def _after(self, snapshot: int, uniform: Array, before: Array) -> Array:
        """S′, for the equation's own distribution of velocities, which makes Q positive. What S has beyond the nodes,
        as for a narrow beam, lasts as long as the highest moment does."""
        moments, count = self.moments, self.moments.functions.shape[1]
        uniform, own = uniform[:count, :count], before[:count, :count]
        marginal, lasting = own @ (moments.w @ moments.functions), abs(uniform[-1, -1])
        after = lasting * own + self._multiplying(
            moments.functions @ (uniform @ marginal - lasting * marginal)
        )
        shares = (
            moments.node_noise[snapshot + 1] @ moments.w,
            moments.w @ moments.functions @ uniform @ marginal,
        )
        return np.pad(after * shares[0] / (abs(shares[1]) + 1e-300), (0, len(before) - count))


class Update(NamedTuple):
    """The Kalman filter at one snapshot. `matrix` leads to it, and `inflow` is what the moments beyond the last seem to
    have added on the way."""

    whitener: Array
    gain: Array
    inflow: Array
    matrix: Array


def _filtered(
    carriage: Carriage, persistence: float | Array, guessed: bool = False
) -> Iterator[tuple[Update, Array, Array]]:
    """For each snapshot: the update, the expected sum of squares of what it makes white, and minus twice the
    log-likelihood. Several persistences give each a first axis.

    A fit has the start as its own unknown, fluctuation and all. Otherwise it is `guessed` from the first snapshot.
    """
    moments, modes, seen = carriage.moments, carriage.modes, carriage.moments.seen
    values, parts = moments.values[modes], moments.modes.parts[modes]
    smoothing = moments.smoothing[modes, None, None]
    carried, free = (
        np.multiply.outer(persistence, smoothing),
        np.arange(seen.shape[1]) < moments.free,
    )
    filtered, covariance = moments.states[modes, 0, :, None], np.zeros((len(free), len(free)))
    for now, step in enumerate(carriage):
        state = step.matrix @ filtered
        margin = carriage.margin(step, filtered[..., 0], state[..., 0])
        covariance = step.matrix @ covariance @ adjoint(step.matrix) + margin + carried * step.added
        if guessed and not now:
            covariance += carried * step.sampled + _VAGUE * moments.level * np.diag(free)
        spare = (NUGGET * moments.level + (1 - smoothing) * moments.folded[now]) * np.eye(len(seen))
        total = seen @ (covariance + (1 - carried) * step.sampled) @ seen.T + moments.within_cells(
            now
        )
        whitener, variances = powered(total + spare, -0.5)
        inverse, error = whitener @ whitener, values[:, now, :, None] - seen @ state
        unreal = np.einsum("...ij,...ji->...", inverse, spare + seen @ margin @ seen.T).real
        gain, inflow = covariance @ seen.T @ inverse, margin @ seen.T @ inverse @ error
        yield (
            Update(whitener, gain, inflow[..., 0], step.matrix),
            (len(seen) - (1 - 1 / CLOSURE) * unreal) @ parts,
            np.square(np.abs(whitener @ error)).sum(axis=(-3, -2, -1))
            + np.log(variances).sum(axis=-1) @ parts,
        )
        filtered, covariance = state + gain @ error, covariance - gain @ seen @ covariance


class Filter:
    """The updates under one equation. `rows` is the expected sum of squares of what they make white."""

    def __init__(self, moments: Moments, theta: Array) -> None:
        self.persistence, self._tape, matrix = _persistence(moments, theta), Tape(), None
        self.rows = -moments.free * moments.modes.parts.sum()
        for update, rows, _ in _filtered(Carriage(moments, theta), self.persistence):
            single = [part.astype(np.complex64) for part in update[:2]]
            self._tape.append(
                *single, update.inflow, *[update.matrix] * (update.matrix is not matrix)
            )
            self.rows, matrix = self.rows + rows, update.matrix

    def updates(self, modes: slice) -> Iterator[Update]:
        for now in range(len(self._tape)):
            whitener, gain, inflow, *new = self._tape.read(now, modes)
            if new:
                (matrix,) = new
            yield Update(whitener, gain, inflow, matrix)


def likeliest(deviances: Mapping[float, float]) -> float:
    """The persistence with the least deviance, with a preference for 0 and 1."""
    return min(deviances, key=lambda share: deviances[share] + _MIXED * (0 < share < 1))


def _persistence(moments: Moments, theta: Array) -> float:
    """A misfit passes for white noise in the strongest modes, and collisions may leave nothing of the weakest from one
    snapshot to the next. True white noise is in both."""
    found = 0.0
    for modes in slice(max(1, len(moments.values) - _JUDGES), None), slice(1, 1 + _JUDGES):
        shares = [share for share in PERSISTENCES if share >= found]
        if shares[1:]:
            steps = _filtered(Carriage(moments, theta, modes), np.array(shares), guessed=True)
            deviances = np.sum([deviance for *_, deviance in steps][1:], axis=0)
            found = likeliest(dict(zip(shares, deviances, strict=True)))
    return found
