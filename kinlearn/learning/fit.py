"""A fit from top to bottom: the terms, a method, the error bars and the warnings."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np
import torch

from kinlearn.dataset import Dataset, forms
from kinlearn.equation import Equation
from kinlearn.errors import FitError, InputError, require
from kinlearn.grid import Array
from kinlearn.history import History
from kinlearn.learning.ansatz import FULL_LAYERS, Ansatz
from kinlearn.learning.dcrnn import dcrnn
from kinlearn.learning.diagnosis import diagnose, diagnose_network, remarks
from kinlearn.learning.expression import FROM_F, WITHOUT_EPS, factors_for_g, in_model_fields
from kinlearn.learning.learned import Learned
from kinlearn.learning.outcome import Fit
from kinlearn.learning.physics import implied_physics
from kinlearn.learning.search import search
from kinlearn.learning.settings import Settings
from kinlearn.learning.training import as_perceptrons
from kinlearn.learning.uncertainty import uncertainty

_METHODS = {"dcrnn": dcrnn, "search": search}


def _with_perceptrons(learned: Learned, history: History) -> Learned:
    """The same with a perceptron in the place of each spline, and of its entry's constant."""
    problem, refined = learned.problem, learned.refined
    count = len(problem.dictionary.entries)
    if not refined.theta[count:].any():
        return learned
    model, record = refined.selection.fit.model, history.stage("mlp")
    profiles, theta = as_perceptrons(problem, model, refined.theta, record)
    if learned.network:
        learned.network.kept &= ~profiles.kept.numpy()[:count]
    stages = (*learned.stages, "mlp")
    return learned._replace(refined=replace(refined, theta=theta), stages=stages, profiles=profiles)


def _weights(learned: Learned, factors: Array) -> dict[str, Array]:
    """What weights.npz holds. The units take in the factors from θ to the printed coefficients."""
    dictionary = learned.problem.dictionary
    stored = {
        "equations": np.array([field for field, _ in dictionary.entries]),
        "terms": np.array([term.name for _, term in dictionary.entries]),
    }
    if learned.network:
        learned.network.units = learned.network.units * factors[: len(dictionary.entries)]
        stored |= {f"network.{name}": part for name, part in learned.network.state().items()}
    else:
        stored["coefficients"] = learned.refined.theta * factors
    if learned.profiles and dictionary.varying:
        learned.profiles.units *= torch.tensor(factors[-len(learned.profiles.units) :])
        stored |= {
            f"profiles.{name}": part.numpy() for name, part in learned.profiles.state_dict().items()
        }
    return stored


def _fit(datasets: Sequence[Dataset], settings: Settings, history: History) -> Fit:
    from_f = settings.model.name == "micro_macro" and forms.is_whole(datasets[0])
    ansatz = Ansatz([in_model_fields(data, settings.model.name) for data in datasets], settings)
    learned = _METHODS[settings.method_name](ansatz, history)
    if settings.model.coefficients == "mlp" and not settings.descends:
        learned = _with_perceptrons(learned, history)
    problem, refined, x = learned.problem, learned.refined, datasets[0].grid.x
    if not np.isfinite(refined.theta).all():
        raise FitError("The fit diverged: its coefficients are not finite.")

    def factors(theta: Array) -> Array:
        return factors_for_g(problem.dictionary, theta, x) if from_f else np.ones_like(theta)

    def express(theta: Array) -> Equation:
        return problem.dictionary.equation(theta * factors(theta), x)

    equation = express(refined.theta)
    errors, physics_errors = uncertainty(
        refined.selection.fit, refined.theta, express, bool(learned.network)
    )
    notes = [f"Chose scheme={ansatz.scheme}: {ansatz.reason}."] if ansatz.reason else []
    notes += [FROM_F if implied_physics(equation).get("eps") else WITHOUT_EPS] if from_f else []
    whole = learned.network and not (refined.converged and "select" in learned.stages)
    return Fit(
        equation,
        settings.method_name,
        problem.scheme,
        learned.stages,
        errors,
        implied_physics(equation),
        physics_errors,
        diagnose_network(problem, refined)
        if whole
        else diagnose(problem, refined, express, equation, errors),
        (*notes, *remarks(refined)),
        history.rows,
        _weights(learned, factors(refined.theta)),
    )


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
