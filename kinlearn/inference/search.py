"""`method=search`: the sparse equation that the evidence favours, among the network's terms."""

from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from kinlearn.equations.dictionary import Support
from kinlearn.errors import FitError
from kinlearn.inference.discretisation import numerical_diffusion, scheme_tolerance, small_terms
from kinlearn.inference.history import History
from kinlearn.inference.least_squares import Record
from kinlearn.inference.observations import LAYER
from kinlearn.inference.problem import Problem
from kinlearn.inference.profiles import finer, is_better
from kinlearn.inference.refinement import Refined, refine, settle
from kinlearn.inference.schemes import can_follow
from kinlearn.inference.starts import first_fit
from kinlearn.inference.stencil_choice import Option, likeliest, order
from kinlearn.inference.subsets import Linearisation

# A stencil is ruled out below this posterior probability.
_RULED_OUT = 1e-3
# The weak form's quadrature fails from this relative error.
_FAILING = 1e-2
# A term that alone explains less than this share of the change may be making up for the quadrature.
_SLIGHT = 0.05
# Even a good solver may have this relative error, whose leading term may be this many times the rest.
_GOOD_SOLVER, _LEADING = 1e-3, 100
# An ill-posed equation costs as much as this many terms. Up to this many terms are barred to avoid one.
_ILL_POSED, _MOST_BANS = 2, 4


class Found(NamedTuple):
    """The fit, the problem that it is in, and the stencils that were compared."""

    problem: Problem
    refined: Refined
    stencils: tuple[Option, ...] = ()


def _learn(problem: Problem, record: Record) -> Refined:
    objective = problem.objective()
    start = np.zeros(problem.dictionary.size)
    if not objective.linear:
        with suppress(FitError):  # the solution of a first fit may blow up; that of no terms cannot
            first = first_fit(problem, objective)
            return refine(
                Linearisation(objective.weighted(first), problem.dictionary, first), first, record
            )
        objective = problem.objective().weighted(start)
    return refine(Linearisation(objective, problem.dictionary, start), start, record)


def _by_trajectory(problem: Problem, refined: Refined, record: Record) -> tuple[Problem, Refined]:
    """The fit of the whole trajectory, where the weak form's quadrature fails and that does better."""
    fit, layer = refined.fit, max(observed.initial_layer for observed in problem.observed)
    # Noise hides the quadrature's error in an initial layer. A mild one counts only if the fit shows a fault.
    faulty = fit.misfits.max() > _FAILING**2 or (
        fit.shares.min(initial=1) < _SLIGHT and not fit.exact
    )
    noisy = any(observed.data.noisy for observed in problem.observed)
    hidden = (noisy and layer > LAYER**2) or (
        layer > LAYER and (faulty if noisy else fit.misfits.max() > _FAILING**2)
    )
    if not (hidden or fit.model.objective.truncation > _FAILING) or not all(
        map(can_follow, problem.observed)
    ):
        return problem, refined
    other = problem.with_scheme(
        "trajectory", "the data changes too fast between snapshots for the weak form"
    )
    with suppress(FitError):
        found = _learn(other, record)
        closer = found.fit.misfits.max() < fit.misfits.max() / 2
        as_close = found.fit.misfits.max() <= max(fit.misfits.max(), _FAILING**2)
        if found.converged and (closer or (as_close and found.fit.cost <= fit.cost + 1e-9)):
            return other, found
    return problem, refined


def _on_finer_pieces(problem: Problem, refined: Refined, record: Record) -> Found:
    if pieces := finer(problem, refined.fit, refined.theta):
        fine_problem, start = pieces
        model = Linearisation(fine_problem.objective(), fine_problem.dictionary, start)
        fine = refine(model, start, record, model.dictionary.support(start))
        if is_better(fine.fit, refined.fit):
            return Found(
                fine_problem, replace(fine, converged=fine.converged and refined.converged)
            )
    return Found(problem, refined)


def low_order_is_possible(found: Found) -> bool:
    """Whether the data does not rule out a solver of first or second order."""
    if not found.stencils:
        return found.problem.settings.stencil != "spectral"
    return any(
        0 < order(one.stencil) <= 2 and one.probability > _RULED_OUT for one in found.stencils
    )


