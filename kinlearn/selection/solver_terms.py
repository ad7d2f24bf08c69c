"""Which of a search's terms are put down to the solver that made the data, or to the scheme."""

from dataclasses import replace

from kinlearn.equations.dictionary import Support
from kinlearn.selection.discretisation import numerical_diffusion, scheme_tolerance, small_terms
from kinlearn.selection.estimate import Estimate
from kinlearn.selection.stencil_choice import order
from kinlearn.solvers.tableaux import TABLEAUX

# Even a good solver may have this relative error, whose leading term may be this many times the rest.
_GOOD_SOLVER, _LEADING = 1e-3, 100


def _accuracy(found: Estimate) -> int:
    """The order of the solver that the data shows signs of, or 0."""
    problem, fit = found.problem, found.refined.fit
    if problem.scheme == "weak" and any(observed.fronts for observed in problem.observed):
        return 1  # as every solver has at a shock
    inexact = fit.model.evidence.excess(fit.squares).any() and found.may_be_low_order
    return order(problem.settings.stencil) or 2 * bool(inexact)


def _in_space(found: Estimate) -> Support:
    """The errors of a stencil, and those within the stated tolerance."""
    problem, fit = found.problem, found.refined.fit
    stated, by_scheme = (
        problem.settings.tolerance,
        scheme_tolerance(fit) * (problem.scheme not in TABLEAUX),
    )
    terms = small_terms(fit, max(stated or 0, by_scheme))
    if stated is not None:
        return terms
    terms |= numerical_diffusion(problem.dictionary, order(problem.settings.stencil)) & fit.support
    if not fit.exact and (accuracy := _accuracy(found)):
        terms |= small_terms(fit, problem.solver_error(accuracy), 2 - accuracy % 2)
    return terms


def _in_time(found: Estimate) -> Support:
    """The errors of the scheme's steps, or of the solver's."""
    fit = found.refined.fit
    terms = small_terms(fit, scheme_tolerance(fit))
    if fit.exact or found.problem.settings.tolerance is not None:
        return terms
    # One solver's steps in time are a likelier cause of several tiny terms than as many laws are.
    if len(tiny := small_terms(fit, _GOOD_SOLVER)) > 1:
        return terms | tiny
    # A lone one is the solver's if the rest of that solver's error is not far smaller.
    return terms | small_terms(fit, min(_LEADING * fit.misfits.max(), _GOOD_SOLVER))


def with_solver_terms_hidden(found: Estimate) -> Estimate:
    """They get a coefficient of zero. A stencil's only add to the equation, so they stay in the fit, and bias no
    other. A step's are products of the true terms and nearly cancel against them, so the others are fitted again."""
    refined, dictionary = found.refined, found.problem.dictionary
    if found.problem.sampled:  # no solver on a grid made particles
        return found
    # An upwind solver may have numerical diffusion that the data cannot tell from the flux.
    unseen = numerical_diffusion(dictionary, order(found.problem.settings.stencil))
    if unseen - refined.fit.support and not refined.fit.exact:
        wider = refined.fit.toggled(*unseen - refined.fit.support)
        refined = replace(refined, theta=refined.theta + wider.theta - refined.fit.theta, fit=wider)
    added, stepped = (terms(found._replace(refined=refined)) for terms in (_in_space, _in_time))
    theta, hidden = refined.theta.copy(), added | stepped
    if stepped - added:
        theta += refined.fit.toggled(*stepped - added).theta - refined.fit.theta
    for group in hidden:
        theta[dictionary.groups[group]] = 0
    return found._replace(refined=replace(refined, theta=theta, hidden=hidden))
