"""A particle has one speed, where the equations of f - ρ and ρ have four terms for its flight."""

from dataclasses import replace

from kinlearn.equations.moments import streaming
from kinlearn.likelihood.least_squares import Record
from kinlearn.selection.estimate import Estimate
from kinlearn.selection.refinement import refine
from kinlearn.selection.stepwise import stepwise
from kinlearn.selection.subsets import Linearisation

# ⟨g⟩ = 0 ties two of the four already, so one speed saves this many coefficients.
_SAVED = 2


def with_one_speed(found: Estimate, record: Record) -> Estimate:
    """If the search chose all four, they share one coefficient, unless the evidence is against that.

    The other terms are then chosen again, as the speed can no longer stand in for them.
    """
    dictionary, theta, fit = found.problem.dictionary, found.refined.theta, found.refined.fit
    tied = dictionary.sharing(streaming(found.problem.datasets[0].grid.names))
    if tied is dictionary or not fit.support.issuperset(tied.stated):
        return found
    with found.problem.trying("one speed for all terms of a flight"):
        start = stepwise(
            Linearisation(fit.model.objective, tied, theta), tied.allowed, [fit.support]
        )
        model = Linearisation(fit.model.objective.weighted(start.theta), tied, start.theta)
        shared = refine(model, start.theta, record, start.support)
        loose = Linearisation(shared.fit.model.objective, dictionary, shared.theta)
        same = loose.fit(shared.fit.support)
        if (
            loose.evidence.score(shared.fit.squares) + same.cost
            < min(same.score, loose.fit(fit.support).score) + _SAVED
        ):
            return found._replace(refined=replace(shared, fit=same), tied=shared.fit)
    return found
