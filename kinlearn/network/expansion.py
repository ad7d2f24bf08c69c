"""The paper's product ⊙ multiplied out once, on words, so that it never touches data."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from kinlearn.equation import Entry
from kinlearn.errors import require
from kinlearn.grid import Array, Grid
from kinlearn.network.independence import merge_equal
from kinlearn.operators.algebra import simplify
from kinlearn.operators.primitives import GRADIENT, PROJECTION, VELOCITY, Word
from kinlearn.operators.terms import SOURCE, Term, degree

MAX_TERMS = 600
# Below this many entries, a dense product is faster than a sparse one.
_DENSE = 50_000


@dataclass(frozen=True)
class Product:
    """C₁ ⊙ C₂ as a table: word `left` after word `right` is `factor` times word `result`."""

    left: list[int]
    right: list[int]
    result: list[int]
    factor: list[float]


class Expansion:
    """The words that `layers` layers reach from the base operators, and each layer's product.

    `words[0]` is the identity. Words above polynomial degree `max_degree` are left out.
    A layer that has `survivors` composes only those and the first layer's words, which is the
    paper's pruning of small sub-trees.
    """

    def __init__(
        self,
        base: Sequence[Word],
        layers: int,
        grid: Grid,
        max_degree: int = 3,
        survivors: Mapping[int, Collection[Word]] | None = None,
    ) -> None:
        self.grid = grid
        index = {word: i for i, word in enumerate(dict.fromkeys([(), *base]))}
        self.base = [index[word] for word in base]
        self.products: list[Product] = []
        for layer in range(1, layers + 1):
            rows = []
            factors = list(index)
            if survivors and layer in survivors:
                first = max(self.products[0].result)
                factors = [
                    word for word in factors if index[word] <= first or word in survivors[layer]
                ]
            for left in factors:
                for right in factors:
                    if degree(left + right) <= max(max_degree, degree(left), degree(right)):
                        for word, factor in simplify(left + right, grid).items():
                            result = index.setdefault(word, len(index))
                            rows.append((index[left], index[right], result, factor))
                require(
                    len(index) <= MAX_TERMS,
                    f"{layers} layers of these operators give over {MAX_TERMS} terms. "
                    "Lower model.layers, or list fewer model.operators.",
                )
            self.products.append(Product(*map(list, zip(*rows, strict=True))))
        self.words = list(index)

    def tables(self) -> list[tuple[int, Any]]:
        """For each layer, how many words n it composes, and the matrix of shape (n², words) that
        takes the products of their coefficients to the coefficients of the composition."""
        found = []
        for product in self.products:
            width = max(*product.left, *product.right) + 1
            pairs = np.multiply(product.left, width) + product.right
            shape = width**2, len(self.words)
            table = sparse.csr_array((product.factor, (pairs, product.result)), shape)
            found.append((width, table.toarray() if np.prod(shape) < _DENSE else table))
        return found

    def readout(
        self, kinetic: Mapping[str, bool], zero_mean: Mapping[str, bool]
    ) -> tuple[tuple[Entry, ...], dict[tuple[str, str], Array]]:
        """The distinct terms, and for each (equation, field) the matrix from words to them.

        The equation of a field that does not depend on velocity is averaged over velocity. A field
        of zero mean has no source, since a source would give it a mean.
        """
        images: dict[tuple[str, str], list[dict[Word, float]]] = {}
        entries: list[Entry] = []
        for target in kinetic:
            average = () if kinetic[target] or self.grid.v is None else (PROJECTION,)
            terms = {} if zero_mean[target] else {SOURCE: None}
            for field in kinetic:
                images[target, field] = [
                    simplify(average + word, self.grid, not kinetic[field], zero_mean[field])
                    for word in self.words
                ]
                terms |= {
                    Term(word, field): None for image in images[target, field] for word in image
                }
            fields = [*kinetic, SOURCE.field]
            ordered = sorted(terms, key=lambda term: (fields.index(term.field), term.complexity))
            entries += [(target, term) for term in ordered]
        position = {entry: i for i, entry in enumerate(entries)}
        matrices = {pair: np.zeros((len(self.words), len(entries))) for pair in images}
        for (target, field), matrix in matrices.items():
            for row, image in zip(matrix, images[target, field], strict=True):
                for word, factor in image.items():
                    row[position[target, Term(word, field)]] = factor
        if {step for word in self.words for step in word} <= {GRADIENT, VELOCITY, PROJECTION}:
            return tuple(entries), matrices  # for these the algebra is complete
        independent, merged = merge_equal(entries, self.grid, kinetic, zero_mean)
        return independent, {pair: matrix @ merged for pair, matrix in matrices.items()}
