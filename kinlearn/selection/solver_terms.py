"""Which of a search's terms are put down to the solver that made the data, or to the scheme."""

import re
from dataclasses import replace

import numpy as np

from kinlearn.equations.dictionary import Support
from kinlearn.equations.operators import advection
from kinlearn.equations.terms import Field, Term
from kinlearn.grids.grid import Array
from kinlearn.selection.discretisation import (
    numerical_diffusion,
    scheme_tolerance,
    small_terms,
    without_lost_terms,
)
from kinlearn.selection.estimate import Estimate
from kinlearn.selection.stencil_odds import order

# Even a good solver may have this relative error, whose leading term may be this many times the rest.
_GOOD_SOLVER, _LEADING = 1e-3, 100
# The relative error of a few operations in single precision.
_SINGLE = 1e-6
# An upwind stencil of order n adds this multiple of |v| Δxⁿ times the derivative of order n + 1.
_DISSIPATION = {1: 1 / 2, 3: -1 / 12, 5: 1 / 60}
# Other fluxes add up to this many times as much. Rusanov's takes the highest speed for each |v|.
_OTHER_FLUXES = 2


def _accuracy(found: Estimate) -> int:
    """The order of the solver that the data shows signs of, or 0."""
    problem, fit = found.problem, found.refined.fit
    if problem.scheme == "weak" and any(observed.fronts for observed in problem.observed):
        return 1  # as every solver has at a shock
    inexact = fit.model.evidence.excess(fit.squares).any() and found.may_be_low_order
    return order(problem.stencil) or 2 * bool(inexact)


def _in_space(found: Estimate) -> Support:
    """The errors of a stencil, and those within the stated tolerance."""
    problem, fit = found.problem, found.refined.fit
    stated, by_scheme = (
        problem.settings.tolerance,
        scheme_tolerance(fit) * (not problem.by_tableau),
    )
    terms = small_terms(fit, max(stated or 0, by_scheme))
    if stated is not None:
        return terms
    terms |= numerical_diffusion(problem.dictionary, order(problem.stencil)) & fit.support
    if not fit.exact and (accuracy := _accuracy(found)):
        terms |= small_terms(fit, problem.solver_error(accuracy), 2 - accuracy % 2)
    return terms


def _rest(found: Estimate) -> float:
    """What the solver's error leaves of the change. Noise that is faint and smooth is a part of that."""
    fit = found.refined.fit
    smooth = any(
        not (one.data.noisy or all(noise.white for noise in one.noise.values()))
        for one in found.problem.observed
    )
    return float(np.sqrt(fit.squares / fit.change).max() if smooth else fit.misfits.max())


def _in_time(found: Estimate) -> Support:
    """The errors of the scheme's steps, or of the solver's."""
    fit = found.refined.fit
    terms = small_terms(fit, scheme_tolerance(fit))
    if fit.exact or found.problem.settings.tolerance is not None:
        return terms
    # One solver's steps in time are a likelier cause of several tiny terms than as many laws are. Those of
    # all the axes count as one.
    tiny = small_terms(fit, _GOOD_SOLVER)
    names = {re.sub("[yz]", "x", fit.model.dictionary.entry(g)[1].name) for g in tiny}
    if len(names) > 1:
        return terms | small_terms(fit, _GOOD_SOLVER, products=True)
    # A lone one is the solver's if the rest of that solver's error is not far smaller.
    return terms | small_terms(fit, min(_LEADING * _rest(found), _GOOD_SOLVER), products=True)


def _of_round_off(found: Estimate) -> Support:
    """A solver in single precision rounds the factors of its steps, and so adds the same error in each."""
    fit = found.refined.fit
    last = (u[-1] for data in found.problem.datasets for u in data.fields.values())
    error = _SINGLE / (max((one.rate_dt for one in found.problem.observed), default=0) or 1)
    tiny = frozenset(g for g, share in zip(fit.without, fit.shares, strict=True) if share < error)
    if not tiny or found.problem.settings.tolerance is not None:
        return frozenset()
    return tiny if all(np.array_equal(u, u.astype(np.float32)) for u in last) else frozenset()


def _upwind_diffusion(found: Estimate, field: str, term: Term) -> float:
    """The coefficient that an upwind solver for f gives this derivative of ρ. At first order, the density's equation
    gains c ⟨|v|⟩ Δx / 2, where c is the speed. That of g loses the same average of its own term v·∇ρ."""
    problem, grid = found.problem, found.problem.datasets[0].grid
    coefficients = dict(zip(problem.dictionary.entries, found.refined.theta, strict=False))
    of_density = field in problem.dictionary.moments
    flight = coefficients.get(("g", advection(grid.names, Field("g" if of_density else "rho"))), 0)
    axes = [axis for axis in grid.axes if axis.name in term.axes]
    accuracy = order(problem.stencil)
    speeds = [np.abs(v) @ np.asarray(grid.w) for v in grid.velocities.values()]
    sizes = [speeds[grid.axes.index(axis)] * axis.spacing**accuracy for axis in axes]
    return float(_DISSIPATION[accuracy] * (-flight if of_density else flight) * np.mean(sizes))


def _solver_parts(found: Estimate, groups: Support) -> Array:
    """Their coefficients, but no more numerical diffusion than the stencil gives."""
    dictionary, fit = found.problem.dictionary, found.refined.fit
    solver = np.zeros(dictionary.size)
    for group in groups:
        solver[dictionary.groups[group]] = found.refined.theta[dictionary.groups[group]]
    for group in groups & numerical_diffusion(dictionary, order(found.problem.stencil)):
        expected = _upwind_diffusion(found, *dictionary.entry(group))
        error = np.linalg.norm(fit.covariance_root()[:, list(fit.columns).index(group)])
        allowed = _OTHER_FLUXES * abs(expected) + fit.model.evidence.cut**0.5 * error
        if abs(solver[group]) > allowed:
            solver[group] = expected
    return solver


def with_solver_terms_apart(found: Estimate) -> Estimate:
    """A stencil adds small terms, such as u_xxx beside u_x. They stay in the fit, so that they do not bias the true terms.
    Those of a step in time are products of the true terms and nearly cancel against them, so the others are fitted again."""
    refined, dictionary = found.refined, found.problem.dictionary
    if not found.problem.kind.solver_made:
        return found
    # An upwind solver may have numerical diffusion that the data cannot tell from the flux.
    unseen = numerical_diffusion(dictionary, order(found.problem.stencil))
    if unseen - refined.fit.support and not refined.fit.exact:
        wider = refined.fit.toggled(*unseen - refined.fit.support)
        refined = replace(refined, theta=refined.theta + wider.theta - refined.fit.theta, fit=wider)
        found = replace(found, refined=refined)
    added = _in_space(found)
    stepped = (_in_time(found) | _of_round_off(found)) - added
    theta = refined.theta.copy()
    if stepped:
        fewer = refined.fit.toggled(*stepped)
        if not all(term.linear for term in found.terms):
            fewer = without_lost_terms(fewer, refined.fit)
            stepped = refined.fit.support - fewer.support
            added -= stepped
        theta += fewer.theta - refined.fit.theta
    for group in stepped:
        theta[dictionary.groups[group]] = 0
    solver = _solver_parts(replace(found, refined=replace(refined, theta=theta)), added)
    theta -= solver
    numerical = (added | stepped) - dictionary.support(theta)
    return replace(found, refined=replace(refined, theta=theta, numerical=numerical, solver=solver))
