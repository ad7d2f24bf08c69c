"""A fit from top to bottom: the terms, a method, the error bars and the warnings."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import cache, partial

import numpy as np
import torch
from threadpoolctl import ThreadpoolController

from kinlearn.data.dataset import Dataset
from kinlearn.data.particles.seams import with_walls
from kinlearn.diagnostics.diagnosis import diagnose, diagnose_network, remarks
from kinlearn.diagnostics.identifiability import alternatives
from kinlearn.diagnostics.key_notes import key_notes
from kinlearn.diagnostics.noise_summary import noise_summary
from kinlearn.diagnostics.outcome import Fit
from kinlearn.diagnostics.parameters import parameter_report
from kinlearn.diagnostics.uncertainty import term_evidence, uncertainty
from kinlearn.equations.dictionary import Dictionary
from kinlearn.equations.equation import Equation
from kinlearn.equations.models import MODELS, Model, model_name
from kinlearn.equations.transport import Fields
from kinlearn.errors import FitError, InputError, require
from kinlearn.fitting.density import fit_hidden, require_possible, with_hint
from kinlearn.fitting.learning import learn
from kinlearn.grids.grid import Array, Grid
from kinlearn.likelihood.hidden.pulses import prepared
from kinlearn.likelihood.history import History
from kinlearn.likelihood.numerics import linear_algebra_checked
from kinlearn.likelihood.settings import Settings
from kinlearn.macroscopic.limit import with_limit
from kinlearn.network.advice import advice
from kinlearn.network.learned import stored_weights
from kinlearn.results.forward_check import checked
from kinlearn.selection.candidates import FULL_LAYERS
from kinlearn.selection.statement import given_axes, statement

# A misfit below this share of the change cannot lead a well-posed equation far from the data.
_HARMLESS = 1e-4
# From this many values, a second thread pays.
_MANY_VALUES = 2_000_000


def _in_model(model: Model, grid: Grid, fields: Fields) -> Fields:
    return model.from_data(fields, grid, {})


def _shown(
    model: Model, dictionary: Dictionary, theta: Array, data: Dataset
) -> tuple[Array, list[str]]:
    """The factors from θ to the coefficients that are shown, and a note if they differ."""
    factors = np.ones_like(theta)
    if not (rescaled := model.rescale(dictionary.equation(theta, data.grid.x), list(data.fields))):
        return factors, []
    for field, term, factor in rescaled[0]:
        factors[dictionary.owner == dictionary.entries.index((field, term))] = factor
    return factors, [rescaled[1]]


@cache
def _threads() -> ThreadpoolController:
    return ThreadpoolController()


@contextmanager
def _useful_threads(datasets: Sequence[Dataset], settings: Settings) -> Iterator[None]:
    """But for splines, NumPy's matrices are small, and its idle threads would slow those of torch. On
    small data, so would torch's own."""
    plain, before = settings.model.coefficients == "constant", torch.get_num_threads()
    small = plain and sum(u.size for data in datasets for u in data.fields.values()) < _MANY_VALUES
    torch.set_num_threads(1 if small else before)
    try:
        with _threads().limit(limits=1 if plain else None, user_api="blas"):
            yield
    finally:
        torch.set_num_threads(before)


def _without_velocities(datasets: Sequence[Dataset], settings: Settings, history: History) -> Fit:
    require_possible(datasets, settings)
    observed = list(map(prepared, datasets))
    densities = [data.converted(lambda fields: {"rho": fields["rho"]}) for data in observed]
    local = partial(
        _fit, densities, Settings(tolerance=settings.tolerance), History(history.progress)
    )
    return fit_hidden(observed, settings, history, local)


