"""Train the network's weights, once for each range of ε_pred, and keep the lowest loss."""

from collections.abc import Callable

import numpy as np
import torch

from kinlearn.grid import Array
from kinlearn.learning.ansatz import Ansatz
from kinlearn.learning.descent import DEFAULT_STEPS, descend
from kinlearn.learning.gauss_newton import Record, train_network
from kinlearn.learning.outcome import History
from kinlearn.learning.penalties import Penalty
from kinlearn.learning.settings import Settings
from kinlearn.learning.subsets import Linearisation
from kinlearn.network.rnn import SymbolicRNN
from kinlearn.schemes.minibatch import StepResidual
from kinlearn.stepping.tableaux import TABLEAUX

# Gauss-Newton steps: a few where a refit follows, and enough to converge where none does.
_STEPS_BEFORE_SELECTION = 12
_STEPS_ALONE = 300
_RELINEARISATIONS = 4


def coefficients(network: SymbolicRNN) -> Array:
    with torch.no_grad():
        return network().cpu().numpy()


def _best(
    ansatz: Ansatz,
    history: History,
    name: str,
    steps: int,
    train: Callable[[SymbolicRNN, Record], float],
) -> SymbolicRNN:
    networks = ansatz.networks()
    losses = [
        train(network, history.stage(name if len(networks) == 1 else f"{name} {index + 1}", steps))
        for index, network in enumerate(networks)
    ]
    return networks[int(np.argmin(losses))]


def by_descent(
    ansatz: Ansatz, scheme: str, penalties: list[Penalty], settings: Settings, history: History
) -> SymbolicRNN:
    residuals = [StepResidual(observed, TABLEAUX[scheme]) for observed in ansatz.observed]

    def train(network: SymbolicRNN, record: Record) -> float:
        return descend(network, residuals, penalties, settings, record)

    optimizer = settings.optimizer
    return _best(ansatz, history, optimizer.name, optimizer.steps or DEFAULT_STEPS, train)


def by_gauss_newton(
    ansatz: Ansatz, start: Linearisation, settings: Settings, history: History
) -> SymbolicRNN:
    """Levenberg-Marquardt on a linearisation, renewed as the weights move if nothing follows."""
    steps = settings.optimizer.steps or (
        _STEPS_BEFORE_SELECTION if settings.selects else _STEPS_ALONE
    )

    def train(network: SymbolicRNN, record: Record) -> float:
        model = start
        for left in reversed(range(1 if settings.selects else _RELINEARISATIONS)):
            weights = model.membership @ model.evidence.energy**-0.5
            matrix, target = model.matrix * weights[:, None], model.target * weights
            loss = train_network(network, matrix, target, settings.sparsity, steps, record)
            if not left:
                break
            theta = coefficients(network)
            objective = model.objective.reweighted(theta) or model.objective
            if objective is model.objective and objective.linear:
                break
            model = Linearisation(objective, ansatz.dictionary, theta)
        return loss

    return _best(ansatz, history, "gauss_newton", steps, train)
