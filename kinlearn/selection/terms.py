"""The terms of one hypothesis: those that the evidence favours, and of those, the ones that are shown."""

from collections import Counter
from dataclasses import replace

import numpy as np

from kinlearn.grids.grid import Array
from kinlearn.likelihood.least_squares import Record
from kinlearn.likelihood.objective import Objective
from kinlearn.selection.discretisation import scheme_tolerance
from kinlearn.selection.estimate import Estimate
from kinlearn.selection.one_speed import with_shared_coefficient
from kinlearn.selection.ranking import Rival
from kinlearn.selection.refinement import Refined, refine, settle
from kinlearn.selection.rough import nearly_all
from kinlearn.selection.solver_terms import with_solver_terms_apart
from kinlearn.selection.starts import best_start, first_fit
from kinlearn.selection.subsets import Linearisation

# Beyond this misfit, no equation fits. One with up to this many terms is short.
_NO_FIT, _SHORT = 1e-2, 6
# An ill-posed equation costs as much as this many terms. Up to this many terms are barred to avoid one.
_ILL_POSED, _MOST_BANS = 2, 4


def _from_starts(rival: Rival, objective: Objective, record: Record) -> Refined:
    """A fit that stalls, as on its way to an infinite rate, has a linearisation that no refit bears out. Its terms stay."""
    dictionary = rival.problem.dictionary
    first = best_start(objective, dictionary, rival.starts)
    again = first if first.converged else best_start(objective, dictionary, [first.theta])
    model = Linearisation(objective.weighted(again.theta), dictionary, again.theta)
    gain = model.evidence.score(first.squares) - model.evidence.score(again.squares)
    if not again.converged and gain < 1:
        return Refined(again.theta, model.fit(dictionary.support(again.theta)), False)
    return refine(model, again.theta, record, rival.terms)


def by_evidence(rival: Rival, record: Record) -> Estimate:
    problem, starts, terms = rival
    objective, dictionary = problem.objective(), problem.dictionary
    if starts and not objective.linear:
        return Estimate(problem, _from_starts(rival, objective, record))
    start = starts[0] if starts else dictionary.tied(np.zeros(dictionary.size))
    if objective.linear:
        model = Linearisation(objective, dictionary, start)
        return Estimate(problem, refine(model, start, record, terms))

    def from_start(first: Array) -> Estimate:
        # On a grid, the objective remembers the starts that suited other equations.
        fresh = objective if problem.is_modal else problem.objective()
        model = Linearisation(fresh.weighted(first), dictionary, first)
        return Estimate(problem, nearly_all(refine(model, first, record), first, record))

    with problem.trying("a start from a first, linear fit"):
        return from_start(first_fit(problem, objective))
    return from_start(start)  # with no terms, nothing can blow up


def _shortened(found: Estimate, record: Record) -> Estimate | None:
    """Where no equation fits, many terms each take up a little of what is missing. The weakest are dropped until each
    equation is short. None if that is not the case."""
    fit, dictionary = found.refined.fit, found.problem.dictionary
    if fit.misfits.max() <= max(_NO_FIT, scheme_tolerance(fit), found.problem.excused_misfit):
        return None
    short = fit
    while True:
        lengths = Counter(dictionary.entry(group)[0] for group in short.without)
        losses = short.changes(short.without)
        spare = [group for group in losses if lengths[dictionary.entry(group)[0]] > _SHORT]
        if not spare:
            break
        short = short.toggled(min(spare, key=losses.__getitem__))
    if short is fit:
        return None
    refined = settle(fit.model, found.refined.theta, short.support, record, short.support)
    return replace(found, refined=refined)


def _well_posed(found: Estimate, record: Record) -> Estimate:
    """The best fit that is well posed, unless the evidence is clearly against it."""
    first, other = found.refined.fit, found
    allowed, dictionary = first.model.everything, found.problem.dictionary
    for _ in range(_MOST_BANS):
        fit = other.refined.fit
        if not other.ill_posedness:
            score = first.model.evidence.score(fit.squares) + fit.cost
            return other if score <= first.score + _ILL_POSED else found
        # The shortest waves follow the terms with the most derivatives.
        if not (shown := sorted(fit.without.keys() - other.refined.numerical)):
            break
        worst = max(reversed(shown), key=lambda group: dictionary.entry(group)[1].order)
        allowed -= {worst}
        with found.problem.trying(f"the equation without {dictionary.entry(worst)[1].name}"):
            refined = settle(fit.model, fit.theta, fit.support - {worst}, record, allowed)
            other = with_solver_terms_apart(replace(other, refined=refined))
    return found


def finished(found: Estimate, record: Record) -> Estimate:
    """Without what is put down to a solver, or only takes up a misfit."""
    found = _well_posed(_shortened(found, record) or with_solver_terms_apart(found), record)
    return with_shared_coefficient(found, record)
