"""From the user's data and settings to the problem under each hypothesis."""

import re
from collections.abc import Sequence
from dataclasses import replace
from functools import cache, partial
from typing import NamedTuple

import numpy as np

from kinlearn.data.dataset import Dataset, Repaired
from kinlearn.data.means import at_centres
from kinlearn.equations.defaults import KINETIC_OPERATORS
from kinlearn.equations.models import MODELS, model_name
from kinlearn.errors import InputError, require
from kinlearn.grids.grid import RADIUS, Array
from kinlearn.likelihood.collocation.placing import may_be_sensors, on_meshes
from kinlearn.likelihood.fewer_velocities import with_fewer_velocities
from kinlearn.likelihood.hidden_transport import HiddenTransport
from kinlearn.likelihood.history import History
from kinlearn.likelihood.hypothesis import Hypothesis
from kinlearn.likelihood.kinds.choice import presumed, with_walls
from kinlearn.likelihood.kinds.density import densities, is_uniform_transport
from kinlearn.likelihood.media.problem import MediumProblem
from kinlearn.likelihood.media.statement import geometries, is_in_medium
from kinlearn.likelihood.model_fields import (
    in_model_fields,
    is_density_of_transport,
    seen_of,
    with_transport_form,
)
from kinlearn.likelihood.problem import Problem
from kinlearn.likelihood.settings import Settings
from kinlearn.selection.candidates import Candidates, is_pruned
from kinlearn.selection.first_parameters import (
    FirstGuess,
    first_guess,
    is_local_and_linear,
    with_splines_of,
)
from kinlearn.selection.parameters import Parameters
from kinlearn.selection.statement import Statement, statement

_POLYNOMIAL = (*KINETIC_OPERATORS, "gradient", "laplacian", "velocity")


class Prepared(NamedTuple):
    """The data in the equation's fields, and what is stated of the equation. With a hidden field, `near` has the form's
    parameters from a first fit."""

    datasets: list[Repaired]
    settings: Settings
    stated: Statement
    near: Array | None = None


def _is_polynomial_in_v(data: Repaired, settings: Settings) -> bool:
    """Whether the search has only linear terms in which v is a factor or is averaged over."""
    operators = settings.model.operators or MODELS[
        model_name(settings.model.name, data.grid)
    ].operators(data.grid)
    plain = not (settings.form or settings.starts or "upwind" in settings.stencil)
    return (
        plain
        and settings.method_name == "search"
        and all(name in _POLYNOMIAL for name in operators)
    )


def as_observed(datasets: Sequence[Dataset], settings: Settings) -> list[Repaired]:
    """Data without hidden fields as a problem has it, but for the coordinates that a form uses."""
    return _on_few_velocities(
        next(in_model_fields(list(map(at_centres, datasets)), settings)), settings
    )


def _on_few_velocities(observed: list[Repaired], settings: Settings) -> list[Repaired]:
    polynomial = _is_polynomial_in_v(observed[0], settings)
    return list(map(with_fewer_velocities, observed)) if polynomial else observed


def _first_guess(
    observed: list[Repaired],
    settings: Settings,
    stated: Statement,
    hypothesis: Hypothesis,
    history: History,
) -> FirstGuess:
    """An unknown function is a cubic at first. With all its weights, the misfit would have many valleys."""
    form, record = stated.form, history.stage("first guess")
    assert form
    if not form.functions:
        return first_guess(form, Candidates(observed, settings, stated=stated), record)
    cubic = replace(settings, model=replace(settings.model, pieces=1, degree=3))
    coarse = statement(observed, cubic, hypothesis._replace(doublings=0))
    assert coarse.form
    guess = first_guess(coarse.form, Candidates(observed, cubic, stated=coarse), record)
    return with_splines_of(form, guess, coarse.form)


def _prepared(
    datasets: Sequence[Dataset], settings: Settings, history: History, hypothesis: Hypothesis
) -> Prepared:
    own_form = is_density_of_transport(datasets[0], settings) and not settings.form
    settings = with_transport_form(settings, datasets[0].grid.names) if own_form else settings
    refinements = in_model_fields(list(map(at_centres, datasets)), settings)
    observed = next(refinements)
    stated, hidden = statement(observed, settings, hypothesis), presumed(observed).hidden
    if not hidden:
        require(
            not (stated.form and len(observed[0].fields) > len(datasets[0].fields)),
            "The data is f, so g is not known before ε is. State form.f with model=kinetic, or give g and rho.",
        )
        return Prepared(_on_few_velocities(observed, settings), settings, stated)
    for name in hidden:
        require(
            stated.form and name in stated.form.trees,
            f"{name} is not in the data, so it needs form.{name}.",
        )
    require(
        not stated.second,
        f"{hidden[0]} is not in the data, so the form has to be of first order in time.",
    )
    if own_form:
        stated = replace(stated, optional=partial(is_local_and_linear, hidden=hidden))
    observed = [stated.on(data) for data in observed]
    guess = _first_guess(observed, settings, stated, hypothesis, history)
    seen = cache(partial(seen_of, guess.equation))
    for finer in ([stated.on(data) for data in more] for more in refinements):
        if np.linalg.norm(seen(finer[0]) - seen(observed[0])) < 1:
            break
        observed = finer
    return Prepared(observed, settings, replace(stated, first=guess.equation), guess.p)


