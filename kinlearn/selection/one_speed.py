"""Terms that are expected to share a coefficient, as the four of a particle's flight share its speed."""

from dataclasses import replace

from kinlearn.likelihood.least_squares import Record
from kinlearn.selection.estimate import Estimate
from kinlearn.selection.refinement import refine
from kinlearn.selection.stepwise import stepwise
from kinlearn.selection.subsets import Linearisation

# ⟨g⟩ = 0 ties two of the four already, so one speed saves this many coefficients.
_SAVED = 2


def with_shared_coefficient(found: Estimate, record: Record) -> Estimate:
    """If the search chose all four, they share one coefficient, unless the evidence is against that.

    The other terms are then chosen again, as the speed can no longer stand in for them.
    """
    dictionary, theta, fit = found.problem.dictionary, found.refined.theta, found.refined.fit
    signs = found.problem.kind.shared(found.problem)
    tied = dictionary.sharing(signs) if signs else dictionary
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
            return replace(found, refined=replace(shared, fit=same), tied=shared.fit)
    return found
