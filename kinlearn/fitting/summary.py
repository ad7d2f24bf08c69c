"""From an estimate to the Fit that a user sees: its equation, error bars, warnings and notes."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from kinlearn.data.dataset import Dataset, Repaired
from kinlearn.diagnostics.identifiability import alternatives
from kinlearn.diagnostics.key_notes import key_notes
from kinlearn.diagnostics.noise_summary import noise_summary
from kinlearn.diagnostics.notes import remarks
from kinlearn.diagnostics.outcome import Fit, Solver, Unobserved
from kinlearn.diagnostics.parameters import parameter_report
from kinlearn.diagnostics.uncertainty import solver_errors, term_evidence, uncertainty
from kinlearn.diagnostics.warnings import diagnose, diagnose_network
from kinlearn.equations.equation import Equation
from kinlearn.equations.models import model_name
from kinlearn.fitting.functions import with_functions
from kinlearn.fitting.medium import with_medium
from kinlearn.grids.grid import Array
from kinlearn.likelihood.history import History
from kinlearn.likelihood.kinds.choice import presumed
from kinlearn.likelihood.output_error.hidden_fields import reconstructed
from kinlearn.likelihood.settings import Settings
from kinlearn.macroscopic.limit import with_limit
from kinlearn.network.advice import advice
from kinlearn.network.learned import Learned, stored_weights
from kinlearn.selection.candidates import Candidates
from kinlearn.selection.estimate import Estimate
from kinlearn.selection.statement import given_axes


class _Display:
    """θ as the equation that is shown. From f, the model learns with f - ρ and shows g. `names` are the data's fields."""

    def __init__(self, estimate: Estimate, names: list[str]) -> None:
        self._model, self._dictionary = estimate.problem.model, estimate.problem.dictionary
        self._x, self._names = estimate.problem.datasets[0].grid.x, names

    def factors(self, theta: Array) -> tuple[Array, list[str]]:
        """What θ is multiplied by, and a note if that is not 1."""
        dictionary, factors = self._dictionary, np.ones_like(theta)
        rescaled = self._model.rescale(dictionary.equation(theta, self._x), self._names)
        if not rescaled:
            return factors, []
        for field, term, factor in rescaled[0]:
            factors[dictionary.owner == dictionary.entries.index((field, term))] = factor
        return factors, [rescaled[1]]

    def equation(self, theta: Array) -> Equation:
        return self.part(theta, theta)

    def part(self, part: Array, theta: Array) -> Equation:
        """Some coefficients, in the units of the equation θ."""
        return self._dictionary.equation(part * self.factors(theta)[0], self._x).joined()


def _solver(estimate: Estimate, display: _Display, shifts: Array) -> Solver | None:
    problem, refined = estimate.problem, estimate.refined
    terms = 0 * refined.theta if refined.solver is None else refined.solver
    if not terms.any() and problem.stencil == "auto":
        return None
    whole = refined.theta + terms
    errors = display.part(solver_errors(estimate, shifts) * (terms != 0), whole)
    sizes = {
        field: {term: np.abs(c) for term, c in side.items()} for field, side in errors.terms.items()
    }
    spacings = tuple(axis.spacing for axis in problem.datasets[0].grid.axes)
    return Solver(
        problem.stencil, spacings, display.part(terms, whole), replace(errors, terms=sizes)
    )


def _unobserved(equation: Equation, data: Repaired, settings: Settings) -> Unobserved | None:
    if not data.measured.hidden:
        return None
    ends = reconstructed(equation, data).at(np.array([0, -1]))
    return Unobserved(data.measured.hidden, settings.starts, ends)


def _as_measured(fitted: Dataset, given: Dataset) -> Dataset:
    """The values that were measured, under the names that the fit has for them."""
    ours, theirs = fitted.repaired.measured.data, given.repaired.measured.data
    if len(ours.fields) != len(theirs.fields):
        return theirs
    if len(ours.fields) > 1:
        return theirs.converted(lambda fields: {name: fields[name] for name in ours.fields})
    return theirs.converted(lambda fields: dict(zip(ours.fields, fields.values(), strict=True)))


def summary(
    estimate: Learned, datasets: Sequence[Dataset], asked: Settings, history: History
) -> Fit:
    """`datasets` and the settings `asked` are as the user gave them."""
    problem, refined = estimate.problem, estimate.refined
    assert isinstance(problem, Candidates)
    settings, fitted = problem.settings, problem.datasets
    in_own_fields = presumed(fitted).hidden and (asked.form or "g" in asked.starts)
    display = _Display(estimate, list((fitted if in_own_fields else datasets)[0].fields))
    equation = display.equation(refined.theta)
    errors = uncertainty(estimate, display.equation, problem.model, trained=bool(estimate.network))
    if estimate.network and not (refined.converged and "select" in estimate.stages):
        rivals = []
        warnings = diagnose_network(
            estimate, advice(settings, estimate.network, refined, history.cut_short)
        )
    else:
        rivals = alternatives(problem, refined)
        warnings = diagnose(estimate, rivals, display.equation, errors.coefficients)
    report = parameter_report(
        estimate.parameters if asked.form or problem.dictionary.conditions else None,
        estimate,
        errors.shifts,
    )
    poor = any(warning.code == "poor_fit" for warning in warnings)
    factors, rescaling = display.factors(refined.theta)
    notes = [
        *remarks(estimate, equation, poor),
        *rescaling,
        *key_notes(estimate, problem.stated, history.cut_short),
    ]
    numerical = (refined.fit.theta != 0) & (refined.theta == 0)
    fit = Fit(
        equation=equation,
        method=settings.method_name,
        scheme=problem.scheme,
        stages=estimate.stages,
        std_errors=errors.coefficients,
        physics=problem.model.physics(equation),
        physics_errors=errors.physics,
        warnings=(*warnings, *report.warnings),
        notes=tuple(notes),
        history=history.rows,
        weights=stored_weights(estimate, factors),
        model=model_name(settings.model.name, fitted[0].grid),
        noise=noise_summary(
            list(map(_as_measured, fitted, datasets)), refined.fit.model.objective.blocks
        ),
        evidence=term_evidence(estimate),
        alternatives=tuple(display.equation(rival.theta * ~numerical) for rival in rivals),
        parameters=report.values,
        given=given_axes(fitted),
        covariance=report.covariance,
        solver=_solver(estimate, display, errors.shifts),
        unobserved=_unobserved(equation, fitted[0].repaired, asked),
    )
    if fitted[0].grid.kinetic:
        fit = with_limit(with_medium(fit, errors.moved, fitted[0].grid), errors.moved, fitted[0])
    return with_functions(fit, estimate, report)