def _geometries(datasets: Sequence[Dataset], settings: Settings) -> list[str]:
    """Those to compare. A form without `lap` is the same in all."""
    grid = datasets[0].grid
    if settings.geometry not in (None, "auto"):
        require(
            settings.geometry == "slab"
            or (len(grid.axes) == 1 and grid.x[0] >= 0 and not grid.periodic),
            f"geometry={settings.geometry} takes one space axis, the radius, which is 0 or more and is not periodic.",
        )
        return [str(settings.geometry)]
    forms = settings.forms(list(datasets[0].fields)).values()
    matters = not forms or any(re.search(r"lap\s*\(|\.\.\.|…", text) for text in forms)
    compared = grid.names == (RADIUS,) and grid.x[0] >= 0 and matters
    return ["cylinder", "sphere", "slab"] if compared else ["slab"]


def _problem(
    hypothesis: Hypothesis, datasets: Sequence[Dataset], settings: Settings, history: History
) -> Problem:
    if is_density_of_transport(datasets[0], settings) and is_uniform_transport(datasets, settings):
        return HiddenTransport(datasets, settings, history.progress, hypothesis)
    if (known := presumed(datasets)).between:
        geometry = hypothesis.geometry or _geometries(datasets, settings)[0]
        hypothesis = hypothesis._replace(geometry=geometry, offsets=known.sensors)
    observed, settings, stated, near = _prepared(datasets, settings, history, hypothesis)
    stated = replace(stated, second=stated.second | hypothesis.second)
    observed = [stated.on(data) for data in observed]

    def candidates(stated: Statement) -> Candidates:
        return Candidates(observed, settings, history.progress, stated, hypothesis)

    if not stated.form:
        return candidates(stated)
    parameters = Parameters(stated.form, partial(candidates, stated), near)
    problem = candidates(replace(stated, ties=parameters.ties))
    problem.parameters = parameters
    return problem


def _applies(hypothesis: Hypothesis, datasets: Sequence[Dataset], settings: Settings) -> bool:
    known = presumed(datasets)
    if hypothesis.geometry and not (
        known.between and hypothesis.geometry in _geometries(datasets, settings)
    ):
        return False
    if hypothesis.higher and not (
        known.between and known.dense and not (known.sensors or settings.walls)
    ):
        return False
    if hypothesis.model == "micro_macro":
        lone = len(datasets[0].fields) == 1 and not datasets[0].grid.kinetic
        scalar = model_name(settings.model.name, datasets[0].grid) == "scalar"
        return lone and scalar and not known.between and is_uniform_transport(datasets, settings)
    return (known.walls or not hypothesis.walls) and (is_pruned(settings) or hypothesis.pruned)


def _in_medium(
    hypothesis: Hypothesis, datasets: Sequence[Dataset], settings: Settings, history: History
) -> Problem | None:
    """For data that was first fitted as transport without walls or layers, if the solver for those takes it."""
    if (
        model_name(settings.model.name, datasets[0].grid) != "micro_macro"
        or settings.form
        or datasets[1:]
    ):
        return None
    try:
        return MediumProblem(datasets, settings, history.progress, hypothesis)
    except InputError:
        return None


def problem_under(
    hypothesis: Hypothesis, datasets: Sequence[Dataset], settings: Settings, history: History
) -> Problem | None:
    """None for a rival that does not apply to the data and the settings. The first hypothesis is refused with the reason."""
    if is_in_medium(datasets[0], settings):
        wanted = hypothesis in (
            Hypothesis(geometry=name) for name in ("", *geometries(datasets[0], settings))
        )
        return MediumProblem(datasets, settings, history.progress, hypothesis) if wanted else None
    if hypothesis == Hypothesis():
        return _problem(hypothesis, datasets, settings, history)
    if hypothesis.medium:
        return _in_medium(hypothesis, datasets, settings, history)
    if hypothesis.between:
        if presumed(datasets).between or not all(may_be_sensors(one, settings) for one in datasets):
            return None
        datasets = on_meshes(datasets, settings, "derivatives of the data give no short equation")
    if not _applies(hypothesis, datasets, settings):
        return None
    if hypothesis.walls:
        datasets = list(map(with_walls, datasets))
    if hypothesis.model == "scalar":
        datasets, settings = densities(datasets), Settings(tolerance=settings.tolerance)
    elif hypothesis.model:
        settings = replace(settings, model=replace(settings.model, name=hypothesis.model))
    try:
        return _problem(hypothesis, datasets, settings, history)
    except InputError:
        return None
