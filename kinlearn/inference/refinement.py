"""Alternate between choosing terms on a linearisation and refitting them on the objective."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import islice

import numpy as np

from kinlearn.equations.dictionary import Support
from kinlearn.grids.grid import Array
from kinlearn.inference.discretisation import scheme_tolerance, small_terms
from kinlearn.inference.evidence import Evidence
from kinlearn.inference.least_squares import Record, refit, sums_of_squares
from kinlearn.inference.objective import Objective
from kinlearn.inference.observations import LAYER
from kinlearn.inference.problem import Problem
from kinlearn.inference.selection import eliminate, exchanges, prune, stepwise
from kinlearn.inference.subsets import Linearisation, SubsetFit

_MAX_ROUNDS, _SMALL_CHANGES = 12, 4
# A linearisation stands if it foresaw the refit to this share of what a term has to explain under noise.
_STILL_LINEAR = 0.25
# Rate × Δt from which snapshots do not resolve the fastest change.
_UNRESOLVED = 0.7
# A start that leaves more than this share of the change is compared with another.
_FAIR_START = 0.1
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
    """The coefficients, and the fit of their terms in the linearisation around them.

    `hidden` are the groups that are put down to a solver's or the scheme's error, and not shown.
    """

    theta: Array
    fit: SubsetFit
    converged: bool
    hidden: Support = frozenset()


def _proposals(model: Linearisation, start: Support, allowed: Support) -> Iterator[SubsetFit]:
    """The best terms by the linearisation and then, should that have led astray, the best small changes."""
    yield stepwise(model, allowed, [start])
    fit = model.fit(start)
    gains = fit.changes(fit.adding)
    added = [
        fit.toggled(g)
        for g in sorted(allowed - fit.support, key=gains.__getitem__)[:_SMALL_CHANGES]
    ]
    yield from sorted([prune(fit), *added, *exchanges(fit, allowed)], key=lambda other: other.score)


def settle(
    model: Linearisation, theta: Array, start: Support, record: Record, allowed: Support | None
) -> Refined:
    """Take the proposals that a refit bears out, until none promises a better score."""
    objective, allowed = model.objective, model.everything if allowed is None else allowed
    if objective.linear:
        fit = stepwise(model, allowed, [start])
        record(float((fit.squares / model.evidence.energy).sum()))
        return Refined(fit.theta, fit, True)
    tried, converged = set[Support](), False
    for _ in range(_MAX_ROUNDS):
        evidence, squares = model.evidence, model.squares(model.matrix @ theta - model.target)
        score = evidence.score(squares) + model.costs[list(start)].sum()
        score = score if model.dictionary.support(theta) <= start else np.inf  # a term was barred
        promising = (
            fit
            for fit in _proposals(model, start, allowed)
            if fit.support not in tried
            and (fit.score < score - _STILL_LINEAR or fit.support == start)
        )
        for fit in islice(promising, 1 + _SMALL_CHANGES):
            tried.add(fit.support)
            starts = [fit.theta, theta, np.zeros_like(theta)]
            found = refit(
                objective, evidence, fit.columns, starts, record, (squares / evidence.energy).sum()
            )
            gap = model.squares(model.matrix @ (found.theta - fit.theta)) + np.abs(
                found.squares - fit.squares
            )
            if (gap / evidence.threshold(0 * gap)).sum() < _STILL_LINEAR and len(tried) == 1:
                return Refined(found.theta, fit, found.converged)
            if evidence.score(found.squares) + fit.cost < score or fit.support == start:
                theta, start, converged = found.theta, fit.support, found.converged
                model = Linearisation(objective, model.dictionary, theta)
                break
        else:
            return Refined(theta, model.fit(start), converged)
    return Refined(theta, model.fit(start), False)


def _confirmed(result: Refined, earlier: Objective) -> Refined:
    """The result without the terms that are significant only under weights that assume them.

    A false term with more derivatives can cancel the noise of a true one. Weights found with it
    then understate the noise, so it is tested again under the weights of the fit without it.
    """
    fit, dictionary = result.fit, result.fit.model.dictionary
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
    return Refined(reduced.theta, reduced, result.converged)


def refine(
    model: Linearisation,
    theta: Array,
    record: Record,
    allowed: Support | None = None,
) -> Refined:
    """Choose among the `allowed` terms, or all, and fit them, from a linearisation around `theta`."""
    objective, dictionary = model.objective, model.dictionary
    result = settle(model, theta, dictionary.support(theta), record, allowed)
    for done in range(_MAX_REWEIGHTS):
        reweighted = objective.reweighted(result.theta)
        if reweighted is None:
            break
        earlier, objective, before, fit = objective, reweighted, result.theta, result.fit
        if done < _SELECTING_REWEIGHTS:
            model = Linearisation(objective, dictionary, before)
            result = settle(model, before, fit.support, record, allowed)
            if any(block.column_noise is not None for block in objective.blocks):
                result = _confirmed(result, earlier)
        else:
            theta = refit(objective, model.evidence, fit.columns, [before], record).theta
            result = Refined(theta, result.fit, result.converged)
        change = model.matrix @ (result.theta - before)
        if done and (model.squares(change) < _REWEIGHTED_ENOUGH**2 * model.evidence.energy).all():
            break
    return result


def _simple_fit(problem: Problem, objective: Objective, theta: Array, order: int) -> Array:
    """The fit of these terms and of all linear ones with up to `order` derivatives."""
    dictionary = problem.dictionary
    simple = [
        i
        for i, (_, term) in enumerate(dictionary.entries)
        if term.order <= order and term.degree <= 1
    ]
    parts = frozenset().union(*dictionary.sums.values())
    support = dictionary.independent(dictionary.support(theta) | (set(simple) - parts))
    columns = np.concatenate(
        [np.arange(0), *(dictionary.groups[group] for group in sorted(support))]
    )
    evidence = Evidence(objective.blocks, len(theta))
    return (
        refit(objective, evidence, columns, [theta, 0 * theta], lambda loss: None).theta
        if support
        else theta
    )


def _linear_fit(problem: Problem) -> Array:
    """The best equation that is linear and of second order at most, which no step in time can mislead."""
    entries, theta = problem.dictionary.entries, np.zeros(problem.dictionary.size)
    kept = [
        i
        for i, (_, term) in enumerate(entries)
        if term.modal and term.order <= 2 and i not in problem.dictionary.sums
    ]
    if kept:
        linear = problem.variant(
            replace(problem.dictionary, entries=tuple(entries[i] for i in kept), sums={})
        )
        objective = linear.objective()
        # A little diffusion: at none, the solution's response to it is all in the noise of the start.
        grid, span = problem.datasets[0].grid, np.ptp(problem.datasets[0].t)
        slight = [
            term.order == 2
            and term.fields == {field}
            and len(term.axes) == 1
            and grid.axis(*term.axes).spacing ** 2 / span
            for field, term in linear.dictionary.entries
        ]
        start = _simple_fit(linear, objective, np.array(slight, dtype=float), 2)
        model = Linearisation(objective, linear.dictionary, start)
        theta[kept] = prune(model.fit(model.everything)).theta
    return theta


def first_fit(problem: Problem, objective: Objective | None = None) -> Array:
    """Coefficients near enough to the objective's best for a linearisation around them to hold."""
    dictionary = problem.dictionary
    model = Linearisation(problem.starter(), dictionary, np.zeros(dictionary.size))
    fit = eliminate(model, model.everything)
    theta = fit.toggled(*small_terms(fit, scheme_tolerance(fit))).theta
    stiff = any(o.rate_dt >= _UNRESOLVED or o.initial_layer > LAYER for o in problem.observed)
    if all(observed.modal for observed in problem.observed):
        # A linear scheme cannot follow stiff data, so it may have lost any of the simple terms.
        return _simple_fit(problem, objective or problem.objective(), theta, 1) if stiff else theta
    if objective is None or objective.linear:
        return theta
    energy = np.array([block.energy for block in objective.blocks]) + 1e-200
    misfits = []
    for start in (starts := [theta]):
        misfits.append((sums_of_squares(objective.factors(start, np.arange(0))) / energy).sum())
        if len(starts) == 1 and misfits[0] > _FAIR_START**2:
            starts.append(_linear_fit(problem))
    return starts[int(np.argmin(misfits))]
