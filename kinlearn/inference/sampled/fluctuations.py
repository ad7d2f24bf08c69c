"""The covariance of the moments of particles, and the Kalman filter that makes it white.

Independent particles give the moments the covariance S = Σ weight² p pᵀ. If the same particles are in the next
snapshot, the equation carries their fluctuation along by M = exp(Δt A), and collisions add Q = S′ - M S Mᴴ. The
**persistence** is the share of the variance that is carried along. The rest is new in each snapshot.
"""

from collections.abc import Mapping
from itertools import accumulate

import numpy as np
import torch

from kinlearn.errors import FitError
from kinlearn.grids.grid import Array
from kinlearn.inference.sampled.moments import Moments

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


class Carriage:
    """What one equation does to the fluctuations. Lists have an entry for each distinct step, or each snapshot.

    `matrices` are M, `sampled` are S, and `added` are Q. `closures` is the covariance that the moments beyond the last
    add, for each unit of their power.
    """

    def __init__(self, moments: Moments, theta: Array, count: int | None = None) -> None:
        """With a `count`, the moments end after that many."""
        self._moments, velocities = moments, moments.sampling.velocities
        rates, self.matrices, self.closures = moments.terms.matrix(torch.as_tensor(theta)), [], []
        degrees = velocities.degrees[:count] if velocities else np.zeros(1)
        self.last = np.flatnonzero((degrees == degrees.max()) & (degrees > 0))
        others = np.flatnonzero(degrees < degrees.max())
        coupling = (
            np.square(np.abs(rates.numpy()[:, self.last][..., others]))
            .sum(axis=2)
            .max(axis=1, initial=0)
        )
        for dt in moments.steps:
            short = torch.linalg.matrix_exp(rates * (dt / _SUBSTEPS)).numpy()
            powers = list(accumulate([short] * _SUBSTEPS, np.matmul))
            spread = np.concatenate([power[..., self.last] for power in powers], axis=2)
            self.matrices.append(powers[-1])
            self.closures.append(
                coupling[:, None, None] * dt**2 / _SUBSTEPS * spread @ adjoint(spread)
            )
        if not all(np.abs(matrix[..., :-1]).max() < _GROWTH for matrix in self.matrices):
            raise FitError("The fit diverged: its solution blows up between two snapshots.")
        sums, shares = moments.sampling.sums, moments.node_noise @ moments.w
        exact = sums.squares if sums else map(self._multiplying, moments.node_noise)
        self.sampled = [self._floored(one, share) for one, share in zip(exact, shares, strict=True)]
        self.added = list(map(self._added, range(len(moments.which))))

    def _multiplying(self, noise: Array) -> Array:
        """S, for this intensity at the nodes."""
        return self._moments.functions.T * self._moments.w * noise @ self._moments.functions

    def _floored(self, matrix: Array, mean: float) -> Array:
        found = (1 - _LEAST) * matrix + _LEAST * mean * np.eye(len(matrix))
        return np.pad(found, (0, self._moments.seen.shape[1] - len(found)))

    def _added(self, snapshot: int) -> Array:
        """Q. Its S′ is that of the equation's own distribution of velocities, which makes it positive. What S has
        beyond the nodes, as for a narrow beam, lasts as long as the highest moment does."""
        moments, count = self._moments, self._moments.functions.shape[1]
        matrices, before = self.matrices[moments.which[snapshot]], self.sampled[snapshot]
        uniform, own = matrices[0, :count, :count].real, before[:count, :count]
        marginal, lasting = own @ (moments.w @ moments.functions), abs(uniform[-1, -1])
        after = lasting * own + self._multiplying(
            moments.functions @ (uniform @ marginal - lasting * marginal)
        )
        shares = (
            moments.node_noise[snapshot + 1] @ moments.w,
            moments.w @ moments.functions @ uniform @ marginal,
        )
        after = np.pad(after * shares[0] / (abs(shares[1]) + 1e-300), (0, len(before) - count))
        return powered(after - matrices @ before @ adjoint(matrices), 1)[0]


