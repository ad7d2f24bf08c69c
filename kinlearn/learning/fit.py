"""The DC-RNN fit: train the network, choose the terms, refit them."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from kinlearn.dataset import Dataset, forms
from kinlearn.equation import Equation
from kinlearn.errors import FitError, InputError, require
from kinlearn.grid import Array
from kinlearn.history import History
from kinlearn.learning import training
from kinlearn.learning.ansatz import FULL_LAYERS, Ansatz
from kinlearn.learning.diagnosis import diagnose, diagnose_network, remarks
from kinlearn.learning.expression import FROM_F, WITHOUT_EPS, in_model_fields, in_terms_of_g
from kinlearn.learning.outcome import Fit
from kinlearn.learning.physics import implied_physics
from kinlearn.learning.problem import Problem
from kinlearn.learning.profiles import sharpened
from kinlearn.learning.refinement import Refined, first_fit, refine
from kinlearn.learning.settings import Settings
from kinlearn.learning.subsets import Linearisation
from kinlearn.learning.uncertainty import uncertainty


def _linearised(problem: Problem, theta: Array | None) -> tuple[Linearisation, Array]:
    """The objective around `theta`, or around a cheap first fit."""
    objective = problem.objective()
    if theta is None:
        theta = (
            np.zeros(problem.dictionary.size) if objective.linear else first_fit(problem, objective)
        )
    return Linearisation(objective, problem.dictionary, theta), theta


class _Learned(NamedTuple):
    """θ in the problem's dictionary. `refined` is there if terms were chosen."""

    problem: Problem
    theta: Array
    refined: Refined | None
    stages: tuple[str, ...]
    weights: dict[str, Array]


def _learn(ansatz: Ansatz, history: History) -> _Learned:
    settings, model = ansatz.settings, None
    if settings.descends:
        trained = training.by_descent(ansatz, history)
    else:
        model, start = _linearised(ansatz, None)
        trained = training.by_gauss_newton(ansatz, model, history)
    learned = _Learned(ansatz, trained.theta, None, (settings.optimizer.name,), trained.weights)
    if settings.selects:
        if model is None:
            model, start = _linearised(ansatz, trained.theta)
        record = history.stage("refit")
        refined = refine(model, start, ansatz.tolerance, model.visible(trained.theta), record)
        problem, refined = sharpened(ansatz, refined, record)
        stages, model = (*learned.stages, "select", "refit"), refined.selection.fit.model
        learned = _Learned(problem, refined.theta, refined, stages, trained.weights)
    if settings.model.coefficients == "mlp" and model:
        _, theta, weights = training.as_perceptrons(learned.problem, model, learned.theta, history)
        learned = learned._replace(
            theta=theta, stages=(*learned.stages, "mlp"), weights=learned.weights | weights
        )
    if not np.isfinite(learned.theta).all():
        raise FitError("The fit diverged: its coefficients are not finite.")
    return learned


def _fit(datasets: Sequence[Dataset], settings: Settings, history: History) -> Fit:
    from_f = settings.model.name == "micro_macro" and forms.is_whole(datasets[0])
    ansatz = Ansatz([in_model_fields(data, settings.model.name) for data in datasets], settings)
    problem, theta, refined, stages, weights = _learn(ansatz, history)

    def express(theta: Array) -> Equation:
        equation = problem.dictionary.equation(theta, datasets[0].grid.x)
        return in_terms_of_g(equation) if from_f else equation

    equation = express(theta)
    notes = [f"Chose scheme={ansatz.scheme}: {ansatz.reason}."] if ansatz.reason else []
    notes += [FROM_F if implied_physics(equation).get("eps") else WITHOUT_EPS] if from_f else []
    result = Fit(
        equation,
        scheme=problem.scheme,
        stages=stages,
        physics=implied_physics(equation),
        notes=(*notes, *(remarks(refined) if refined else ())),
        history=history.rows,
        weights=weights,
    )
    if refined is None:
        return replace(result, warnings=diagnose_network(problem, theta))
    errors, physics_errors = uncertainty(refined.selection.fit, theta, express)
    warnings = diagnose(problem, refined, express, equation, errors)
    return replace(result, std_errors=errors, physics_errors=physics_errors, warnings=warnings)


def fit(datasets: Sequence[Dataset], settings: Settings, history: History | None = None) -> Fit:
    """Learn one equation from these experiments."""
    for data in datasets:
        require(data.kinetic == datasets[0].kinetic, "All data sets must hold the same fields.")
        require(len(data.t) > 1, "A fit needs at least 2 snapshots in each data set.")
    history, model = history or History(), settings.model
    result = _fit(datasets, settings, history)
    poor = any(warning.code == "poor_fit" for warning in result.warnings)
    if poor and model.prune and model.layers > FULL_LAYERS:
        with suppress(InputError):  # the whole dictionary may be past the limit
            whole = _fit(datasets, replace(settings, model=replace(model, prune=False)), history)
            note = "The pruned network fitted poorly, so the whole one was used."
            return replace(whole, notes=(*whole.notes, note))
    return result
