"""Alternate between choosing terms on a linearisation and refitting them on the objective."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice

import numpy as np

from kinlearn.equations.dictionary import Support
from kinlearn.grids.grid import Array
from kinlearn.likelihood.least_squares import Record, is_short, refit
from kinlearn.likelihood.objective import Objective
from kinlearn.selection.stepwise import (
    NOISE_MARGIN,
    cancelled_noise,
    exchanges,
    prune,
    stepwise,
    without_noise_cancellers,
)
from kinlearn.selection.subsets import Linearisation, SubsetFit

_MAX_ROUNDS, _SMALL_CHANGES = 12, 4
# A linearisation stands if it foresaw the refit to this share of what a term has to explain under noise.
_STILL_LINEAR = 0.25
# The terms are chosen anew after this many reweightings, and only refitted after later ones.
_SELECTING_REWEIGHTS = 2
_MAX_REWEIGHTS = 30
# No error in the weights makes a false term explain this many times what it has to.
_BEYOND_DOUBT = 100
# Products of noise are not Gaussian, so such a term has to explain this much more than others.
_HEAVY_TAILS = 1
_REWEIGHTED_ENOUGH = 1e-5
# Beside a misfit of this share of the change, a false term is there to fit that, and not the noise.
_GROSS = 0.1
# Weights drown the signal if they lower its sum of squares by this factor.
_DROWNED = 4


@dataclass(frozen=True)
class Refined:
    """The coefficients, and the fit of their terms in the linearisation around them.

    `numerical` are the groups that are put down to a solver's or the scheme's error. θ is without them. Those that
    stayed in the fit have their coefficients in `solver`.
    """

    theta: Array
    fit: SubsetFit
    converged: bool
    numerical: Support = frozenset()
    solver: Array | None = None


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


def _is_last_step(theta: Array, fit: SubsetFit, score: float) -> bool:
    """Whether the fit is so near θ, whose score this is, that a refit would only confirm it."""
    return is_short(fit.theta - theta, theta) and bool(abs(score - fit.score) < 1)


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
            if fit.support == start and not tried and _is_last_step(theta, fit, score):
                record(float((fit.squares / evidence.energy).sum()))
                return Refined(fit.theta, fit, True)
            tried.add(fit.support)
            starts = [fit.theta, theta, np.zeros_like(theta)]
            found = refit(
                objective,
                evidence,
                model.dictionary,
                fit.columns,
                starts,
                record,
                (squares / evidence.energy).sum(),
            )
            gap = model.squares(model.matrix @ (found.theta - fit.theta)) + np.abs(
                found.squares - fit.squares
            )
            if (gap / evidence.threshold(0 * gap)).sum() < _STILL_LINEAR and len(tried) == 1:
                return Refined(found.theta, fit, found.converged)
            better = evidence.score(found.squares) + fit.cost < score or fit.support == start
            # A solution on the brink of blowing up is no gain.
            if better and (there := Linearisation.around(objective, model.dictionary, found.theta)):
                model, theta, start, converged = there, found.theta, fit.support, found.converged
                break
        else:
            fit = model.fit(start)
            return Refined(theta, fit, converged or bool(fit.score > score - _STILL_LINEAR))
    return Refined(theta, model.fit(start), False)


def _confirmed(result: Refined, earlier: Objective) -> Refined:
    """The result without the terms that are significant only under weights that assume them.

    A false term with more derivatives can cancel the noise of a true one. Weights found with it
    then understate the noise, so it is tested again under the weights of the fit without it.
    """
    fit, dictionary = result.fit, result.fit.model.dictionary
    threshold = fit.model.evidence.threshold(fit.squares)
    orders = {group: dictionary.entry(group)[1].order for group in fit.without}

    def explained(group: int) -> float:
        smaller = fit.toggled(group)
        gain = smaller.squares - fit.squares - NOISE_MARGIN * cancelled_noise(fit, smaller)
        return float((gain / threshold).sum())

    doubtful = [
        group
        for group, order in orders.items()
        if order == max(orders.values()) > 1 and explained(group) < _BEYOND_DOUBT
    ]
    if not doubtful or fit.misfits.max() > _GROSS:
        return result
    reduced = fit.toggled(*doubtful)
    model = Linearisation(earlier.reweighted(reduced.theta) or earlier, dictionary, reduced.theta)
    reduced = prune(model.fit(reduced.support))
    # An equation that misses the data under its own weights has weights that prove nothing.
    refuted = reduced.misfits.max() > 2 * fit.misfits.max()
    if refuted or reduced.score > model.fit(fit.support).score + _HEAVY_TAILS:
        return result
    return Refined(reduced.theta, reduced, result.converged)


def _under_own_weights(result: Refined, objective: Objective) -> Refined:
    """Terms that were later dropped may have carried so much noise into the weights that it hides a misfit."""
    old = result.fit.model
    model = Linearisation(objective.weighted(result.theta), old.dictionary, result.theta)
    if (model.evidence.energy < _DROWNED * old.evidence.energy).all():
        return result
    fit = model.fit(result.fit.support)
    return Refined(fit.theta, fit, result.converged)


def refine(
    model: Linearisation,
    theta: Array,
    record: Record,
    allowed: Support | None = None,
) -> Refined:
    """Choose among the `allowed` terms, or all, and fit them, from a linearisation around `theta`."""
    objective, dictionary, energy = model.objective, model.dictionary, model.evidence.energy
    result = settle(model, theta, dictionary.support(theta), record, allowed)
    for done in range(_MAX_REWEIGHTS):
        reweighted = objective.reweighted(result.theta)
        if reweighted is None:
            break
        earlier, objective, before, fit = objective, reweighted, result.theta, result.fit
        whitened = any(block.column_noise is not None for block in objective.blocks)
        if done < _SELECTING_REWEIGHTS or whitened:
            if not (there := Linearisation.around(objective, dictionary, before)):
                break
            model = there
            result = settle(model, before, fit.support, record, allowed)
            if whitened:
                fit = without_noise_cancellers(result.fit)
                result = _confirmed(Refined(fit.theta, fit, result.converged), earlier)
        else:
            theta = refit(
                objective, model.evidence, dictionary, fit.columns, [before], record
            ).theta
            result = Refined(theta, result.fit, result.converged)
        change = model.matrix @ (result.theta - before)
        if done and (model.squares(change) < _REWEIGHTED_ENOUGH**2 * model.evidence.energy).all():
            break
    left, squares = result.fit.model.evidence.energy, result.fit.squares
    drowned = ((left < energy / _DROWNED) & (left < _DROWNED * squares)).any()
    return _under_own_weights(result, objective) if objective.linear and drowned else result