class Filter:
    """The Kalman filter for some modes. `rows` is the expected sum of squares of what it makes white, and
    `deviance` is minus twice the log-likelihood of the data. `inflows` is what the moments beyond the last seem to
    have added to the state by each snapshot."""

    def __init__(
        self,
        moments: Moments,
        carriage: Carriage,
        persistence: float,
        modes: slice = slice(None),
        guessed: bool = False,
    ) -> None:
        """A fit has the start as its own unknown, fluctuation and all. Otherwise it is `guessed` from the first snapshot."""
        self._moments, self.persistence, seen = moments, persistence, moments.seen
        self._matrices = [matrix[modes] for matrix in carriage.matrices]
        values, parts = moments.values[modes], moments.modes.parts[modes]
        carried, aliased = (
            persistence * moments.smoothing[modes, None, None],
            1 - moments.smoothing[modes, None, None],
        )
        state, free = moments.states[modes, 0, :, None], np.arange(seen.shape[1]) < moments.free
        covariance = guessed * (
            carried * carriage.sampled[0] + _VAGUE * moments.level * np.diag(free)
        )
        margin, self.inflows = 0 * covariance, []
        self._whiteners, self._gains, self.rows, self.deviance = (
            [],
            [],
            -moments.free * parts.sum(),
            0.0,
        )
        for now, sampled in enumerate(carriage.sampled):
            spare = (NUGGET * moments.level + aliased * moments.folded[now]) * np.eye(len(seen))
            total = (
                seen @ (covariance + (1 - carried) * sampled) @ seen.T
                + moments.within_cells(now)
                + spare
            )
            whitener, variances = powered(total, -0.5)
            inverse, error = whitener @ whitener, values[:, now, :, None] - seen @ state
            unreal = np.einsum("mij,mji->m", inverse, spare + seen @ margin @ seen.T).real
            self.rows += parts @ (len(seen) - (1 - 1 / CLOSURE) * unreal)
            self.deviance += (now > 0) * (
                np.square(np.abs(whitener @ error)).sum() + parts @ np.log(variances).sum(axis=1)
            )
            self._whiteners.append(whitener.astype(np.complex64))
            self.inflows.append((margin @ seen.T @ inverse @ error)[..., 0])
            if now == len(moments.which):
                break
            gain, matrix = covariance @ seen.T @ inverse, self._matrices[moments.which[now]]
            self._gains.append(gain.astype(np.complex64))
            filtered = state + gain @ error
            state = matrix @ filtered
            power = sum(
                np.square(np.abs(u[:, carriage.last])).sum(axis=1) for u in (filtered, state)
            )
            margin = (
                CLOSURE * (power / (2 * parts[:, None] * max(len(carriage.last), 1)))[..., None]
            )
            margin = margin * carriage.closures[moments.which[now]][modes]
            covariance = matrix @ (covariance - gain @ seen @ covariance) @ adjoint(matrix) + margin
            covariance += carried * carriage.added[now][modes]

    def whitened(self, values: Array, modes: slice) -> Array:
        """What is new in each snapshot, over its noise, for values of shape (modes, t, rows, ·)."""
        seen, found = self._moments.seen, np.empty_like(values)
        state = np.zeros((len(values), seen.shape[1], values.shape[3]), complex)
        for now, whitener in enumerate(self._whiteners):
            error = values[:, now] - seen @ state
            found[:, now] = whitener[modes] @ error
            if now < len(self._gains):
                state = self._matrices[self._moments.which[now]][modes] @ (
                    state + self._gains[now][modes] @ error
                )
        return found


def likeliest(deviances: Mapping[float, float]) -> float:
    """The persistence with the least deviance, with a preference for 0 and 1."""
    return min(deviances, key=lambda share: deviances[share] + _MIXED * (0 < share < 1))


def persistence_of(moments: Moments, carriage: Carriage) -> float:
    """A misfit passes for white noise in the strongest modes, and collisions may leave nothing of the weakest from one
    snapshot to the next. True white noise is in both."""
    found = 0.0
    for modes in slice(max(1, len(moments.values) - _JUDGES), None), slice(1, 1 + _JUDGES):
        shares = [share for share in PERSISTENCES if share >= found]
        if shares[1:]:
            found = likeliest(
                {
                    share: Filter(moments, carriage, share, modes, guessed=True).deviance
                    for share in shares
                }
            )
    return found
