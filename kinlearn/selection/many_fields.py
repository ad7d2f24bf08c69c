"""The candidates of a system of many fields. Each equation gets those that a quick, greedy fit comes near.

No default term has more than three fields. So the terms of three fields are a pattern for all, and are renamed. Every equation
shares their values, and takes time in proportion to the terms that it keeps.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import combinations

import numpy as np

from kinlearn.data.dataset import Dataset
from kinlearn.equations.algebra import Algebra, replaced
from kinlearn.equations.dictionary import Dictionary
from kinlearn.equations.readout import Readout
from kinlearn.equations.terms import Field, Rate, Term, rate_name
from kinlearn.grids.grid import Array
from kinlearn.likelihood.equation_error.weak import shared_rows
from kinlearn.likelihood.experiment import Experiment

PATTERN_FIELDS = 3
# Up to this many fields, all terms are searched.
MOST_SEARCHED_WHOLE = 4
# The greedy fit stops after this many terms in a row that each left over this share of the sum of squares, or at this many terms.
_PATIENCE, _LITTLE, _MOST_TERMS = 3, 0.8, 24
# Beside each term that it keeps, this many that could take its place become candidates.
_RIVALS = 3
# A step of complexity counts as this share of what a term explains, so that of two alike the simpler is taken.
_ELABORATE = 0.02
# A column is in the span of others if less than this share of it is left.
_DEPENDENT = 1e-9


def _renamed(pattern: Readout, fields: Sequence[str]) -> tuple[list[Term], dict[Term, set[Term]]]:
    """The terms of one equation for all the fields, and the parts of those that are sums."""
    own, algebra = sorted({field for field, _ in pattern.entries}), Algebra()
    terms = [term for field, term in pattern.entries if field == pattern.entries[0][0]]
    found, sums = dict[Term, None](), dict[Term, set[Term]]()
    for index, term in enumerate(terms):
        held = sorted({name.removesuffix("_t") for name in term.learned}.intersection(own))
        for others in combinations(sorted(fields), len(held)) if held == own[: len(held)] else ():
            changes = dict(_changes(held, others))
            new, *parts = (
                algebra.simplified(replaced(terms[place], changes))[1]
                for place in (index, *pattern.sums.get(index, ()))
            )
            found[new] = None
            sums |= {new: set(parts)} if parts else {}
    return list(found), sums


def _changes(old: Sequence[str], new: Sequence[str]) -> Iterator[tuple[Term, Term]]:
    for before, after in zip(old, new, strict=True):
        yield Field(before), Field(after)
        yield Rate(rate_name(before)), Rate(rate_name(after))


def _gains(columns: Array, target: Array, chosen: list[int]) -> tuple[Array, float]:
    """What each column would explain beside the chosen ones, and the sum of squares that those leave."""
    basis = np.linalg.qr(columns[:, chosen])[0]
    residual = target - basis @ (basis.T @ target)
    residual -= basis @ (basis.T @ residual)
    left = 1 - np.square(basis.T @ columns).sum(axis=0)
    gains = np.square(residual @ columns) / np.where(left > _DEPENDENT, left, np.inf)
    return gains, float(residual @ residual)


def _near(columns: Array, target: Array, odds: Array) -> set[int]:
    """By orthogonal least squares, with exchanges. The columns have the norm 1."""
    chosen, idle = list[int](), 0
    while idle < _PATIENCE and len(chosen) < min(_MOST_TERMS, len(target) // 2):
        gains, before = _gains(columns, target, chosen)
        chosen.append(int(np.argmax(gains * odds)))
        for _ in chosen[:-1]:  # an early choice may only have stood in for later ones
            oldest = chosen.pop(0)
            gains, left = _gains(columns, target, chosen)
            best = int(np.argmax(gains))
            chosen.append(best if left - gains[best] < _LITTLE * (left - gains[oldest]) else oldest)
        idle = idle + 1 if _gains(columns, target, chosen)[1] >= _LITTLE * before else 0
    found = set(chosen)
    for place in chosen:
        gains = _gains(columns, target, [other for other in chosen if other != place])[0]
        found |= set(np.argsort(-gains * odds)[: 1 + _RIVALS].tolist())
    return found


def screened(pattern: Readout, datasets: Sequence[Dataset], second: frozenset[str]) -> Readout:
    """Each equation also has the terms of its own field alone, and those without a field."""
    fields = list(datasets[0].fields)
    terms, sums = _renamed(pattern, fields)
    shared = Dictionary(tuple((fields[0], term) for term in terms), second=second)
    rows = [shared_rows(Experiment(data, shared)) for data in datasets]
    columns = np.vstack([own for own, _ in rows])
    targets = {field: np.concatenate([own[field] for _, own in rows]) for field in fields}
    columns /= np.maximum(np.linalg.norm(columns, axis=0), 1e-300)
    odds = np.exp(-_ELABORATE * np.array([term.complexity for term in terms]))
    kept: dict[str, set[Term]] = defaultdict(set)
    for field in fields:
        kept[field] |= {terms[index] for index in _near(columns, targets[field], odds)}
        kept[field] |= {term for term in terms if term.learned <= {field, rate_name(field)}}
        kept[field] |= {whole for whole, parts in sums.items() if parts <= kept[field]}
        kept[field] = kept[field].union(*(sums.get(term, ()) for term in kept[field]))
    entries = tuple((field, term) for field in fields for term in terms if term in kept[field])
    place = {entry: index for index, entry in enumerate(entries)}
    return Readout(
        entries,
        {
            index: frozenset(place[field, part] for part in sums[term])
            for (field, term), index in place.items()
            if term in sums
        },
        {},
        np.ones(len(entries), dtype=bool),
    )
