"""An Equation: a coefficient for each term of each field's right-hand side."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from kinlearn.equations.terms import Term
from kinlearn.grids.grid import Array, Grid

Coefficient = float | Array
Entry = tuple[str, Term]


@dataclass(frozen=True, eq=False)
class Equation:
    """∂t field = Σ coefficient · term, for each field.

    A coefficient that depends on x is an array over the points `x`, and multiplies the finished
    term.
    """

    terms: Mapping[str, Mapping[Term, Coefficient]]
    x: Array | None = None

    def __iter__(self) -> Iterator[tuple[str, Term, Coefficient]]:
        for field, terms in self.terms.items():
            for term, value in terms.items():
                yield field, term, value

    @property
    def entries(self) -> list[Entry]:
        return [(field, term) for field, term, _ in self]

    @property
    def named(self) -> dict[str, dict[str, Coefficient]]:
        """The coefficients by field and term name."""
        return {
            field: {term.name: value for term, value in terms.items()}
            for field, terms in self.terms.items()
        }

    @property
    def varies(self) -> bool:
        return any(np.ndim(value) for _, _, value in self)

    def on(self, x: Array) -> "Equation":
        """The same equation, with the coefficients that vary given at the points `x`."""
        sides: dict[str, dict[Term, Coefficient]] = {field: {} for field in self.terms}
        for (field, term, value), profile in zip(self, self.profiles(x), strict=True):
            sides[field][term] = profile if np.ndim(value) else value
        return Equation(sides, x)

    def coefficients(self, grid: Grid) -> Array:
        """Every coefficient on the flattened grid, of shape (entries, points), or (entries, 1) if all
        are constant."""
        return grid.along_x(self.profiles(grid.x if self.varies else grid.x[:1]))

    def profiles(self, x: Array) -> Array:
        """Every coefficient at the points `x`, of shape (entries, x)."""
        rows = [
            np.interp(x, self.x, value) if self.x is not None and np.ndim(value) else value + 0 * x
            for _, _, value in self
        ]
        return np.reshape(rows, (-1, len(x)))
