"""Which of a search's terms are put down to the solver that made the data, or to the scheme."""

from dataclasses import replace

from kinlearn.equations.dictionary import Support
from kinlearn.inference.discretisation import numerical_diffusion, scheme_tolerance, small_terms
from kinlearn.inference.found import Found
from kinlearn.inference.stencil_choice import order

# Even a good solver may have this relative error, whose leading term may be this many times the rest.
_GOOD_SOLVER, _LEADING = 1e-3, 100


def _accuracy(found: Found) -> int:
    """The order of the solver that the data shows signs of, or 0."""
    problem, fit = found.problem, found.refined.fit
    if problem.scheme == "weak" and any(observed.fronts for observed in problem.observed):
        return 1  # as every solver has at a shock
    inexact = fit.model.evidence.excess(fit.squares).any() and found.may_be_low_order
    return order(problem.settings.stencil) or 2 * bool(inexact)


def _solver_terms(found: Found) -> Support:
    problem, fit = found.problem, found.refined.fit
    stated = problem.settings.tolerance
    terms = small_terms(fit, max(stated or 0, scheme_tolerance(fit)))
    if stated is not None:
        return terms
    terms |= numerical_diffusion(problem.dictionary, order(problem.settings.stencil)) & fit.support
    if fit.exact:
        return terms
    if accuracy := _accuracy(found):
        terms |= small_terms(fit, problem.solver_error(accuracy), 2 - accuracy % 2)
    # One solver's steps in time are a likelier cause of several tiny terms than as many laws are.
    if len(tiny := small_terms(fit, _GOOD_SOLVER)) > 1:
        return terms | tiny
    # A lone one is the solver's if the rest of that solver's error is not far smaller.
    return terms | small_terms(fit, min(_LEADING * fit.misfits.max(), _GOOD_SOLVER))


def with_solver_terms_hidden(found: Found) -> Found:
    """They get a coefficient of zero, but stay in the fit, so that they bias no other."""
    refined, dictionary = found.refined, found.problem.dictionary
    # An upwind solver may have numerical diffusion that the data cannot tell from the flux.
    unseen = numerical_diffusion(dictionary, order(found.problem.settings.stencil))
    if unseen - refined.fit.support and not refined.fit.exact:
        wider = refined.fit.toggled(*unseen - refined.fit.support)
        refined = replace(refined, theta=refined.theta + wider.theta - refined.fit.theta, fit=wider)
    hidden, theta = _solver_terms(found._replace(refined=refined)), refined.theta.copy()
    for group in hidden:
        theta[dictionary.groups[group]] = 0
    return found._replace(refined=replace(refined, theta=theta, hidden=hidden))
