"""The DC-RNN fit: train the network, choose the terms, refit them."""

from collections.abc import Callable, Sequence

import numpy as np

from kinlearn.dataset import Dataset
from kinlearn.errors import FitError
from kinlearn.learning import training
from kinlearn.learning.ansatz import Ansatz
from kinlearn.learning.outcome import Caution, Fit, History, Progress
from kinlearn.learning.penalties import Penalized, penalty_rows
from kinlearn.learning.physics import implied_physics
from kinlearn.learning.refinement import refine, rough_fit
from kinlearn.learning.settings import Settings
from kinlearn.learning.subsets import Linearisation
from kinlearn.schemes import registry
from kinlearn.schemes.objective import Joint, Objective
from kinlearn.schemes.observations import Observations

# The relative error that a solver is assumed to have on the finest and on the coarsest grids.
_SOLVER_ERROR = (1e-3, 1e-2)


def solver_tolerance(observed: Sequence[Observations]) -> float:
    """(k Δx)², the relative error of a second-order solver on the data's own grid."""
    return float(np.clip(max(o.coarseness for o in observed) ** 2, *_SOLVER_ERROR))


def fit(datasets: Sequence[Dataset], settings: Settings, progress: Progress | None = None) -> Fit:
    """Learn one equation from these experiments."""
    ansatz, history, scheme = Ansatz(datasets, settings), History(progress), settings.scheme
    observed, dictionary = ansatz.observed, ansatz.dictionary
    for experiment in observed:
        registry.check(scheme, experiment)
    tolerance = solver_tolerance(observed) if settings.tolerance is None else settings.tolerance
    penalties = penalty_rows(observed[0], settings.regularizer)

    def joint(build: Callable[[Observations], Objective]) -> Objective:
        return Penalized(Joint([build(experiment) for experiment in observed]), penalties)

    theta = np.zeros(dictionary.size)
    if settings.descends:
        network = training.by_descent(ansatz, scheme, penalties, settings, history)
        theta = training.coefficients(network)
    if settings.selects or not settings.descends:
        objective = joint(lambda o: registry.objective(scheme, o, settings.loss_name))
        if not objective.linear and not settings.descends:
            theta = rough_fit(joint(lambda o: registry.starter(scheme, o)), dictionary, tolerance)
        model = Linearisation(objective, dictionary, theta)
        if not settings.descends:
            network = training.by_gauss_newton(ansatz, model, settings, history)
    stages, warnings = [settings.optimizer.name], []
    if settings.selects:
        start = model.visible(training.coefficients(network))
        result = refine(model, theta, tolerance, start, history.stage("refit"))
        theta, stages = result.theta, [*stages, "select", "refit"]
        if not result.converged:
            warnings.append(Caution("not_converged", "The refit stopped before it settled."))
    else:
        theta = training.coefficients(network)
    if not np.isfinite(theta).all():
        raise FitError("The fit diverged: its coefficients are not finite.")
    equation = dictionary.equation(theta, datasets[0].grid.x)
    return Fit(
        equation,
        scheme=scheme,
        stages=tuple(stages),
        physics=implied_physics(equation),
        warnings=tuple(warnings),
        history=tuple(history.rows),
        weights={name: value.cpu().numpy() for name, value in network.state_dict().items()},
    )
