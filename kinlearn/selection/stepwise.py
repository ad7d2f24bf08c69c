"""Which terms the data supports. A coefficient's size plays no part."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from itertools import combinations

import numpy as np

from kinlearn.equations.dictionary import Support
from kinlearn.equations.functions import MAXWELLIAN
from kinlearn.grids.grid import Array
from kinlearn.selection.subsets import Linearisation, SubsetFit

# A fit is ruled out once its score is worse by this much (χ² of about 6).
_RIVAL = 0.4
# A rival leaves at most this share of a term's work undone, and at most this multiple of its own noise.
_UNLIKE, NOISE_MARGIN = 0.05, 5
# A term that falls short of its cost by more than this would add nothing to the error bars.
_MARGINAL = 0.5
# Dropping two terms for one is tried while the pairs are few and each fit is cheap.
_MOST_COLUMNS_FOR_PAIRS, _PAIRS = 10, 3
# A front of Burgers' equation is also one of Fisher's, so this many pairs are tried in the place of a lone term.
_BALANCES = 6
# Up to this many weak terms are dropped one by one. n at once may raise the misfit by this times √n.
_FEW_WEAK, _BATCH_LOSS = 6, 0.4


def prune(fit: SubsetFit, simplest: bool = False, kept: Support = frozenset()) -> SubsetFit:
    """Drop terms that do not earn their cost: the weakest first, or the most elaborate. Those `kept` stay.

    Where many are weak, half of those go at once if together they explain no more than noise would.
    """
    costs, most = fit.model.costs, len(fit.support)
    while weak := {g: c for g, c in fit.changes(fit.without).items() if c < 0 and g not in kept}:
        ranked = sorted(weak, key=lambda g: (-costs[g] * simplest, weak[g]))
        batch = ranked[: max(1, min(most, len(ranked) // 2)) if len(ranked) > _FEW_WEAK else 1]
        smaller = fit.toggled(*batch)
        if (
            len(batch) == 1
            or smaller.score + costs[batch].sum() < fit.score + _BATCH_LOSS * len(batch) ** 0.5
        ):
            fit, most = smaller, 2 * len(batch)
        else:
            most = len(batch) // 2
    return fit


def cancelled_noise(fit: SubsetFit, smaller: SubsetFit) -> Array:
    """For each block, how much more noise the terms of a smaller fit carry into the sum of squares."""
    ours, theirs = (
        np.array(
            [
                0 if b.column_noise is None else np.square(b.column_noise @ np.r_[theta, 1]).sum()
                for b in fit.model.objective.blocks
            ]
        )
        for theta in (fit.theta, smaller.theta)
    )
    return np.maximum(theirs - ours, 0)


def without_noise_cancellers(fit: SubsetFit) -> SubsetFit:
    """Drop terms that earn their cost only by cancelling the noise of other terms (the bias of weak instruments)."""

    def fair_score(other: SubsetFit) -> float:
        squares = other.squares - cancelled_noise(fit, other)
        return float(fit.model.evidence.score(squares)) + other.cost

    while True:
        best = min(map(fit.toggled, fit.without), key=fair_score, default=fit)
        if fair_score(best) >= fit.score:
            return fit
        fit = best


def regroup(fit: SubsetFit) -> SubsetFit:
    """Join parts such as `u_xx` and `u_yy` into their sum, or split one, while that lowers the score."""
    model = fit.model
    while True:
        others = (
            model.fit(support, near=fit) for support in model.dictionary.regroupings(fit.support)
        )
        best = min(others, key=lambda other: other.score, default=fit)
        if best.score >= fit.score - 1e-6:
            return fit
        fit = best


def exchanges(fit: SubsetFit, allowed: Support) -> list[SubsetFit]:
    """Fits with up to two terms dropped and the best other term added.

    The gain and the loss of a collision nearly cancel, so neither helps alone. With those, pairs are added too.
    """
    if allowed in fit.exchanged:
        return fit.exchanged[allowed]
    entries = fit.model.dictionary.entries
    collides = any(MAXWELLIAN in term.operators for _, term in entries)
    most = 2 if len(fit.columns) <= _MOST_COLUMNS_FOR_PAIRS else 1
    found = []
    for dropped in (c for n in range(most + 1) for c in combinations(fit.without, n)):
        smaller = fit.toggled(*dropped)
        gains = smaller.changes(smaller.adding)
        options = sorted(allowed - fit.support)
        if options:
            best = min(options, key=gains.__getitem__)
            if smaller.score + gains[best] < fit.score + 1:
                found.append(smaller.toggled(best))
            pairs = (
                smaller.best_pairs([g for g in options if g < len(entries)], _PAIRS)
                if collides
                else []
            )
            found += [o for pair in pairs if (o := smaller.toggled(*pair)).score < fit.score + 1]
    fit.exchanged[allowed] = found
    return found


def _parallel(fit: SubsetFit) -> Iterator[SubsetFit]:
    """Fits with one term replaced by another that does nearly all of its work."""
    for kept in fit.without:
        smaller = fit.toggled(kept)
        work = (smaller.squares - fit.squares) @ fit.weights**2
        for group, squares in smaller.adding.items():
            if group != kept and (squares - fit.squares) @ fit.weights**2 < _UNLIKE * work:
                yield smaller.toggled(group)


def _balances(fit: SubsetFit) -> Iterator[SubsetFit]:
    """Fits with two or three terms in the place of an equation's only one.

    Any one travelling wave obeys u_t = -c u_x, whichever balance of terms gives it its shape.
    """
    dictionary = fit.model.dictionary
    for kept in fit.without:
        field = dictionary.entry(kept)[0]
        own = {g for g in fit.model.everything if dictionary.entry(g)[0] == field}
        if own & fit.support != {kept} or field in dictionary.moments:
            continue
        others = sorted(g for g in own - {kept} if g < len(dictionary.entries))
        smaller = fit.toggled(kept)
        for pair in smaller.best_pairs(others, _BALANCES) if others[1:] else ():
            yield (two := smaller.toggled(*pair))
            gains = two.changes(two.adding)
            if rest := [group for group in others if group in gains]:
                yield two.toggled(min(rest, key=gains.__getitem__))


def _replaces(fit: SubsetFit, other: SubsetFit) -> bool:
    """Whether it has other terms in one equation, and needs them. Otherwise it only says that one of ours is marginal."""
    dictionary = fit.model.dictionary
    fields = {dictionary.entry(group)[0] for group in other.support ^ fit.support}
    if len(fields) != 1 or dictionary.parts(fit.support) <= dictionary.parts(other.support):
        return False
    changes = other.changes(other.without)
    return all(changes[group] > -_RIVAL for group in other.support - fit.support)


def _is_close(fit: SubsetFit, other: SubsetFit) -> bool:
    """The weights are for our terms' noise, so that other terms have other noise is no evidence. Nor is the
    preference for simple terms."""
    model, squares = fit.model, np.square(other.theta - fit.theta)
    carried = [
        0 if b.column_noise is None else np.square(b.column_noise[:, :-1]).sum(axis=0) @ squares
        for b in model.objective.blocks
    ]
    fair = model.evidence.score(np.maximum(other.squares - NOISE_MARGIN * np.array(carried), 0))
    fair = max(fair, min(model.evidence.score(one.squares) for one in (fit, other)))
    ours, theirs = (model.elaborateness[list(one.support)].sum() for one in (fit, other))
    return bool(fair + other.cost - max(theirs - ours, 0) < fit.score + _RIVAL)


def _leaves_only_noise(fit: SubsetFit, other: SubsetFit) -> bool:
    """Whether the other's residual is as small as ours, but for the noise that its own terms carry."""
    evidence, carried = fit.model.evidence, NOISE_MARGIN * cancelled_noise(fit, other)
    allowed = np.minimum(carried, _UNLIKE**2 * evidence.energy)
    return bool(
        evidence.score(np.maximum(other.squares - allowed, 0))
        < evidence.score(fit.squares) + _RIVAL
    )


