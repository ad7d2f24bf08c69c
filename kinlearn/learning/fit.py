"""The DC-RNN fit: train the network, choose the terms, refit them."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from kinlearn.dataset import Dataset, forms
from kinlearn.equation import Equation
from kinlearn.errors import FitError, InputError, require
from kinlearn.grid import Array
from kinlearn.history import History
from kinlearn.learning import training
from kinlearn.learning.ansatz import FULL_LAYERS, Ansatz
from kinlearn.learning.diagnosis import diagnose, remarks
from kinlearn.learning.expression import in_model_fields, in_terms_of_g
from kinlearn.learning.outcome import Fit
from kinlearn.learning.physics import implied_physics
from kinlearn.learning.problem import Problem
from kinlearn.learning.profiles import sharpened
from kinlearn.learning.refinement import first_fit, refine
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


def _fit(datasets: Sequence[Dataset], settings: Settings, history: History) -> Fit:
    require(
        all(d.kinetic == datasets[0].kinetic for d in datasets),
        "The data sets of one fit must hold the same fields.",
    )
    require(
        all(len(d.t) > 1 for d in datasets), "A fit needs at least 2 snapshots in each data set."
    )
    from_f = settings.model.name == "micro_macro" and forms.is_whole(datasets[0])
    ansatz = Ansatz([in_model_fields(data, settings.model.name) for data in datasets], settings)
    problem: Problem = ansatz
    stages, refined, model = [settings.optimizer.name], None, None
    if settings.descends:
        trained = training.by_descent(ansatz, history)
    else:
        model, start = _linearised(ansatz, None)
        trained = training.by_gauss_newton(ansatz, model, history)
    theta, weights = trained.theta, trained.weights
    if settings.selects:
        if model is None:
            model, start = _linearised(ansatz, theta)
        record = history.stage("refit")
        refined = refine(model, start, ansatz.tolerance, model.visible(theta), record)
        problem, refined = sharpened(ansatz, refined, record)
        theta, model, stages = (
            refined.theta,
            refined.selection.fit.model,
            [*stages, "select", "refit"],
        )
    if settings.model.coefficients == "mlp" and model:
        _, theta, more = training.as_perceptrons(problem, model, theta, history)
        weights, stages = weights | more, [*stages, "mlp"]
    if not np.isfinite(theta).all():
        raise FitError("The fit diverged: its coefficients are not finite.")

    def express(theta: Array) -> Equation:
        equation = problem.dictionary.equation(theta, datasets[0].grid.x)
        return in_terms_of_g(equation) if from_f else equation

    equation = express(theta)
    notes = [f"Chose scheme={ansatz.scheme}: {ansatz.reason}."] if ansatz.reason else []
    if from_f:
        notes.append(
            "Learned for f - rho, and rewritten for g = (f - rho)/ε with the learned ε, or 1 if there is none."
        )
    result = Fit(
        equation,
        scheme=problem.scheme,
        stages=tuple(stages),
        physics=implied_physics(equation),
        notes=(*notes, *(remarks(refined) if refined else ())),
        history=history.rows,
        weights=weights,
    )
    if refined is None:
        return result
    errors, physics_errors = uncertainty(refined.selection.fit, theta, express)
    warnings = diagnose(problem, refined, equation, errors)
    return replace(result, std_errors=errors, physics_errors=physics_errors, warnings=warnings)


def fit(datasets: Sequence[Dataset], settings: Settings, history: History | None = None) -> Fit:
    """Learn one equation from these experiments."""
    history, model = history or History(), settings.model
    result = _fit(datasets, settings, history)
    if (
        model.prune
        and model.layers > FULL_LAYERS
        and any(w.code == "poor_fit" for w in result.warnings)
    ):
        with suppress(InputError):  # the whole dictionary may be past the limit
            whole = _fit(datasets, replace(settings, model=replace(model, prune=False)), history)
            return replace(
                whole,
                notes=(
                    *whole.notes,
                    "The pruned network fitted poorly, so the whole one was used.",
                ),
            )
    return result