def _fit(datasets: Sequence[Dataset], settings: Settings, history: History) -> Fit:
    first, name = datasets[0], model_name(settings.model.name, datasets[0].grid)
    model = MODELS[name]
    if name == "micro_macro" and not first.grid.kinetic:
        return _without_velocities(datasets, settings, history)
    observed = [d.repaired.converted(partial(_in_model, model, d.grid)) for d in datasets]
    stated = statement(observed, settings)
    require(
        not (stated.form and len(observed[0].fields) > len(first.fields)),
        "The data is f, so g is not known before ε is. State form.f with model=kinetic, or give g and rho.",
    )
    learned, parameters = learn(observed, settings, stated, history)
    problem, refined, *_ = found = learned.found
    dictionary = problem.dictionary

    def to_equation(theta: Array) -> Equation:
        shown = theta * _shown(model, dictionary, theta, first)[0]
        return dictionary.equation(shown, first.grid.x).joined()

    equation = to_equation(refined.theta)
    errors = uncertainty(found, to_equation, model, trained=bool(learned.network))
    if learned.network and not (refined.converged and "select" in learned.stages):
        cure = advice(settings, learned.network, refined, history.cut_short)
        others, warnings = [], diagnose_network(problem, refined, cure)
    else:
        others = alternatives(refined)
        warnings = diagnose(found, others, to_equation, errors.coefficients)
    estimates, covariance, doubts = parameter_report(parameters, found, errors.shifts)
    warnings += doubts
    factors, notes = _shown(model, dictionary, refined.theta, first)
    notes += key_notes(found, stated, history.cut_short)
    hidden = (refined.fit.theta != 0) & (refined.theta == 0)
    result = Fit(
        equation,
        settings.method_name,
        problem.scheme,
        learned.stages,
        errors.coefficients,
        model.physics(equation),
        errors.physics,
        warnings,
        (*remarks(found, equation, any(w.code == "poor_fit" for w in warnings)), *notes),
        history.rows,
        stored_weights(learned, factors),
        name,
        noise_summary(
            observed if len(observed[0].fields) == len(first.fields) else datasets,
            refined.fit.model.objective.blocks,
        ),
        term_evidence(found),
        tuple(to_equation(other.theta * ~hidden) for other in others),
        estimates,
        given_axes(observed),
        covariance=covariance,
    )
    if first.grid.kinetic:
        result = with_limit(result, errors.moved, observed[0])
    # An equation that is well posed and leaves only noise follows the data. Any other is put to the test.
    return checked(result, first) if refined.fit.misfits.max() > _HARMLESS else result


def _is_poor(fit: Fit) -> bool:
    return any(warning.code == "poor_fit" for warning in fit.warnings)


def fit(datasets: Sequence[Dataset], settings: Settings, history: History | None = None) -> Fit:
    """Learn one equation from these experiments."""
    for data in datasets:
        require(data.kinetic == datasets[0].kinetic, "All data sets must hold the same fields.")
        require(data.grid.names == datasets[0].grid.names, "All data sets must have the same axes.")
        require(
            set(data.given) == set(datasets[0].given),
            "All data sets must hold the same given fields.",
        )
        require(
            data.is_complex == datasets[0].is_complex,
            "The data sets must be all real or all complex.",
        )
        for name in data.units.keys() & datasets[0].units.keys():
            ours, theirs = datasets[0].units[name], data.units[name]
            require(
                ours == theirs,
                f"{name} is in {ours} in one data set, and in {theirs} in another. Convert one.",
            )
        require(len(data.t) > 1, "A fit needs at least 2 snapshots in each data set.")
    names = list(datasets[0].fields)
    datasets = [
        data
        if list(data.fields) == names
        else replace(data, fields={n: data.fields[n] for n in names})
        for data in datasets
    ]
    if (
        settings.model.name == "auto"
        and datasets[0].grid.kinetic
        and names == ["f"]
        and "f" in settings.forms(names)
    ):
        settings = replace(settings, model=replace(settings.model, name="kinetic"))
    if settings.model.name == "auto" and all(
        data.sampling and data.sampling.sums for data in datasets
    ):
        settings = replace(settings, model=replace(settings.model, name="micro_macro"))
    history, model = history or History(), settings.model
    with _useful_threads(datasets, settings), linear_algebra_checked():
        result = _fit(datasets, settings, history)
        if _is_poor(result) and any(data.sampling and data.sampling.presumed for data in datasets):
            with suppress(FitError):
                if not _is_poor(walled := _fit(list(map(with_walls, datasets)), settings, history)):
                    note = "The particles do not fit a periodic domain, so its ends were taken for walls."
                    return replace(walled, notes=(*walled.notes, note))
        if _is_poor(result) and model.prune and model.layers > FULL_LAYERS:
            with suppress(InputError):  # the whole dictionary may be past the limit
                whole = _fit(
                    datasets, replace(settings, model=replace(model, prune=False)), history
                )
                note = "The pruned network fitted poorly, so the whole one was used."
                return replace(whole, notes=(*whole.notes, note))
        lone = result.model == "scalar" and len(names) == 1 and not datasets[0].grid.kinetic
        return with_hint(result, datasets, settings) if lone else result
