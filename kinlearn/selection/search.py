"""`method=search`: the sparse equation that the evidence favours, among the network's terms."""

from collections import Counter
from dataclasses import replace
from functools import partial

import numpy as np

from kinlearn.likelihood.experiment import LAYER
from kinlearn.likelihood.history import History
from kinlearn.likelihood.least_squares import Record
from kinlearn.likelihood.problem import Problem
from kinlearn.likelihood.schemes import can_follow, grid_plan, has_wide_gaps
from kinlearn.selection.discretisation import scheme_tolerance
from kinlearn.selection.estimate import Estimate
from kinlearn.selection.one_speed import with_one_speed
from kinlearn.selection.profiles import finer, is_better
from kinlearn.selection.refinement import Refined, refine, settle
from kinlearn.selection.solver_terms import with_solver_terms_apart
from kinlearn.selection.starts import first_fit
from kinlearn.selection.stencil_choice import likeliest
from kinlearn.selection.subsets import Linearisation, SubsetFit
from kinlearn.solvers.tableaux import TABLEAUX

# The weak form's quadrature fails from this relative error.
_FAILING = 1e-2
# A term that alone explains less than this share of the change may be making up for the quadrature.
_SLIGHT = 0.05
# An equation with up to this many terms is short.
_SHORT = 6
# An ill-posed equation costs as much as this many terms. Up to this many terms are barred to avoid one.
_ILL_POSED, _MOST_BANS = 2, 4


def _learn(problem: Problem, record: Record) -> Refined:
    objective = problem.objective()
    start = problem.dictionary.tied(np.zeros(problem.dictionary.size))
    if not objective.linear:
        with problem.trying(
            "a start from a first, linear fit"
        ):  # a start from no terms cannot blow up
            first = first_fit(problem, objective)
            return refine(
                Linearisation(objective.weighted(first), problem.dictionary, first), first, record
            )
        objective = problem.objective().weighted(start)
    return refine(Linearisation(objective, problem.dictionary, start), start, record)


def _quadrature_fails(problem: Problem, fit: SubsetFit) -> bool:
    """Whether the weak form cannot follow the data in time. In an initial layer its own estimate of that
    is too low, so a steep layer counts, and so does a mild one where the fit shows a fault."""
    layer = max(observed.initial_layer for observed in problem.observed)
    faulty = fit.misfits.max() > _FAILING**2 or layer > LAYER**2
    if any(observed.data.noisy for observed in problem.observed):
        faulty |= fit.shares.min(initial=1) < _SLIGHT
    return bool(fit.model.objective.truncation > _FAILING or (layer > LAYER and faulty))


def _by_trajectory(weak: Estimate, record: Record) -> Estimate:
    """The fit of the whole trajectory, where the weak form fails and that does better."""
    problem, fit = weak.problem, weak.refined.fit
    gaps = any(map(has_wide_gaps, problem.observed))
    # With splines, a column for each of their weights takes minutes, which only a gap is worth.
    too_fast = not problem.dictionary.varying and _quadrature_fails(problem, fit)
    if not (gaps or too_fast) or not all(map(can_follow, problem.observed)):
        return weak
    cause = "has gaps that are too wide" if gaps else "changes too fast between snapshots"
    other = problem.with_scheme("trajectory", f"the data {cause} for the weak form")
    with problem.trying("scheme=trajectory"):
        found = _learn(other, record)
        closer = found.fit.misfits.max() < fit.misfits.max() / 2
        as_close = found.fit.misfits.max() <= max(fit.misfits.max(), _FAILING**2)
        as_short = found.fit.cost <= fit.cost + 1e-9
        if found.converged and (closer or (as_close and (gaps or as_short))):
            return Estimate(other, found)
    return weak


def _on_finer_pieces(problem: Problem, refined: Refined, record: Record) -> Estimate:
    if pieces := finer(problem, refined.fit, refined.theta):
        fine_problem, start = pieces
        model = Linearisation(fine_problem.objective(), fine_problem.dictionary, start)
        fine = refine(model, start, record, model.dictionary.support(start))
        if is_better(fine.fit, refined.fit):
            return Estimate(
                fine_problem, replace(fine, converged=fine.converged and refined.converged)
            )
    return Estimate(problem, refined)


def _shortened(found: Estimate, record: Record) -> Estimate | None:
    """Where no equation fits, many terms each take up a little of what is missing. The weakest are dropped until each
    equation is short. None if that is not the case."""
    fit, dictionary = found.refined.fit, found.problem.dictionary
    if fit.misfits.max() <= max(_FAILING, scheme_tolerance(fit)):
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
    return found._replace(refined=refined)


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
            other = with_solver_terms_apart(other._replace(refined=refined))
    return found


def _can_tell_stencils(problem: Problem) -> bool:
    # Output error on a grid has a coarser one than the data, on which the data's stencil means nothing.
    on_grid = problem.scheme == "trajectory" and any(map(grid_plan, problem.observed))
    # A step from noisy snapshots amplifies their noise, and would favour whichever stencil damps it.
    blurred = problem.scheme in (*TABLEAUX, "exponential") and any(
        data.noisy for data in problem.datasets
    )
    return problem.settings.stencil == "auto" and not (on_grid or blurred or problem.sampled)


def _with_stencil(found: Estimate, record: Record) -> Estimate:
    if found.problem.dictionary.varying or not _can_tell_stencils(found.problem):
        return found
    problem, refined, stencils = likeliest(
        found.problem, found.refined, partial(_learn, record=record)
    )
    return Estimate(problem, refined, tuple(stencils))


def search(problem: Problem, history: History) -> Estimate:
    """The terms; then output error where the weak form cannot follow; the stencil; and what is put down to a solver."""
    record = history.stage("refit")
    found = Estimate(problem, _learn(problem, record))
    if problem.settings.scheme == "auto" and problem.scheme == "weak":
        found = _by_trajectory(found, record)
    found = _with_stencil(found, record)
    if found.problem.dictionary.varying:
        found = _on_finer_pieces(found.problem, found.refined, record)
    found = _well_posed(_shortened(found, record) or with_solver_terms_apart(found), record)
    return with_one_speed(found, record) if found.problem.sampled else found
