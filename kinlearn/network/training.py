"""Gauss-Newton training of the network's weights."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import torch

from kinlearn.equations.dictionary import Support
from kinlearn.grids.grid import Array
from kinlearn.likelihood.history import Stage
from kinlearn.likelihood.least_squares import Record, sums_of_squares
from kinlearn.likelihood.objective import Objective
from kinlearn.likelihood.problem import Problem
from kinlearn.network.profiles import MlpProfiles, SplineProfiles
from kinlearn.network.rnn import SymbolicRNN
from kinlearn.selection.subsets import Linearisation

DEFAULT_STEPS = 300
# The first step moves the weights by no more than this; the trust region then adapts.
_FIRST_STEP = 0.1
# A linearisation is renewed after at most this many steps, and at most this many times.
_STEPS_ON_ONE, _MAX_LINEARISATIONS = 40, 30
# Training has settled once a linearisation changes the residual by less than this share of itself.
_SETTLED = 1e-3
_ROUND_OFF = 1e-13
# |a| is taken as a² / √(a² + this), which has a slope at 0.
_SMOOTHING = 1e-12
_MLP_STEPS = 150


class Trained(NamedTuple):
    """A network after training, with the objective linearised around its coefficients θ."""

    network: SymbolicRNN
    profiles: SplineProfiles | MlpProfiles
    theta: Array
    loss: float
    model: Linearisation


def _minimise(
    parameters: Array,
    residual: Callable[[], Array],
    jacobian: Callable[[], Array],
    steps: int,
    record: Record,
) -> int:
    """Lower the sum of squares of `residual()` by changing `parameters` in place, with SciPy's
    trust-region form of Levenberg-Marquardt. Returns the steps tried."""
    from scipy.optimize import least_squares

    start = parameters.copy()

    def values(shift: Array) -> Array:
        parameters[:] = start + shift
        with np.errstate(all="ignore"):
            return residual()

    def slopes(shift: Array) -> Array:
        record(float(np.square(values(shift)).sum()))
        return jacobian()

    found = least_squares(
        values, 0 * start, slopes, x_scale=_FIRST_STEP, max_nfev=steps + 1, xtol=1e-14, gtol=None
    )
    parameters[:] = start + found.x
    return int(found.nfev) - 1


def _train_linear(
    network: SymbolicRNN, matrix: Array, target: Array, sparsity: float, steps: int, record: Record
) -> int:
    """Minimise ‖matrix · network() - target‖² + sparsity · Σ |coefficient of each scale|."""
    rotation, matrix = np.linalg.qr(matrix * network.kept)
    floor = np.square(target - rotation @ (rotation.T @ target)).sum()
    target = rotation.T @ target

    def residual() -> Array:
        theta, by_scale, _ = network.forward()
        flat = by_scale.ravel() if sparsity else np.zeros(0)
        penalty = np.sqrt(sparsity) * flat / (flat**2 + _SMOOTHING) ** 0.25
        return np.concatenate([matrix @ theta - target, penalty, [np.sqrt(floor)]])

    def jacobian() -> Array:
        by_scale, slopes = network.forward()[1], network.jacobian()
        total = np.tensordot(network.scales, slopes, axes=1)
        if not sparsity:  # with the penalty, ε_pred would run to 0 and take the penalty with it
            total[:, -1] = network.scale_slopes @ by_scale
        flat = by_scale.reshape(-1, 1)
        gain = np.sqrt(sparsity) * (flat**2 / 2 + _SMOOTHING) / (flat**2 + _SMOOTHING) ** 1.25
        penalty = [gain * slopes.reshape(len(flat), -1)] if sparsity else []
        return np.vstack([matrix @ (network.units[:, None] * total), *penalty, 0 * total[0]])

    return _minimise(network.parameters, residual, jacobian, steps, record)


def by_gauss_newton(
    problem: Problem,
    network: SymbolicRNN,
    objective: Objective,
    start: Array,
    support: Support,
    record: Stage,
    starter: Objective | None = None,
) -> Trained:
    """Train on the objective's linearisation, from θ = `start`, and renew that until θ settles.

    The residual is linear in a spline's weights, so those take their least-squares values. Where a
    linearisation proves to have led too far, the steps are taken again, held nearer to their start.
    The first steps are on `starter`, if given: a linear objective has no local minimum in θ.
    """
    settings, dictionary, count = problem.settings, problem.dictionary, len(network.units)
    left, damping, theta = settings.optimizer.steps or DEFAULT_STEPS, 0.0, start
    model = Linearisation(starter or objective, dictionary, theta)

    def misfit(theta: Array) -> float:
        squares = sums_of_squares(model.objective.factors(theta, np.arange(0)))
        return float(squares @ weights**2 + settings.sparsity * np.abs(network.forward()[1]).sum())

    for _ in range(_MAX_LINEARISATIONS):
        best, before = model.fit(support), network.parameters.copy()
        weights = best.weights / np.sqrt(model.evidence.energy @ best.weights**2)
        rows, loss = model.membership @ weights, misfit(theta)
        matrix, variation = model.matrix * rows[:, None], best.theta[count:]
        target = model.target * rows - matrix[:, count:] @ variation
        tied = matrix[:, :count]
        if dictionary.ties:
            offset, plane = dictionary.plane
            tied, target = matrix @ plane[:, :count], target - matrix @ offset
        anchor = np.diag(np.sqrt(damping) * np.linalg.norm(tied, axis=0))
        left -= _train_linear(
            network,
            np.vstack([tied, anchor]),
            np.concatenate([target, anchor @ theta[:count]]),
            settings.sparsity,
            left if objective.linear else min(left, _STEPS_ON_ONE),
            record,
        )
        trial = dictionary.tied(np.concatenate([network(), variation]))
        change = np.linalg.norm(matrix @ (trial - theta))
        settled = change < _SETTLED * np.sqrt(loss) + _ROUND_OFF
        if misfit(trial) > loss and not settled:
            network.parameters[:], damping = before, max(10 * damping, 1e-4)
        else:
            theta, damping = trial, damping / 10 * (damping > 1e-6)
            reweighted = (
                objective if model.objective is starter else model.objective.reweighted(theta)
            )
            if not reweighted and (settled or model.objective.linear):
                break
            model = Linearisation(reweighted or model.objective, dictionary, theta)
        if left <= 0 or (settled and not damping):
            break
    record.cut_short |= left <= 0
    profiles = SplineProfiles(dictionary, problem.scales[0], theta)
    loss = float((model.squares(model.matrix @ theta - model.target) / model.evidence.energy).sum())
    return Trained(network, profiles, theta, loss, model)


def as_perceptrons(
    problem: Problem, model: Linearisation, theta: Array, record: Stage
) -> tuple[MlpProfiles, Array]:
    """A perceptron for each coefficient that varies, trained on the same residual, and θ with those."""
    profiles, owner = MlpProfiles(problem.dictionary, problem.scales[0]), problem.dictionary.owner
    count = len(problem.dictionary.entries)
    free = np.isin(owner, owner[count:][theta[count:] != 0])
    profiles.kept[:] = torch.tensor(free)
    matrix, target = model.relative()
    rotation, _ = np.linalg.qr(matrix[:, free])
    matrix, target = rotation.T @ matrix, rotation.T @ (target - matrix @ (theta * ~free))
    with torch.no_grad():
        _minimise(
            profiles.weights.detach().numpy().reshape(-1),
            lambda: matrix @ profiles().numpy() - target,
            lambda: matrix @ profiles.jacobian().numpy(),
            _MLP_STEPS,
            record,
        )
        return profiles, np.where(free, profiles().numpy(), theta)
