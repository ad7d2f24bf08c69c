"""The Kalman filter that makes the noise of particles white, under one equation.

The equation is that of an earlier fit. So the Jacobian holds no noise, and a wrong noise model costs precision but
brings no bias.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from torch import Tensor

from kinlearn.data.tape import Tape
from kinlearn.grids.grid import Array
from kinlearn.noise.particles import (
    CLOSURE,
    PERSISTENCES,
    Population,
    Transitions,
    adjoint,
    likeliest,
    powered,
)

# The persistence is judged on this many modes at a time.
_JUDGES = 3
# The filter's guess of the start has this many times the variance of the noise.
_VAGUE = 3.0


class Trial(NamedTuple):
    """An equation beside the data: each mode's matrix A, the solution of shape (modes, t, state), and the data minus
    what is seen of that solution."""

    rates: Tensor
    path: Array
    deviations: Array


class _Update(NamedTuple):
    """The filter at one snapshot. `matrix` leads to it, and `inflow` is what the moments beyond the last seem to have added
    on the way. `rows` is the expected sum of squares of what it makes white, and `deviance` minus twice its
    log-likelihood."""

    whitener: Array
    gain: Array
    matrix: Array
    inflow: Array
    rows: Array
    deviance: Array


def _updates(
    population: Population, trial: Trial, modes: slice, persistence: float | Array, guessed: bool
) -> Iterator[_Update]:
    """Several persistences give each result a first axis. Without a fit, the start is `guessed` from the first snapshot."""
    transitions, seen = Transitions(population, trial.rates, modes), population.seen
    last, parts = transitions.last, population.parts[modes]
    deviations, highest = trial.deviations[modes, ..., None], trial.path[modes][..., last]
    carried = np.multiply.outer(persistence, population.smoothing[modes, None, None])
    free = np.arange(seen.shape[1]) < population.free
    filtered = np.linalg.pinv(seen * free) @ deviations[:, 0]
    covariance = np.zeros((len(free), len(free)))
    for now, step in enumerate(transitions):
        state = step.matrix @ filtered
        before = highest[:, now - 1] + filtered[..., last, 0]
        margin = transitions.margin(step, before, highest[:, now] + state[..., last, 0])
        covariance = step.matrix @ covariance @ adjoint(step.matrix) + margin + carried * step.added
        if not now:
            unfitted = np.arange(len(free)) >= population.fitted * (not guessed)
            covariance += carried * step.sampled * np.outer(unfitted, unfitted)
            covariance += guessed * _VAGUE * population.level * np.diag(free)
        spare = population.nugget * population.level + population.aliases[modes, now]
        spare = spare[:, None, None] * np.eye(len(seen))
        if not guessed:  # a precaution, which would mislead the choice of the persistence
            spare = spare + population.repeated(now, carried * step.lasting)
        total = seen @ (covariance + (1 - carried) * step.sampled) @ seen.T
        whitener, variances = powered(total + population.within_cells[now] + spare, -0.5)
        inverse, error = whitener @ whitener, deviations[:, now] - seen @ state
        unreal = np.einsum("...ij,...ji->...", inverse, spare + seen @ margin @ seen.T).real
        gain = covariance @ seen.T @ inverse
        squares = np.square(np.abs(whitener @ error)).sum(axis=(-3, -2, -1))
        yield _Update(
            whitener,
            gain,
            step.matrix,
            (margin @ seen.T @ inverse @ error)[..., 0],
            (len(seen) - (1 - 1 / CLOSURE) * unreal) @ parts,
            squares + np.log(variances).sum(axis=-1) @ parts,
        )
        filtered = state + gain @ error
        covariance = covariance - gain @ seen @ covariance


def _persistence(population: Population, trial: Trial) -> float:
    """A misfit passes for white noise in the strongest modes, and collisions may leave nothing of the weakest from one
    snapshot to the next. True white noise is in both."""
    found = 0.0
    for modes in slice(max(1, len(trial.rates) - _JUDGES), None), slice(1, 1 + _JUDGES):
        shares = [share for share in PERSISTENCES if share >= found]
        if shares[1:]:
            _, *updates = _updates(population, trial, modes, np.array(shares), guessed=True)
            deviances = np.sum([update.deviance for update in updates], axis=0)
            found = likeliest(dict(zip(shares, deviances, strict=True)))
    return found


class KalmanFilter:
    """`rows` is the expected sum of squares of what it makes white, and `inflow` has the shape (modes, t, state)."""

    def __init__(self, population: Population, trial: Trial) -> None:
        self._seen, self._tape = population.seen, Tape()
        self.persistence = _persistence(population, trial)
        self.rows = float(-population.free * population.parts.sum())
        self.inflow = np.zeros((*trial.deviations.shape[:2], self._seen.shape[1]), complex)
        matrix = None
        for now, update in enumerate(
            _updates(population, trial, slice(None), self.persistence, guessed=False)
        ):
            single = [part.astype(np.complex64) for part in (update.whitener, update.gain)]
            self._tape.append(*single, *[update.matrix] * (update.matrix is not matrix))
            self.rows += float(update.rows)
            self.inflow[:, now] = update.inflow
            matrix = update.matrix

    def whitened(self, values: Array, piece: slice) -> Array:
        """What is new in each snapshot, over its standard deviation."""
        found = np.empty_like(values)
        expected = np.zeros((len(values), self._seen.shape[1], values.shape[-1]), complex)
        for now in range(len(self._tape)):
            whitener, gain, *new = self._tape.read(now, piece)
            if new:
                (matrix,) = new
            expected = matrix @ expected
            error = values[:, now] - self._seen @ expected
            expected += gain @ error
            found[:, now] = whitener @ error
        return found
