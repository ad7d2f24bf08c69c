"""Levenberg-Marquardt, on the network's weights and on chosen coefficients."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import torch
from torch import nn
from torch.nn.utils import parameters_to_vector, vector_to_parameters

from kinlearn.grid import Array, Indices
from kinlearn.learning.evidence import Evidence
from kinlearn.network.rnn import SymbolicRNN
from kinlearn.schemes.objective import Objective

Record = Callable[[float], None]

_MAX_REFIT_STEPS = 60
# A step that promises less than this relative fall of the sum of squares is not worth taking.
_SETTLED = 1e-8


class Refit(NamedTuple):
    theta: Array
    converged: bool


def _sums(factors: list[Array]) -> Array:
    with np.errstate(over="ignore"):
        return np.nan_to_num([np.square(f[:, -1]).sum() for f in factors], nan=1e80, posinf=1e80)


def refit(
    objective: Objective, evidence: Evidence, columns: Indices, starts: list[Array], record: Record
) -> Refit:
    """Minimise the objective over these columns, from the best of the starts."""
    kept = np.isin(np.arange(len(starts[0])), columns)

    def sums(theta: Array) -> Array:
        return _sums(objective.factors(theta, np.arange(0)))

    theta = min((start * kept for start in starts), key=lambda s: (sums(s) / evidence.energy).sum())
    damping = 0.0
    for _ in range(_MAX_REFIT_STEPS):
        factors = objective.factors(theta, columns)
        squares = _sums(factors)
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


def train_weights(
    module: nn.Module,
    residual: Callable[[], Array],
    jacobian: Callable[[], Array],
    steps: int,
    record: Record,
) -> float:
    """Minimise the sum of squares of `residual()` over the module's parameters; return it."""
    parameters = list(module.parameters())
    with torch.no_grad():
        now, damping = residual(), 1e-2
        enough = 1e-22 * (now @ now)
        for _ in range(steps):
            record(float(now @ now))
            start, matrix = parameters_to_vector(parameters), jacobian()
            u, singular, vt = np.linalg.svd(matrix, full_matrices=False)
            while now @ now > enough and damping < 1e6 and singular[0]:
                step = (now @ u * singular / (singular**2 + damping * singular[0] ** 2)) @ vt
                vector_to_parameters(start - torch.tensor(step).to(start), parameters)
                if (trial := residual()) @ trial < now @ now:
                    now, damping = trial, max(damping / 5, 1e-20)
                    break
                damping *= 6
            else:
                vector_to_parameters(start, parameters)
                break
    return float(now @ now)


def train_network(
    network: SymbolicRNN, matrix: Array, target: Array, sparsity: float, steps: int, record: Record
) -> float:
    """Minimise ‖matrix · network() - target‖² + sparsity · ‖by_scale‖₁ over the weights."""
    factor = np.asarray(np.linalg.qr(np.column_stack([matrix, target]), mode="r"))
    size = matrix.shape[1]
    matrix, target, floor = (
        factor[:size, :-1],
        factor[:size, -1],
        np.square(factor[size:, -1]).sum(),
    )
    smoothing = 1e-12  # |a| is taken as a² / √(a² + smoothing)

    def residual() -> Array:
        by_scale = network.by_scale()
        misfit = matrix @ network.combine(by_scale).cpu().numpy() - target
        flat = by_scale.cpu().numpy().ravel() if sparsity else np.zeros(0)
        return np.concatenate([misfit, np.sqrt(sparsity) * flat / (flat**2 + smoothing) ** 0.25])

    def jacobian() -> Array:
        by_scale, slopes = network.by_scale(), network.jacobian()
        total = torch.tensordot(network.scales, slopes, dims=1)
        if not sparsity:  # with the penalty, ε_pred would run to 0 and take the penalty with it
            total[:, -1] = network.scale_slopes @ by_scale
        rows = matrix @ (network.units[:, None] * total).cpu().numpy()
        if not sparsity:
            return rows
        flat = by_scale.cpu().numpy().reshape(-1, 1)
        gain = np.sqrt(sparsity) * (flat**2 / 2 + smoothing) / (flat**2 + smoothing) ** 1.25
        return np.vstack([rows, gain * slopes.flatten(0, 1).cpu().numpy()])

    return floor + train_weights(network, residual, jacobian, steps, lambda v: record(v + floor))
