"""The candidates of a system of many fields. Each equation gets those that a quick fit comes near.

No default term has more than three fields. So the terms of three fields are a pattern for all, and are renamed. All
equations share their values. Each then fits a batch of them, keeps the best few, and takes in the most promising others
(subspace pursuit, after Dai and Milenkovic, 2009). No fit is larger than a batch.
"""

from collections.abc import Sequence
from itertools import combinations

import numpy as np
from scipy.linalg import solve_triangular

from kinlearn.data.dataset import Dataset
from kinlearn.equations.algebra import Algebra, replaced
from kinlearn.equations.dictionary import Dictionary
from kinlearn.equations.readout import Readout
from kinlearn.equations.terms import Field, Term, rate_name
from kinlearn.grids.grid import Array
from kinlearn.likelihood.schemes import shared_rows

PATTERN_FIELDS = 3
# Up to this many fields, all terms are searched.
MOST_SEARCHED_WHOLE = 4
# A fit has this many new terms, and is cut down to this many.
_BATCH, _KEPT = 48, 12
# The pursuit takes this many batches. Other terms replace the best so far if they leave less than this share of its sum
# of squares.
_BATCHES, _BETTER = 12, 0.9
# Each step of complexity, and each other field, lowers the worth of what a term explains by this share.
_ELABORATE, _FOREIGN = 0.15, 0.3
# Keeps parallel columns solvable, and hides what only round-off tells apart.
_RIDGE = 1e-9


def _renamed(pattern: Readout, fields: Sequence[str]) -> tuple[list[Term], dict[Term, set[Term]]]:
    """The terms of one equation for all the fields, and the parts of those that are sums."""
    own, algebra = sorted({field for field, _ in pattern.entries}), Algebra()
    found, sums = dict[Term, None](), dict[Term, set[Term]]()
    for index, (field, term) in enumerate(pattern.entries):
        held = sorted(term.learned)
        if field != own[0] or held != own[: len(held)]:
            continue
        for others in combinations(sorted(fields), len(held)):
            changes: dict[Term, Term] = {
                Field(a): Field(b) for a, b in zip(held, others, strict=True)
            }
            new, *parts = (
                algebra.simplified(replaced(pattern.entries[place][1], changes))[1]
                for place in (index, *pattern.sums.get(index, ()))
            )
            found[new] = None
            sums |= {new: set(parts)} if parts else {}
    return list(found), sums


def _factor(rows: Array) -> Array:
    """The triangular one of [columns, target]."""
    return np.asarray(np.linalg.qr(np.vstack([rows, _RIDGE * np.eye(rows.shape[1])]), mode="r"))


def _best_few(columns: Array, target: Array, batch: list[int], odds: Array) -> list[int]:
    """By dropping the weakest, one at a time."""
    factor, batch = _factor(np.column_stack([columns[:, batch], target])), list(batch)
    while len(batch) > _KEPT:
        inverse = solve_triangular(factor[:-1, :-1], np.eye(len(batch)))
        losses = np.square(inverse @ factor[:-1, -1]) / np.square(inverse).sum(axis=1)
        batch.pop(weakest := int(np.argmin(losses * odds[batch])))
        factor = np.asarray(np.linalg.qr(np.delete(factor, weakest, axis=1), mode="r"))
    return batch


def _gains(columns: Array, target: Array, chosen: list[int]) -> tuple[Array, float]:
    """What each column would explain beside the chosen ones, and the sum of squares that those leave."""
    basis = np.linalg.qr(columns[:, chosen])[0]
    residual = target - basis @ (basis.T @ target)
    left = 1 - np.square(basis.T @ columns).sum(axis=0)
    gains = np.square(residual @ columns) / np.where(left > _RIDGE, left, np.inf)
    return gains, float(residual @ residual)


def _pursued(columns: Array, target: Array, odds: Array) -> set[int]:
    """The best few, and for each the best that could take its place. The columns and the target have the norm 1.

    Half of each batch are the likeliest terms that were not tried yet, since beside wrong terms a true one may promise
    little.
    """
    size = min(_BATCH, max(len(target) // 2 - _KEPT, _KEPT))
    untried = np.argsort(-odds, kind="stable").tolist()
    best = _best_few(columns, target, untried[:size], odds)
    gains, least = _gains(columns, target, best)
    for start in range(size, _BATCHES * size // 2, size // 2):
        promising = np.argsort(-gains * odds)[: size // 2].tolist()
        batch = dict.fromkeys([*best, *promising, *untried[start : start + size // 2]])
        rival = _best_few(columns, target, list(batch), odds)
        gains, left = _gains(columns, target, rival)
        if left < _BETTER * least:
            best, least = rival, left
    found = set(best)
    for place in best:
        gains = _gains(columns, target, [other for other in best if other != place])[0]
        found.add(int(np.argmax(gains * odds * (np.arange(len(odds)) != place))))
    return found


def screened(
    pattern: Readout, datasets: Sequence[Dataset], second: frozenset[str], rates: Sequence[Term]
) -> Readout:
    """`rates` are the terms that the fields of `second` order bring. Each equation also has all the terms of its own
    field."""
    fields = list(datasets[0].fields)
    terms, sums = _renamed(pattern, fields)
    terms += rates
    pool = [term for term in terms if term not in sums]
    shared = Dictionary(tuple((fields[0], term) for term in pool), second=second)
    rows = [shared_rows(data, shared) for data in datasets]
    columns = np.vstack([own for own, _ in rows])
    columns /= np.maximum(np.linalg.norm(columns, axis=0), 1e-300)
    entries = []
    for field in fields:
        own = {field, rate_name(field)}
        target = np.concatenate([sides[field] for _, sides in rows])
        costs = [_ELABORATE * t.complexity + _FOREIGN * len(t.learned - own) for t in pool]
        near = _pursued(columns, target / (np.linalg.norm(target) or 1), np.exp(np.negative(costs)))
        kept = {pool[index] for index in near} | {term for term in terms if term.learned <= own}
        kept |= {whole for whole, parts in sums.items() if parts <= kept}
        entries += [(field, term) for term in terms if term in kept]
    place = {entry: index for index, entry in enumerate(entries)}
    wholes = {
        index: frozenset(place[field, part] for part in sums[term])
        for (field, term), index in place.items()
        if term in sums
    }
    return Readout(tuple(entries), wholes, {}, np.ones(len(entries), dtype=bool))
