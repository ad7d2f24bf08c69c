"""Run a method as often as the statement needs: for each step of a form's parameters, and each order in time."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from kinlearn.data.dataset import Repaired
from kinlearn.errors import FitError
from kinlearn.grids.grid import Array
from kinlearn.likelihood.history import History
from kinlearn.likelihood.settings import Settings
from kinlearn.network.dcrnn import dcrnn
from kinlearn.network.learned import Learned, with_perceptrons
from kinlearn.selection.candidates import Candidates
from kinlearn.selection.parameters import Parameters
from kinlearn.selection.search import search
from kinlearn.selection.statement import Statement
from kinlearn.selection.time_order import is_second, suspects


class Outcome(NamedTuple):
    learned: Learned
    parameters: Parameters | None


def _by_method(candidates: Candidates, history: History) -> Learned:
    settings = candidates.settings
    if settings.method_name == "dcrnn":
        learned = dcrnn(candidates, history)
    else:
        learned = Learned(search(candidates, history), ("select", "refit"))
    if settings.model.coefficients == "mlp" and not settings.descends:
        learned = with_perceptrons(learned, history)
    if not np.isfinite(learned.found.refined.theta).all():
        raise FitError("The fit diverged: its coefficients are not finite.")
    return learned


def _with_form(
    datasets: Sequence[Repaired],
    settings: Settings,
    stated: Statement,
    history: History,
    near: Array | None,
) -> Outcome:
    def candidates(stated: Statement) -> Candidates:
        return Candidates(datasets, settings, history.progress, stated)

    if not stated.form:
        return Outcome(_by_method(candidates(stated), history), None)
    parameters = Parameters(stated.form, lambda: candidates(stated), near)
    while True:
        learned = _by_method(candidates(replace(stated, ties=parameters.ties)), history)
        if not parameters.advanced(learned.found):
            return Outcome(learned._replace(found=parameters.shown(learned.found)), parameters)
        if stated.first is not None:
            dictionary, theta = learned.found.problem.dictionary, learned.found.refined.theta
            stated = replace(stated, first=dictionary.equation(theta, datasets[0].grid.x))


def learn(
    datasets: Sequence[Repaired],
    settings: Settings,
    stated: Statement,
    history: History,
    near: Array | None = None,
) -> Outcome:
    """`near` are parameters of the form that are known to be close to the best."""
    datasets = [stated.on(data) for data in datasets]
    first = _with_form(datasets, settings, stated, history, near)
    if settings.time_order == "auto" and (fields := suspects(first.learned.found) - stated.second):
        with first.learned.found.problem.trying("time_order=2"):
            second = _with_form(
                datasets, settings, replace(stated, second=stated.second | fields), history, near
            )
            if is_second(first.learned.found, second.learned.found):
                return second
    return first
