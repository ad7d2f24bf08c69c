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
from kinlearn.inference.problem import Problem
from kinlearn.inference.profiles import finer, is_better
from kinlearn.inference.refinement import Refined, first_fit, refine
from kinlearn.inference.schemes import can_follow
from kinlearn.inference.stencil_choice import Option, likeliest, order
from kinlearn.inference.subsets import Linearisation

# A stencil is ruled out below this posterior probability.
_RULED_OUT = 1e-3
# The weak form's quadrature fails from this relative error.
_FAILING = 1e-2


class Found(NamedTuple):
    """The fit, the problem that it is in, and the stencils that were compared."""

    problem: Problem
    refined: Refined
    stencils: tuple[Option, ...] = ()


def _learn(problem: Problem, record: Record) -> Refined:
    objective = problem.objective()
    start = np.zeros(problem.dictionary.size)
    if not objective.linear:
        start = first_fit(problem, objective)
        objective = objective.weighted(start)
    return refine(Linearisation(objective, problem.dictionary, start), start, record)


def _by_trajectory(problem: Problem, refined: Refined, record: Record) -> tuple[Problem, Refined]:
    """The fit of the whole trajectory, where the weak form's quadrature fails and that does better."""
    fit = refined.fit
    hidden = any(
        o.initial_layer and (o.data.noisy or fit.misfits.max() > _FAILING**2)
        for o in problem.observed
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
        if found.converged and found.fit.misfits.max() <= max(refined.fit.misfits.max(), _FAILING):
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
    if stated is None and problem.scheme == "weak" and any(o.fronts for o in problem.observed):
        hidden |= small_terms(
            fit, problem.solver_error(1)
        )  # every solver is of first order at a shock
    inexact = (
        not fit.exact
        and fit.model.evidence.excess(fit.squares).any()
        and low_order_is_possible(found)
    )
    if stated is None and (inexact or accuracy % 2 or (accuracy and not fit.exact)):
        hidden |= small_terms(fit, problem.solver_error(accuracy or 2), 2 - accuracy % 2)
        hidden |= numerical_diffusion(problem.dictionary, accuracy) & fit.support
    return hidden


def search(problem: Problem, history: History) -> Found:
    record = history.stage("refit")
    refined = _learn(problem, record)
    if problem.settings.scheme == "auto" and problem.scheme == "weak":
        problem, refined = _by_trajectory(problem, refined, record)
    if problem.dictionary.varying:
        found = _on_finer_pieces(problem, refined, record)
    elif problem.settings.stencil == "auto" and (
        problem.scheme != "trajectory" or all(o.modal for o in problem.observed)
    ):
        problem, refined, stencils = likeliest(problem, refined, partial(_learn, record=record))
        found = Found(problem, refined, tuple(stencils))
    else:
        found = Found(problem, refined)
    hidden, theta = _solver_terms(found), found.refined.theta.copy()
    for group in hidden:
        theta[found.problem.dictionary.groups[group]] = 0
    return found._replace(refined=replace(found.refined, theta=theta, hidden=hidden))
