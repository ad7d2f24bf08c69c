"""Levenberg-Marquardt, on chosen coefficients."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from kinlearn.grid import Array, Indices
from kinlearn.learning.evidence import Evidence
from kinlearn.schemes.objective import Objective

Record = Callable[[float], None]

_MAX_REFIT_STEPS = 60
# A step that promises less than this relative fall of the sum of squares is not worth taking.
_SETTLED = 1e-8


class Refit(NamedTuple):
    theta: Array
    converged: bool


def sums_of_squares(factors: list[Array]) -> Array:
    with np.errstate(over="ignore"):
        return np.nan_to_num([np.square(f[:, -1]).sum() for f in factors], nan=1e80, posinf=1e80)


def refit(
    objective: Objective, evidence: Evidence, columns: Indices, starts: list[Array], record: Record
) -> Refit:
    """Minimise the objective over these columns, from the best of the starts."""
    kept = np.isin(np.arange(len(starts[0])), columns)

    def sums(theta: Array) -> Array:
        return sums_of_squares(objective.factors(theta, np.arange(0)))

    theta = min((start * kept for start in starts), key=lambda s: (sums(s) / evidence.energy).sum())
    damping = 0.0
    for _ in range(_MAX_REFIT_STEPS):
        factors = objective.factors(theta, columns)
        squares = sums_of_squares(factors)
        record(float((squares / evidence.energy).sum()))
        weights = evidence.weights(squares)
        rows = np.vstack([weight * factor for weight, factor in zip(weights, factors, strict=True)])
        if not len(columns) or not np.isfinite(rows).all():
            return Refit(theta, not len(columns))
        norms = np.maximum(np.linalg.norm(rows[:, :-1], axis=0), 1e-300)
        u, singular, vt = np.linalg.svd(rows[:, :-1] / norms, full_matrices=False)
        reachable = (u.T @ rows[:, -1]) * (singular > 1e-12)
        promise, now = np.square(reachable).sum(), squares @ weights**2
        if promise <= _SETTLED * now:
            return Refit(theta, True)
        while True:
            trial = theta.copy()
            trial[columns] -= (reachable * singular / (singular**2 + damping + 1e-300)) @ vt / norms
            if sums(trial) @ weights**2 < now:
                break
            if promise < 1e-3 or damping > 1e4:  # round-off, or the error of the Jacobian
                return Refit(theta, promise < 1)
            damping = max(10 * damping, 1e-4)
        theta, damping = trial, damping / 10 if damping > 1e-6 else 0.0
        if promise < 1e-8:
            return Refit(theta, True)
    return Refit(theta, False)