def _solver_terms(found: Found) -> Support:
    """The terms that are put down to the scheme, or to a solver that the data shows signs of."""
    problem, fit = found.problem, found.refined.fit
    stated, accuracy = problem.settings.tolerance, order(problem.settings.stencil)
    hidden = small_terms(fit, max(stated or 0, scheme_tolerance(fit)))
    if stated is not None:
        return hidden
    hidden |= numerical_diffusion(problem.dictionary, accuracy) & fit.support
    if fit.exact:
        return hidden
    if problem.scheme == "weak" and any(observed.fronts for observed in problem.observed):
        accuracy = 1  # as every solver is at a shock
    elif (
        not accuracy
        and fit.model.evidence.excess(fit.squares).any()
        and low_order_is_possible(found)
    ):
        accuracy = 2
    if accuracy:
        hidden |= small_terms(fit, problem.solver_error(accuracy), 2 - accuracy % 2)
    # One solver's steps in time are a likelier cause of several tiny terms than as many laws are.
    tiny = small_terms(fit, _GOOD_SOLVER)
    # A lone one is the solver's if the rest of that solver's error is not far smaller.
    return hidden | (
        tiny if len(tiny) > 1 else small_terms(fit, min(_LEADING * fit.misfits.max(), _GOOD_SOLVER))
    )


def _shown(found: Found) -> Found:
    """The same with the solver's terms hidden. They stay in the fit, so they bias no other."""
    refined, dictionary = found.refined, found.problem.dictionary
    # An upwind solver may have numerical diffusion that the data cannot tell from the flux.
    unseen = (
        numerical_diffusion(dictionary, order(found.problem.settings.stencil)) - refined.fit.support
    )
    if unseen and not refined.fit.exact:
        wider = refined.fit.toggled(*unseen)
        refined = replace(refined, theta=refined.theta + wider.theta - refined.fit.theta, fit=wider)
    hidden, theta = _solver_terms(found._replace(refined=refined)), refined.theta.copy()
    for group in hidden:
        theta[dictionary.groups[group]] = 0
    return found._replace(refined=replace(refined, theta=theta, hidden=hidden))


def _well_posed(found: Found, record: Record) -> Found:
    """The best fit that is well posed, unless the evidence is clearly against it."""
    problem, dictionary, other = found.problem, found.problem.dictionary, found
    allowed, model = found.refined.fit.model.everything, found.refined.fit.model
    for _ in range(_MOST_BANS):
        fit = other.refined.fit
        if not problem.ill_posedness(
            dictionary.equation(other.refined.theta, problem.datasets[0].grid.x)
        ):
            return (
                other
                if model.evidence.score(fit.squares) + fit.cost
                <= found.refined.fit.score + _ILL_POSED
                else found
            )
        # The shortest waves follow the terms with the most derivatives.
        worst = max(
            fit.support - other.refined.hidden, key=lambda g: (dictionary.entry(g)[1].order, g)
        )
        allowed -= {worst}
        with suppress(FitError):
            other = _shown(
                other._replace(
                    refined=settle(fit.model, fit.theta, fit.support - {worst}, record, allowed)
                )
            )
    return found


def search(problem: Problem, history: History) -> Found:
    record = history.stage("refit")
    refined = _learn(problem, record)
    if problem.settings.scheme == "auto" and problem.scheme == "weak":
        problem, refined = _by_trajectory(problem, refined, record)
    # Shooting has a coarser grid than the data, on which the data's stencil means nothing.
    shoots = problem.scheme == "trajectory" and not all(
        observed.modal for observed in problem.observed
    )
    if problem.dictionary.varying:
        found = _on_finer_pieces(problem, refined, record)
    elif problem.settings.stencil == "auto" and not shoots:
        problem, refined, stencils = likeliest(problem, refined, partial(_learn, record=record))
        found = Found(problem, refined, tuple(stencils))
    else:
        found = Found(problem, refined)
    return _well_posed(_shown(found), record)
