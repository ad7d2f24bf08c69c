"""Train the weights, once for each range of ε_pred, and keep the lowest loss."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import torch
from torch import nn

from kinlearn.grid import Array
from kinlearn.history import History, Stage
from kinlearn.learning.ansatz import Ansatz
from kinlearn.learning.descent import DEFAULT_STEPS, descend
from kinlearn.learning.gauss_newton import train_network, train_weights
from kinlearn.learning.problem import Problem
from kinlearn.learning.subsets import Linearisation
from kinlearn.network.profiles import MlpProfiles
from kinlearn.network.rnn import SymbolicRNN
from kinlearn.schemes.minibatch import StepResidual
from kinlearn.stepping.tableaux import TABLEAUX

# Gauss-Newton steps: enough for a good start where a refit follows, and enough to converge where none does.
_STEPS_BEFORE_SELECTION = 25
_STEPS_ALONE = 300
_RELINEARISATIONS = 4
_MLP_STEPS = 150


class Trained(NamedTuple):
    loss: float
    theta: Array
    weights: dict[str, Array]


def _weights(**modules: nn.Module) -> dict[str, Array]:
    state = nn.ModuleDict(modules).state_dict()
    return {name: value.cpu().numpy() for name, value in state.items() if value.numel()}


def _best(
    ansatz: Ansatz,
    history: History,
    name: str,
    steps: int,
    train: Callable[[SymbolicRNN, Stage], Trained],
) -> Trained:
    networks = ansatz.networks()
    results = [
        train(network, history.stage(name if len(networks) == 1 else f"{name} {index + 1}", steps))
        for index, network in enumerate(networks)
    ]
    return min(results, key=lambda result: result.loss)


def by_descent(ansatz: Ansatz, history: History) -> Trained:
    settings, penalties = ansatz.settings, ansatz.penalties
    residuals = [StepResidual(observed, TABLEAUX[ansatz.scheme]) for observed in ansatz.observed]

    def train(network: SymbolicRNN, record: Stage) -> Trained:
        profiles = ansatz.profiles()
        loss, theta = descend(network, profiles, residuals, penalties, settings, record)
        return Trained(loss, theta, _weights(network=network, profiles=profiles))

    optimizer = settings.optimizer
    return _best(ansatz, history, optimizer.name, optimizer.steps or DEFAULT_STEPS, train)


def by_gauss_newton(ansatz: Ansatz, start: Linearisation, history: History) -> Trained:
    """Levenberg-Marquardt on a linearisation, renewed as the weights move if nothing follows.

    The residual is linear in a spline's weights, so those are held at their least-squares values.
    """
    settings = ansatz.settings
    steps = settings.optimizer.steps or (
        _STEPS_BEFORE_SELECTION if settings.selects else _STEPS_ALONE
    )
    count = len(ansatz.dictionary.entries)

    def train(network: SymbolicRNN, record: Stage) -> Trained:
        model = start
        for left in reversed(range(1 if settings.selects else _RELINEARISATIONS)):
            matrix, target = model.relative()
            variation = model.fit(model.everything).theta[count:]
            target = target - matrix[:, count:] @ variation
            loss = train_network(
                network,
                matrix[:, :count],
                target,
                settings.sparsity * network.sparsity_unit,
                steps,
                record,
            )
            theta = np.concatenate([network().detach().cpu().numpy(), variation])
            reweighted = left and model.objective.reweighted(theta)
            if not left or (not reweighted and model.objective.linear):
                break
            model = Linearisation(reweighted or model.objective, ansatz.dictionary, theta)
        return Trained(loss, theta, _weights(network=network))

    return _best(ansatz, history, "gauss_newton", steps, train)


def as_perceptrons(
    problem: Problem, model: Linearisation, theta: Array, history: History
) -> Trained:
    """Replace each coefficient that varies by a perceptron, trained on the same residual."""
    profiles, owner = problem.profiles(), problem.dictionary.owner
    assert isinstance(profiles, MlpProfiles)
    count = len(problem.dictionary.entries)
    free = np.isin(owner, owner[count:][theta[count:] != 0])
    if not free.any():
        return Trained(0.0, theta, {})
    matrix, target = model.relative()
    rotation, _ = np.linalg.qr(matrix[:, free])
    matrix, target = rotation.T @ (matrix * free), rotation.T @ (target - matrix @ (theta * ~free))
    loss = train_weights(
        profiles,
        lambda: matrix @ profiles().cpu().numpy() - target,
        lambda: matrix @ profiles.jacobian().cpu().numpy(),
        _MLP_STEPS,
        history.stage("mlp", _MLP_STEPS),
    )
    with torch.no_grad():
        return Trained(
            loss, np.where(free, profiles().cpu().numpy(), theta), _weights(profiles=profiles)
        )
