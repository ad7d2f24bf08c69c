"""The terms that a network of K layers spans: the paper's product ⊙, multiplied out once on words."""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from kinlearn.equations.algebra import Algebra
from kinlearn.equations.terms import HOLE, Term
from kinlearn.errors import require
from kinlearn.grids.grid import Grid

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
