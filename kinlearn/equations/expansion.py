"""The terms that a network of K layers spans: the paper's product ⊙, multiplied out once on words."""

from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse
from scipy.linalg import block_diag

from kinlearn.equations.algebra import Algebra, Multiple
from kinlearn.equations.equation import Entry
from kinlearn.equations.independence import Span, span
from kinlearn.equations.operators import laplacian
from kinlearn.equations.terms import HOLE, SOURCE, Average, Derivative, Field, Term
from kinlearn.errors import require
from kinlearn.grids.grid import Array, Grid

MAX_TERMS = 600
# Below this many entries, a dense product is faster than a sparse one.
_DENSE = 50_000


@dataclass(frozen=True)
class Layer:
    """C₁ ⊙ C₂ as a table: word `left` after word `right` is `factor` times word `result`."""

    left: list[int]
    right: list[int]
    result: list[int]
    factor: list[float]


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


class Expansion:
    """The words that `layers` layers reach from the base operators, and each layer's product.

    `words[0]` is the identity. Compositions above polynomial degree `max_degree` are left out, and
    so are those that `admits` rejects. A layer that has `survivors` composes only those and the
    first layer's words, which is the paper's pruning of small sub-trees.
    """

    def __init__(
        self,
        base: Sequence[Term],
        layers: int,
        grid: Grid,
        max_degree: int = 3,
        survivors: Mapping[int, Collection[Term]] | None = None,
        admits: Callable[[Term], bool] = lambda word: True,
    ) -> None:
        self.grid, algebra = grid, Algebra(grid)
        normal = [algebra.simplified(word)[1] for word in base]
        index = {word: i for i, word in enumerate(dict.fromkeys([HOLE, *normal]))}
        self.base = [index[word] for word in normal]
        self.layers: list[Layer] = []
        for layer in range(1, layers + 1):
            rows, factors = [], list(index)
            if survivors and layer in survivors:
                first = max(self.layers[0].result)
                factors = [w for w in factors if index[w] <= first or w in survivors[layer]]
            for left in factors:
                for right in factors:
                    degree = left.degree + left.powers[HOLE.field] * (right.degree - 1)
                    if degree <= max(max_degree, left.degree, right.degree):
                        factor, word = algebra.simplified(left, right)
                        if factor and (word in index or admits(word)):
                            result = index.setdefault(word, len(index))
                            rows.append((index[left], index[right], result, factor))
                require(
                    len(index) <= MAX_TERMS,
                    f"{layers} layers of these operators give over {MAX_TERMS} terms. "
                    "Lower model.layers, or list fewer model.operators.",
                )
            self.layers.append(Layer(*map(list, zip(*rows, strict=True))))
        self.words = list(index)

    def tables(self) -> list[tuple[int, Any]]:
        """For each layer, how many words n it composes, and the matrix of shape (n², words) that
        takes the products of their coefficients to the coefficients of the composition."""
        found = []
        for layer in self.layers:
            width = max(*layer.left, *layer.right) + 1
            pairs = np.multiply(layer.left, width) + layer.right
            shape = width**2, len(self.words)
            table = sparse.csr_array((layer.factor, (pairs, layer.result)), shape)
            found.append((width, table.toarray() if np.prod(shape) < _DENSE else table))
        return found

    def _regrouped(self, terms: Collection[Term], algebra: Algebra) -> Iterable[Term]:
        """The parts by axis of a lone `lap` or `v.grad`, and `lap` wherever its parts are there."""
        axes = self.grid.names
        for term in terms if axes[1:] else ():
            if [word.order for op in term.operators for word in op.words[:1]] == [term.order]:
                yield from algebra.components(term)
            if isinstance(term, Derivative) and term.along in ("xx", "xxxx"):
                whole = laplacian(axes, term.operand)
                whole = whole if term.along == "xx" else laplacian(axes, whole)
                if all(part in terms for part in algebra.components(whole)):
                    yield whole

    def readout(self, kinetic: Mapping[str, bool], zero_mean: Mapping[str, bool]) -> Readout:
        """The equation of a field that does not depend on velocity is averaged over velocity. A field
        of zero mean has no source, since a source would give it a mean."""
        fields = list(kinetic)
        algebra = Algebra(
            self.grid, [f for f in fields if not kinetic[f]], [f for f in fields if zero_mean[f]]
        )
        found: dict[tuple[bool, bool], tuple[Span, Array, Array]] = {}
        for averaged, source in {
            (self.grid.kinetic and not kinetic[f], not zero_mean[f]) for f in fields
        }:
            images: list[Multiple] = [
                algebra.simplified(Average(word) if averaged else word, Field(field))
                for field in fields
                for word in self.words
            ]
            reached = dict.fromkeys(term for factor, term in images if factor)
            terms = sorted(
                dict.fromkeys([*reached, *self._regrouped(reached, algebra), *[SOURCE] * source]),
                key=lambda t: (max(map(fields.index, t.fields), default=len(fields)), t.complexity),
            )
            distinct, position = (
                span(terms, self.grid, kinetic, zero_mean),
                {t: i for i, t in enumerate(terms)},
            )
            matrix = np.array(
                [factor * distinct.coordinates[position.get(term, 0)] for factor, term in images]
            )
            plain = [
                position[t]
                for t in reached
                if t not in distinct.terms or distinct.terms.index(t) not in distinct.sums
            ]
            composed = [
                term in reached or (i not in distinct.sums and distinct.coordinates[plain, i].any())
                for i, term in enumerate(distinct.terms)
            ]
            found[averaged, source] = distinct, matrix, np.array(composed)
        sides = [found[self.grid.kinetic and not kinetic[f], not zero_mean[f]] for f in fields]
        entries: list[Entry] = []
        sums: dict[int, frozenset[int]] = {}
        for field, (distinct, _, _) in zip(fields, sides, strict=True):
            start = len(entries)
            sums |= {
                start + i: frozenset(start + p for p in parts) for i, parts in distinct.sums.items()
            }
            entries += [(field, term) for term in distinct.terms]
        blocks = np.split(block_diag(*(matrix for _, matrix, _ in sides)), len(fields) ** 2)
        pairs = [(target, field) for target in fields for field in fields]
        return Readout(
            tuple(entries),
            sums,
            dict(zip(pairs, blocks, strict=True)),
            np.concatenate([c for _, _, c in sides]),
        )