def rivals(fit: SubsetFit) -> list[SubsetFit]:
    """Fits that replace terms of one equation with others, and that the data does not rule out."""
    near = {
        other.support: other for other in [*exchanges(fit, fit.model.everything), *_parallel(fit)]
    }
    found = {
        key: other for key, other in near.items() if _is_close(fit, other) and _replaces(fit, other)
    }
    for other in [one for base in (fit, *found.values()) for one in _balances(base)]:
        if _leaves_only_noise(fit, other) and _replaces(fit, other):
            found[other.support] = other
    return sorted(found.values(), key=lambda other: other.score)


def eliminate(model: Linearisation, allowed: Support, starts: Iterable[Support] = ()) -> SubsetFit:
    """The support of lowest score that dropping terms reaches, from all that are allowed."""
    # A linear objective does not couple the equations, and each is far smaller than all together.
    shares: dict[str, set[int]] = defaultdict(set)
    apart = model.objective.linear and not model.dictionary.ties
    for group in allowed:
        shares[model.dictionary.entry(group)[0] * apart].add(group)
    pruned = (
        frozenset().union(*(prune(model.fit(share), simplest).support for share in shares.values()))
        for simplest in (False, True)
    )
    with model.remembering():
        fits = [prune(model.fit(support)) for support in (*pruned, *starts)]
        return min((prune(regroup(fit)) for fit in fits), key=lambda fit: fit.score)


def stepwise(model: Linearisation, allowed: Support, starts: Iterable[Support] = ()) -> SubsetFit:
    """The support of lowest score that dropping, adding and exchanging terms reach."""
    with model.remembering():
        best = eliminate(model, allowed, starts)
        while True:
            rival = min(
                map(prune, exchanges(best, allowed)), key=lambda fit: fit.score, default=best
            )
            if rival.score >= best.score - 1e-6:
                return best
            best = regroup(rival)


def marginal(fit: SubsetFit) -> Iterator[SubsetFit]:
    """Fits with one more term, that the data does not rule out and that keep the others' meaning."""
    for group, change in fit.changes(fit.adding).items():
        if 0 <= change < _MARGINAL:  # one that pays in the linearisation was refuted by a refit
            wider = fit.toggled(group)
            kept = wider.changes(wider.without)
            if all(kept.get(own, 0) > 0 for own in fit.without):
                yield wider
