"""The terms that discretising an equation adds to it: small ones, with more derivatives."""

import numpy as np

from kinlearn.equations.dictionary import Dictionary, Support
from kinlearn.selection.stepwise import regroup
from kinlearn.selection.subsets import SubsetFit

# A scheme's error is known to within this factor, and excuses at most this share of the change.
_SAFETY, _MOST = 5, 0.1
# A term that explains less than this share of the error that was let go is lost in it.
_LOST = 0.05


def scheme_tolerance(fit: SubsetFit) -> float:
    """The share of the change that the scheme's own error may explain."""
    return min(_SAFETY * fit.model.objective.truncation, _MOST)


def numerical_diffusion(dictionary: Dictionary, order: int) -> Support:
    """What an upwind solver of this order for the whole distribution adds for its moments.

    ⟨v ∂x ρ⟩ is zero with exact derivatives, so no term has it. With upwind ones, it is this.
    """
    return frozenset(
        index
        for index, (_, term) in enumerate(dictionary.entries)
        if order % 2
        and index in dictionary.allowed.difference(dictionary.stated)
        and term.modal
        and not term.needs_velocities
        and term.order == order + 1
        and term.fields <= set(dictionary.moments)
    )


def small_terms(
    fit: SubsetFit, tolerance: float, beyond: int = 0, products: bool = False
) -> Support:
    """The terms with two or more derivatives that explain less than `tolerance` of the change.

    They also need `beyond` more derivatives than another term of their equation that has any. Steps in time multiply
    nonlinear terms together, so with `products`, a term of a higher degree than another such needs no derivative.
    """
    entries, found = {group: fit.model.dictionary.entry(group) for group in fit.support}, set[int]()

    def suspect(group: int) -> bool:
        field, term = entries[group]
        lowest = min((t.order for f, t in entries.values() if f == field and t.order), default=0)
        others = [
            t.degree for f, t in entries.values() if f == field and t != term and not t.linear
        ]
        is_product = products and not term.linear and term.degree > min(others, default=np.inf)
        return is_product or (term.order >= 2 and term.order >= lowest + beyond)

    suspects = set(filter(suspect, fit.without)) if tolerance else set()
    while suspects:
        shares = {g: ((fit.without[g] - fit.squares) / fit.change).sum() for g in sorted(suspects)}
        weakest = min(shares, key=shares.__getitem__)
        if shares[weakest] > tolerance**2:
            break
        suspects.remove(weakest)
        found.add(weakest)
        fit = fit.toggled(weakest)
    return frozenset(found)


def without_small_terms(full: SubsetFit, tolerance: float) -> SubsetFit:
    return regroup(without_lost_terms(full.toggled(*small_terms(full, tolerance)), full))


def without_lost_terms(fit: SubsetFit, full: SubsetFit) -> SubsetFit:
    """The fit without any term that only fits the error which the further terms of the `full` one held."""
    model = full.model
    while True:
        misfit = model.evidence.excess(fit.squares)
        excess = misfit + model.evidence.threshold(0 * fit.squares)
        lost = {}
        for group, change in fit.changes(fit.without).items():
            now, before = (one.theta[model.dictionary.groups[group]] for one in (fit, full))
            moved = np.linalg.norm(now - before) > np.linalg.norm(before) / 2
            share = ((fit.without[group] - fit.squares) / excess).sum()
            if change < 0 and (moved or share < _LOST or not misfit.any()):
                lost[group] = share
        if not lost:
            return fit
        fit = fit.toggled(min(lost, key=lost.__getitem__))
