"""Which terms the data supports. A coefficient's size plays no part."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from kinlearn.equations.dictionary import Support
from kinlearn.inference.subsets import Linearisation, SubsetFit

# A scheme's error is known to within this factor, and excuses at most this share of the change.
_SAFETY = 5
_MOST_TRUNCATION = 0.1
# Two fits whose scores differ by less than this (χ² of about 4) fit equally well.
_TIE = 0.25
# A fit is ruled out once its score is worse by this much (χ² of about 6).
_RIVAL = 0.4
# A rival leaves at most this share of a term's work undone, and at most this multiple of its own noise.
_UNLIKE, _NOISE_MARGIN = 0.05, 3
# A term that explains less than this share of the discretisation error is lost in it.
_LOST = 0.05
# Dropping two terms for one is tried while the pairs are few and each fit is cheap.
_MOST_COLUMNS_FOR_PAIRS = 10
# Up to this many weak terms are dropped one by one. n at once may raise the misfit by this times √n.
_FEW_WEAK, _BATCH_LOSS = 6, 0.4


@dataclass(frozen=True)
class Selection:
    """The chosen fit, the significant groups left out as discretisation error, and the fit that
    lost a tie against an equation closed in its own field."""

    fit: SubsetFit
    discarded: Support = frozenset()
    tied: SubsetFit | None = None


Strategy = Callable[[Linearisation, Support, Iterable[Support]], SubsetFit]


def prune(fit: SubsetFit, simplest: bool = False) -> SubsetFit:
    """Drop terms that do not earn their cost: the weakest first, or the most elaborate.

    Where many are weak, half of those go at once if together they explain no more than noise would.
    """
    costs, most = fit.model.costs, len(fit.support)
    while weak := {g: change for g, change in fit.changes(fit.without).items() if change < 0}:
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


def _exchanges(fit: SubsetFit, allowed: Support) -> list[SubsetFit]:
    """Fits with up to two terms dropped and the best other term added."""
    most = 2 if len(fit.columns) <= _MOST_COLUMNS_FOR_PAIRS else 1
    found = []
    for dropped in (c for n in range(most + 1) for c in combinations(sorted(fit.support), n)):
        smaller = fit.toggled(*dropped)
        gains = smaller.changes(smaller.adding)
        options = sorted(allowed - fit.support)
        if options:
            best = min(options, key=gains.__getitem__)
            if smaller.score + gains[best] < fit.score + 1:
                found.append(smaller.toggled(best))
    return found


def _parallel(fit: SubsetFit) -> Iterator[SubsetFit]:
    """Fits with one term replaced by another that does nearly all of its work."""
    for kept in sorted(fit.support):
        smaller = fit.toggled(kept)
        for group, gain in smaller.changes(smaller.adding).items():
            if group != kept and smaller.score + gain - fit.score < _UNLIKE * (
                smaller.score - fit.score
            ):
                yield smaller.toggled(group)


def rivals(fit: SubsetFit) -> list[SubsetFit]:
    """Fits that replace terms of one equation with others, and that the data does not rule out."""
    model, found = fit.model, []
    thresholds = model.evidence.threshold(fit.squares)
    for other in {
        o.support: o for o in [*_exchanges(fit, model.everything), *_parallel(fit)]
    }.values():
        new, changed = other.support - fit.support, other.support ^ fit.support
        # The weights are for our terms' noise. That other terms have other noise is no evidence.
        squares = np.square(other.theta - fit.theta)
        carried = [
            0 if b.column_noise is None else b.column_noise @ squares
            for b in model.objective.blocks
        ]
        close = other.score < fit.score + _RIVAL + _NOISE_MARGIN * (carried / thresholds).sum()
        # A rival has to need its new term; otherwise it only says that one of ours is marginal.
        needed = all(other.changes(other.without)[group] > -_RIVAL for group in new)
        if (
            close
            and needed
            and model.dictionary.parts(fit.support) - model.dictionary.parts(other.support)
            and len({model.dictionary.entry(g)[0] for g in changed}) == 1
        ):
            found.append(other)
    return sorted(found, key=lambda other: other.score)


def eliminate(model: Linearisation, allowed: Support, starts: Iterable[Support] = ()) -> SubsetFit:
    """The support of lowest score that dropping terms reaches, from all that are allowed."""
    # A linear objective does not couple the equations, and each is far smaller than all together.
    shares: dict[str, set[int]] = defaultdict(set)
    for group in allowed:
        shares[model.dictionary.entry(group)[0] * model.objective.linear].add(group)
    pruned = (
        frozenset().union(*(prune(model.fit(share), simplest).support for share in shares.values()))
        for simplest in (False, True)
    )
    fits = [prune(model.fit(support)) for support in (*pruned, *starts)]
    return min((prune(regroup(fit)) for fit in fits), key=lambda fit: fit.score)


def stepwise(model: Linearisation, allowed: Support, starts: Iterable[Support] = ()) -> SubsetFit:
    """The support of lowest score that dropping, adding and exchanging terms reach."""
    best = eliminate(model, allowed, starts)
    while True:
        rival = min(map(prune, _exchanges(best, allowed)), key=lambda fit: fit.score, default=best)
        if rival.score >= best.score - 1e-6:
            return best
        best = regroup(rival)


def _without_discretisation_error(fit: SubsetFit, tolerance: float) -> SubsetFit:
    """Drop what a solver or the scheme could have added.

    Discretising an equation adds small terms with more derivatives, and they can be highly
    significant. So a term with two or more has to explain over `tolerance` of the change.
    """
    model, full = fit.model, fit
    suspects = {g for g in fit.support if model.dictionary.entry(g)[1].order > 1}
    while suspects:
        shares = {g: ((fit.without[g] - fit.squares) / fit.change).sum() for g in sorted(suspects)}
        weakest = min(shares, key=shares.__getitem__)
        if shares[weakest] > tolerance**2:
            break
        suspects.remove(weakest)
        fit = fit.toggled(weakest)
    # A term may now be fitting the error that was let go. It shows by moving far from its value.
    while True:
        excess = model.evidence.excess(fit.squares) + model.evidence.threshold(0 * fit.squares)
        lost = {}
        for group, change in fit.changes(fit.without).items():
            columns = model.dictionary.groups[group]
            now, before = fit.theta[columns], full.theta[columns]
            moved = np.linalg.norm(now - before) > np.linalg.norm(before) / 2
            share = ((fit.without[group] - fit.squares) / excess).sum()
            if change < 0 and (moved or share < _LOST):
                lost[group] = share
        if not lost:
            return fit
        fit = fit.toggled(min(lost, key=lost.__getitem__))


def _closed(
    fit: SubsetFit, field: str, tolerance: float, candidates: Support, strategy: Strategy
) -> SubsetFit | None:
    """The fit whose equation for `field` uses no other field, if it is as good and no longer."""
    model = fit.model
    entries = {g: model.dictionary.entry(g) for g in candidates}
    own = {g for g, (target, _) in entries.items() if target == field}
    foreign = {g for g in own if entries[g][1].fields - {field}}
    if not fit.support & foreign:
        return None

    def as_good(other: SubsetFit) -> bool:
        allowance = _TIE * model.evidence.threshold(fit.squares)
        return bool(((other.squares - fit.squares) / allowance).sum() <= 1)

    allowed = (fit.support | own) - foreign
    if not as_good(model.fit(allowed, near=fit)):
        return None
    closed = _without_discretisation_error(strategy(model, allowed, []), tolerance)
    return closed if as_good(closed) and len(closed.support) <= len(fit.support) else None


def _coupled(fit: SubsetFit, field: str, candidates: Support) -> SubsetFit:
    """The fit with the simplest term in another field added to an equation that has no term.

    The field then moves less than its noise. To hold it still would claim more than the data
    knows, and bias the other equations' coefficients.
    """
    dictionary = fit.model.dictionary
    entries = dict(enumerate(dictionary.entries))
    if any(dictionary.entry(group)[0] == field for group in fit.support):
        return fit
    couplings = [
        g
        for g, (target, term) in entries.items()
        if target == field and term.fields - {field} and g in candidates
    ]
    simplest = min(
        couplings, key=lambda g: (entries[g][1].complexity, g not in dictionary.sums), default=None
    )
    return fit if simplest is None else fit.toggled(simplest)


def select(
    model: Linearisation,
    tolerance: float,
    starts: Iterable[Support] = (),
    allowed: Support | None = None,
    strategy: Strategy = stepwise,
) -> Selection:
    """Choose among the `allowed` terms, or all. `tolerance` is the relative error that the data's
    solver may have."""
    allowed = model.everything if allowed is None else allowed
    tolerance = max(tolerance, min(_SAFETY * model.objective.truncation, _MOST_TRUNCATION))
    significant = strategy(model, allowed, starts)
    fit = _without_discretisation_error(significant, tolerance)
    discarded, tied, fit = significant.support - fit.support, None, regroup(fit)
    for field in model.dictionary.moments:
        if closed := _closed(fit, field, tolerance, allowed, strategy):
            fit, tied = closed, fit
        fit = _coupled(fit, field, allowed)
    return Selection(fit, discarded - fit.support, tied)
