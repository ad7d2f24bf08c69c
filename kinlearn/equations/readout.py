"""From a network's words to the distinct terms of each field's equation."""

from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag

from kinlearn.equations.algebra import Algebra
from kinlearn.equations.equation import Entry
from kinlearn.equations.expansion import Expansion
from kinlearn.equations.independence import Shape, Span, span
from kinlearn.equations.operators import laplacian
from kinlearn.equations.terms import SOURCE, Average, Derivative, Field, Imaginary, Term
from kinlearn.grids.grid import Array, Grid


@dataclass(frozen=True, eq=False)
class Readout:
    """The distinct terms of each equation, and how the words give them.

    `sums` maps each entry that is a sum of others, such as `lap(u)`, to those parts. For each
    (equation, field), `matrices` takes the words' coefficients to the entries'; a sum gets the mean
    of its parts. `composed` says which entries are themselves compositions of the base operators.
    """

    entries: tuple[Entry, ...]
    sums: dict[int, frozenset[int]]
    matrices: dict[tuple[str, str], Array]
    composed: Array

    @property
    def direct(self) -> Array:
        """Which entries need a weight of their own: those that are no composition and no sum."""
        return ~self.composed & ~np.isin(np.arange(len(self.entries)), list(self.sums))

    @property
    def start(self) -> Array:
        """Which entries a network starts with: a sum in the place of its parts only if none is composed."""
        kept = np.ones(len(self.entries), dtype=bool)
        for whole, parts in self.sums.items():
            shared = self.composed[whole] and not self.composed[list(parts)].any()
            kept[list(parts) if shared else whole] = False
        return kept

    def extended(self, entries: Sequence[Entry]) -> "Readout":
        """With these entries too. No word reaches the new ones."""
        new = tuple(entry for entry in entries if entry not in self.entries)
        matrices = {pair: np.pad(m, ((0, 0), (0, len(new)))) for pair, m in self.matrices.items()}
        composed = np.pad(self.composed, (0, len(new)))
        return replace(self, entries=self.entries + new, matrices=matrices, composed=composed)

    def mapped(self, change: Callable[[Term], Term | None]) -> "Readout":
        """With each term changed, and without those that become None."""
        terms = {
            index: new for index, (_, term) in enumerate(self.entries) if (new := change(term))
        }
        place = {old: new for new, old in enumerate(terms)}
        return Readout(
            tuple((self.entries[index][0], term) for index, term in terms.items()),
            {
                place[whole]: frozenset(place[part] for part in parts)
                for whole, parts in self.sums.items()
                if {whole, *parts} <= place.keys()
            },
            {pair: matrix[:, list(terms)] for pair, matrix in self.matrices.items()},
            self.composed[list(terms)],
        )

    def with_imaginary_parts(self) -> "Readout":
        """With i times each entry. Their coefficients come from networks of their own."""
        count = len(self.entries)
        return Readout(
            self.entries + tuple((field, Imaginary(term)) for field, term in self.entries),
            self.sums
            | {count + s: frozenset(count + p for p in parts) for s, parts in self.sums.items()},
            {
                (prefix + target, field): np.pad(matrix, ((0, 0), padding))
                for prefix, padding in (("", (0, count)), ("i*", (count, 0)))
                for (target, field), matrix in self.matrices.items()
            },
            np.tile(self.composed, 2),
        )


class _Side(NamedTuple):
    """One equation's share of a `Readout`. `matrix` has a row for each field and word."""

    distinct: Span
    matrix: Array
    composed: Array


def _regrouped(terms: Collection[Term], axes: tuple[str, ...], algebra: Algebra) -> Iterator[Term]:
    """The parts by axis of a lone `lap` or `v.grad`, and `lap` wherever its parts are there."""
    for term in terms if axes[1:] else ():
        if [operator.words[0].order for operator in term.operators if operator.words] == [
            term.order
        ]:
            yield from algebra.components(term)
        if isinstance(term, Derivative) and term.along in ("xx", "xxxx"):
            whole = laplacian(axes, term.operand)
            whole = whole if term.along == "xx" else laplacian(axes, whole)
            if all(part in terms for part in algebra.components(whole)):
                yield whole


def _composed(distinct: Span, terms: list[Term], reached: Collection[Term]) -> Array:
    """Which kept terms the words reach, either themselves or through a term that was merged into them."""
    sums = {distinct.terms[index] for index in distinct.sums}
    plain = [term in reached and term not in sums for term in terms]
    merged = np.count_nonzero(distinct.coordinates[plain], axis=0)
    return np.array(
        [
            term in reached or (hit > 0 and term not in sums)
            for term, hit in zip(distinct.terms, merged, strict=True)
        ]
    )


def algebra_for(grid: Grid, shapes: Mapping[str, Shape]) -> Algebra:
    flat = [name for name, shape in shapes.items() if not shape.kinetic]
    return Algebra(grid, flat, [name for name, shape in shapes.items() if shape.zero_mean])


def readout(
    expansion: Expansion,
    fields: Sequence[str],
    shapes: Mapping[str, Shape],
    extra: Sequence[Term] = (),
) -> Readout:
    """The equation of a field that does not depend on velocity is averaged over velocity. A field
    of zero mean has no source, since a source would give it a mean.

    `extra` are terms that no word reaches, such as a given field, and `shapes` covers their fields too.
    """
    grid, names = expansion.grid, list(shapes)
    algebra = algebra_for(grid, shapes)

    def rank(term: Term) -> tuple[int, int]:
        own = term.fields - term.given
        return max(map(names.index, own), default=len(names)), term.complexity

    @cache
    def side(averaged: bool, source: bool) -> _Side:
        words = [Average(word) if averaged else word for word in expansion.words]
        images = [algebra.simplified(word, Field(field)) for field in fields for word in words]
        reached = dict.fromkeys(term for factor, term in images if factor)
        added = [algebra.simplified(Average(term))[1] if averaged else term for term in extra]
        others = [*added, *_regrouped([*reached, *added], grid.names, algebra), *[SOURCE] * source]
        terms = sorted(reached | dict.fromkeys(others), key=rank)
        distinct = span(terms, grid, shapes)
        rows = dict(zip(terms, distinct.coordinates, strict=True))
        matrix = np.array(
            [
                factor * rows[term] if factor else np.zeros(len(distinct.terms))
                for factor, term in images
            ]
        )
        return _Side(distinct, matrix, _composed(distinct, terms, reached))

    sides = [side(grid.kinetic and not shapes[f].kinetic, not shapes[f].zero_mean) for f in fields]
    entries, sums = list[Entry](), dict[int, frozenset[int]]()
    for field, (distinct, _, _) in zip(fields, sides, strict=True):
        for whole, parts in distinct.sums.items():
            sums[len(entries) + whole] = frozenset(len(entries) + part for part in parts)
        entries += [(field, term) for term in distinct.terms]
    pairs = [(target, field) for target in fields for field in fields]
    blocks = np.split(block_diag(*(one.matrix for one in sides)), len(pairs))
    composed = np.concatenate([one.composed for one in sides])
    return Readout(tuple(entries), sums, dict(zip(pairs, blocks, strict=True)), composed)
