"""Standard errors of the coefficients, and of the physics that they imply.

They have four parts: the noise, by the inverse Fisher information; any smooth misfit, as if all of it
had gone into the coefficient; the scheme's own estimated error; and the spread over the stencils and
further terms that the data does not rule out. A network has its distance from the best fit of its
terms in the place of the last.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from kinlearn.diagnostics.outcome import ToEquation
from kinlearn.equations.equation import Coefficient, Equation
from kinlearn.equations.models import Model
from kinlearn.grids.grid import Array
from kinlearn.selection.estimate import Estimate
from kinlearn.selection.stepwise import marginal
from kinlearn.selection.subsets import SubsetFit

# Results are differenced over this fraction of a standard error, where they are linear.
STEP = 1e-2


class Uncertainty(NamedTuple):
    """`shifts` move θ by one standard deviation, and `moved` is the equation after `STEP` of each."""

    coefficients: Equation
    physics: dict[str, Coefficient | None]
    shifts: Array
    moved: list[Equation]


def shifts_of(fit: SubsetFit, theta: Array) -> Array:
    """Independent shifts of θ by one standard deviation, as rows."""
    root = fit.covariance_root()
    shifts = np.zeros((len(root), len(theta)))
    shifts[:, fit.columns] = root
    # Each term has a bias of its own. A common one would cancel in ratios such as σS.
    owner = fit.model.dictionary.owner
    own = np.unique(owner[fit.columns])[:, None] == owner
    return np.vstack([shifts, fit.model.objective.truncation * theta * own])


def detection_limit(fit: SubsetFit, field: str, name: str) -> float | None:
    """The standard error that a term would have, had it been kept."""
    dictionary = fit.model.dictionary
    for index, (target, term) in enumerate(dictionary.entries):
        if (target, term.name) == (field, name):
            wider = fit.model.fit(fit.support | {index}, near=fit)
            return float(np.linalg.norm(shifts_of(wider, 0 * wider.theta)[:, index]))
    return None


def spread_of(middle: Coefficient, moved: list) -> Coefficient:
    spread = np.linalg.norm(np.array(moved) - middle, axis=0)
    spread = np.maximum(spread, np.spacing(np.abs(middle))) / STEP  # no finer than a float resolves
    return spread if np.ndim(middle) else float(spread)


def other_models(found: Estimate) -> Iterator[Array]:
    """The shifts to other stencils and to marginal terms, each by the root of its probability, and to parts of the data
    that disagree."""
    fit = found.tied or found.refined.fit
    for option in found.stencils:
        yield option.probability**0.5 * option.shift
    if apart := found.adequacy.disagreement:
        yield apart.difference / 2
    for wider in marginal(fit):
        odds = fit.model.evidence.odds(wider.score - fit.score)
        yield (odds / (1 + odds)) ** 0.5 * (wider.theta - fit.theta)


def uncertainty(
    found: Estimate, to_equation: ToEquation, model: Model, trained: bool
) -> Uncertainty:
    """The errors of the equation, by the delta method. `trained` says that θ is a network's."""
    fit, theta = found.tied or found.refined.fit, found.refined.theta
    shifts = [*shifts_of(fit, theta), *([fit.theta - theta] if trained else other_models(found))]
    plane = fit.model.dictionary.plane[1]
    shifts = [plane @ shift for shift in shifts] if fit.model.dictionary.ties else shifts
    nudged = to_equation(theta + STEP * plane @ theta * (theta != 0))  # a fixed coefficient stays
    equation, moved = (
        to_equation(theta),
        [to_equation(theta + STEP * shift * (theta != 0)) for shift in shifts],
    )
    errors = {
        field: {
            term: spread_of(value, [m.terms[field][term] for m in moved])
            * (not fit.model.dictionary.ties or bool(np.any(nudged.terms[field][term] != value)))
            for term, value in terms.items()
        }
        for field, terms in equation.terms.items()
    }
    centre, others = model.physics(equation), [model.physics(other) for other in moved]
    physics: dict[str, Coefficient | None] = dict.fromkeys(centre)
    for name, middle in centre.items():
        values = [other[name] for other in others]
        if middle is None or any(value is None for value in values):
            continue
        absent = name in model.absent and not np.any(middle)
        physics[name] = (
            detection_limit(fit, list(equation.terms)[-1], model.absent[name])
            if absent
            else spread_of(middle, values)
        )
    return Uncertainty(Equation(errors, equation.x), physics, np.array(shifts), moved)


def solver_errors(found: Estimate, shifts: Array) -> Array:
    """The standard error of each coefficient of the solver's terms. One that was set to the stencil's value has none."""
    return np.linalg.norm(shifts, axis=0) * (found.refined.theta == 0)


def term_evidence(found: Estimate) -> dict[str, dict[str, float]]:
    """For each term shown, the decimal logarithm of the odds against dropping it."""
    fit, dictionary = found.refined.fit, found.problem.dictionary
    odds: dict[str, dict[str, float]] = {
        field: {} for field, _ in dictionary.entries if field not in dictionary.conditions
    }
    for group, change in fit.changes(fit.without).items():
        if found.refined.theta[dictionary.groups[group]].any():
            field, term = dictionary.entry(group)
            digits = float(change * fit.model.evidence.cut / 2 / np.log(10))
            odds[field][term.name] = max(digits, odds[field].get(term.name, -np.inf))
    return odds
