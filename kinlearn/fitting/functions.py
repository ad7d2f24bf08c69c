"""From a fit with a term for each B-spline to one with its unknown functions whole."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from kinlearn.diagnostics.functions import function_report
from kinlearn.diagnostics.outcome import Fit
from kinlearn.diagnostics.parameters import ParameterReport
from kinlearn.diagnostics.uncertainty import STEP, spread_of
from kinlearn.equations.algebra import replaced
from kinlearn.equations.equation import Coefficient, Entry, Equation
from kinlearn.equations.splines import shape_of
from kinlearn.equations.terms import Term
from kinlearn.equations.unknown import FittedFunction, unknown_in, without_marks
from kinlearn.selection.estimate import Estimate
from kinlearn.selection.parameters import Parameters


def _fitted(term: Term, parameters: Parameters) -> Term:
    node, form = unknown_in(term), parameters.form
    assert node
    splines = form.splines[node.label]
    weights = parameters.p[form.weights(node.label)].reshape(shape_of(splines))
    return replaced(term, {node: FittedFunction(node.label, node.arguments, 0, splines, weights)})


def _with_whole_terms(equation: Equation, whole: Equation) -> Equation:
    sides = {
        field: {
            **{t: c for t, c in side.items() if not unknown_in(t)},
            **whole.terms.get(field, {}),
        }
        for field, side in equation.terms.items()
    }
    return replace(equation, terms=sides)


def _as_equation(coefficients: Mapping[Entry, Coefficient], parameters: Parameters) -> Equation:
    sides: dict[str, dict[Term, Coefficient]] = {field: {} for field, _ in coefficients}
    for (field, term), value in coefficients.items():
        sides[field][_fitted(term, parameters)] = value
    return Equation(sides).joined()


def with_functions(fit: Fit, estimate: Estimate, report: ParameterReport) -> Fit:
    parameters = estimate.parameters
    if not (parameters and parameters.form.functions and fit.std_errors):
        return fit
    form, p = parameters.form, parameters.p
    factors = {entry: c for entry, c in form.stated(p).items() if c and unknown_in(entry[1])}
    moved = [form.stated(p + STEP * move * ~form.inner) for move in report.moves.T]
    errors = {
        entry: spread_of(c, [one[entry] for one in moved]) * any(one[entry] != c for one in moved)
        for entry, c in factors.items()
    }
    whole = _as_equation(factors, parameters)
    sizes = {
        field: {term: np.abs(c) for term, c in side.items()}
        for field, side in _as_equation(errors, parameters).terms.items()
    }
    tables, warnings = function_report(parameters, estimate, report)
    return replace(
        fit,
        equation=_with_whole_terms(fit.equation, whole),
        std_errors=_with_whole_terms(fit.std_errors, Equation(sizes)),
        alternatives=tuple(_with_whole_terms(other, whole) for other in fit.alternatives),
        functions=tables,
        warnings=(*(replace(w, message=without_marks(w.message)) for w in fit.warnings), *warnings),
        notes=tuple(map(without_marks, fit.notes)),
    )
