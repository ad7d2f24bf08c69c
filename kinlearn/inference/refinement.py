"""Alternate between choosing terms on a linearisation and refitting them on the objective."""

from dataclasses import dataclass

import numpy as np

from kinlearn.equations.dictionary import Support
from kinlearn.grids.grid import Array
from kinlearn.inference.evidence import Evidence
from kinlearn.inference.least_squares import Record, refit
from kinlearn.inference.objective import Objective
from kinlearn.inference.problem import Problem
from kinlearn.inference.selection import Selection, prune, select
from kinlearn.inference.subsets import Linearisation

_MAX_ROUNDS = 8
# A linearisation stands if it foresaw the refit to this share of what a term has to explain under noise.
_STILL_LINEAR = 0.25
# Rate × Δt from which snapshots do not resolve the fastest change.
_UNRESOLVED = 0.7
# The terms are chosen anew after this many reweightings, and only refitted after later ones.
_SELECTING_REWEIGHTS = 2
_MAX_REWEIGHTS = 30
# No error in the weights makes a false term explain this many times what it has to.
_BEYOND_DOUBT = 100
# Products of noise are not Gaussian, so such a term has to explain this much more than others.
_HEAVY_TAILS = 1
_REWEIGHTED_ENOUGH = 1e-5


@dataclass(frozen=True)
class Refined:
    """The coefficients, and the selection made on the linearisation around them."""

    theta: Array
    selection: Selection
    converged: bool


def _settle(
    model: Linearisation,
    theta: Array,
    tolerance: float,
    start: Support,
    record: Record,
    allowed: Support | None,
) -> Refined:
    objective, converged = model.objective, False
    seen: list[Support] = []
    for _ in range(_MAX_ROUNDS):
        selection = select(model, tolerance, [start], allowed)
        fit = selection.fit
        if objective.linear:
            record(float((fit.squares / model.evidence.energy).sum()))
            return Refined(fit.theta, selection, True)
        if seen[-1:] == [fit.support]:
            return Refined(theta, selection, converged)
        seen.append(start := fit.support)
        starts = [fit.theta, theta, np.zeros_like(theta)]
        before = (model.squares(model.matrix @ theta - model.target) / model.evidence.energy).sum()
        theta, converged, squares = refit(
            objective, model.evidence, fit.columns, starts, record, before
        )
        gap = model.squares(model.matrix @ (theta - fit.theta)) + np.abs(squares - fit.squares)
        if (gap / model.evidence.threshold(0 * gap)).sum() < _STILL_LINEAR:
            return Refined(theta, selection, converged)
        model = Linearisation(objective, model.dictionary, theta)
        if seen.count(start) > 1:  # the choice goes round in a circle
            break
    return Refined(theta, Selection(model.fit(start)), converged and seen.count(start) > 1)


def _confirmed(result: Refined, earlier: Objective) -> Refined:
    """The result without the terms that are significant only under weights that assume them.

    A false term with more derivatives can cancel the noise of a true one. Weights found with it
    then understate the noise, so it is tested again under the weights of the fit without it.
    """
    fit, dictionary = result.selection.fit, result.selection.fit.model.dictionary
    threshold = fit.model.evidence.threshold(fit.squares)
    changes = {g: ((squares - fit.squares) / threshold).sum() for g, squares in fit.without.items()}
    highest = max((dictionary.entry(group)[1].order for group in changes), default=0)
    doubtful = [
        g
        for g, change in changes.items()
        if dictionary.entry(g)[1].order == highest > 1 and change < _BEYOND_DOUBT
    ]
    if not doubtful:
        return result
    reduced = fit.toggled(*doubtful)
    model = Linearisation(earlier.reweighted(reduced.theta) or earlier, dictionary, reduced.theta)
    reduced = prune(model.fit(reduced.support))
    if reduced.score > model.fit(fit.support).score + _HEAVY_TAILS:
        return result
    return Refined(reduced.theta, Selection(reduced), result.converged)


def refine(
    model: Linearisation,
    theta: Array,
    tolerance: float,
    record: Record,
    allowed: Support | None = None,
) -> Refined:
    """Choose among the `allowed` terms, or all, and fit them, from a linearisation around `theta`."""
    objective, dictionary = model.objective, model.dictionary
    result = _settle(model, theta, tolerance, dictionary.support(theta), record, allowed)
    for done in range(_MAX_REWEIGHTS):
        reweighted = objective.reweighted(result.theta)
        if reweighted is None:
            break
        earlier, objective, before, fit = objective, reweighted, result.theta, result.selection.fit
        if done < _SELECTING_REWEIGHTS:
            model = Linearisation(objective, dictionary, before)
            result = _settle(model, before, tolerance, fit.support, record, allowed)
            if any(block.column_noise is not None for block in objective.blocks):
                result = _confirmed(result, earlier)
        else:
            theta = refit(objective, model.evidence, fit.columns, [before], record).theta
            result = Refined(theta, result.selection, result.converged)
        change = model.matrix @ (result.theta - before)
        if done and (model.squares(change) < _REWEIGHTED_ENOUGH**2 * model.evidence.energy).all():
            break
    return result


def first_fit(problem: Problem, objective: Objective | None = None) -> Array:
    """Coefficients near enough to the objective's best for a linearisation around them to hold."""
    dictionary = problem.dictionary
    theta = select(
        Linearisation(problem.starter(), dictionary, np.zeros(dictionary.size)), problem.tolerance
    ).fit.theta
    if max(observed.rate_dt for observed in problem.observed) < _UNRESOLVED:
        return theta
    # A linear scheme cannot follow this data, so it may have lost any of the simple terms.
    simple = [index for index, (_, term) in enumerate(dictionary.entries) if term.order <= 1]
    objective = objective or problem.objective()
    parts = frozenset().union(*dictionary.sums.values())
    support = dictionary.independent(dictionary.support(theta) | (set(simple) - parts))
    columns = np.concatenate([dictionary.groups[group] for group in sorted(support)])
    evidence = Evidence(objective.blocks, len(theta))
    return refit(objective, evidence, columns, [theta, 0 * theta], lambda loss: None).theta
