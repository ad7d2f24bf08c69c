"""An Equation: a coefficient for each term of each field's right-hand side."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np

from kinlearn.equations.terms import Imaginary, Rate, Term, rate_name
from kinlearn.grids.grid import Array, Grid

Coefficient = float | complex | Array
Entry = tuple[str, Term]


@dataclass(frozen=True, eq=False)
class Equation:
    """∂t field = Σ coefficient · term, for each field.

    A coefficient that depends on x is an array over the points `x`, and multiplies the finished
    term. For the fields in `second`, the left side is the second derivative in time. If the equation is
    `steady`, it is 0.
    """

    terms: Mapping[str, Mapping[Term, Coefficient]]
    x: Array | None = None
    second: frozenset[str] = frozenset()
    steady: bool = False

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

    @property
    def time_order(self) -> dict[str, int]:
        return {field: 0 if self.steady else 1 + (field in self.second) for field in self.terms}

    @property
    def geometry(self) -> str:
        """That of its Laplacians."""
        curved = (op.geometry for _, term, _ in self for op in term.operators)
        return next(filter(None, curved), "slab")

    @property
    def given(self) -> list[str]:
        """The known inputs that its terms hold."""
        return sorted(frozenset().union(*(term.given for _, term, _ in self)))

    @property
    def definitions(self) -> dict[str, str]:
        """Those of the derived fields that its terms hold."""
        return {node.label: node.text for _, term, _ in self for node in term.derived}

    @property
    def is_complex(self) -> bool:
        return any(np.iscomplexobj(value) for _, _, value in self)

    def in_parts(self) -> "Equation":
        """The same with real coefficients: c T is (Re c) T + (Im c) iT."""
        sides: dict[str, dict[Term, Coefficient]] = {field: {} for field in self.terms}
        for field, term, c in self:
            parts = {term: c.real, Imaginary(term): c.imag} if np.iscomplexobj(c) else {term: c}
            sides[field] |= parts
        return replace(self, terms=sides)

    def joined(self) -> "Equation":
        """The inverse of `in_parts`."""
        sides: dict[str, dict[Term, Coefficient]] = {field: {} for field in self.terms}
        for field, term, c in self:
            term, c = (term.operand, 1j * c) if isinstance(term, Imaginary) else (term, c)
            sides[field][term] = sides[field].get(term, 0.0) + c
        return replace(self, terms=sides)

    def plus(self, other: "Equation") -> "Equation":
        """With the other's terms added."""
        sides = {field: dict(side) for field, side in self.terms.items()}
        for field, term, value in other:
            sides[field][term] = sides[field].get(term, 0.0) + value
        return replace(self, terms=sides, x=other.x if self.x is None else self.x)

    def as_system(self) -> "Equation":
        """What the solvers take: real coefficients, and u_tt = F as u_t = w and w_t = F, where w is called `u_t`."""
        sides = dict(self.in_parts().terms)
        for field in (field for field in self.terms if field in self.second):
            sides[rate_name(field)], sides[field] = sides[field], {Rate(rate_name(field)): 1.0}
        return Equation(sides, self.x)

    def on(self, x: Array) -> "Equation":
        """The same equation, with the coefficients that vary given at the points `x`."""
        sides: dict[str, dict[Term, Coefficient]] = {field: {} for field in self.terms}
        for (field, term, value), profile in zip(self, self.profiles(x), strict=True):
            sides[field][term] = profile if np.ndim(value) else value
        return replace(self, terms=sides, x=x)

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
