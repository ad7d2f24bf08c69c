"""Polynomials in the density, the given fields and their derivatives in space.

The Chapman-Enskog expansion writes f as such a polynomial, for example

    f = φ(v) ρ + a(v) ρ_x + b(v) S_x ρ.

Each coefficient is an array of shape (equations, x, velocities). The first axis lets several equations
be expanded at once. An axis along which nothing changes may have length 1.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from kinlearn.equations.algebra import Algebra
from kinlearn.equations.terms import Derivative, Field, Product, Term
from kinlearn.grids.grid import SYMMETRY, Array, Grid
from kinlearn.grids.space import Space

# A sum is zero if its parts cancel to this fraction of their size.
ROUND_OFF = 1e-10


class Factor(NamedTuple):
    """The density, a given field or a function of given fields, differentiated `along` these axes."""

    base: Term
    along: str = ""

    def differentiated(self, axis: str) -> "Factor":
        return Factor(self.base, "".join(sorted(self.along + axis)))


Monomial = tuple[Factor, ...]
Polynomial = dict[Monomial, Array]

DENSITY = Factor(Field("rho"))
ONE: Polynomial = {(): np.ones((1, 1, 1))}


def monomial(factors: Iterable[Factor]) -> Monomial:
    return tuple(sorted(factors, key=lambda factor: (factor.base.name, factor.along)))


def as_term(factors: Monomial) -> tuple[float, Term]:
    """The product as a number times a term in normal form."""
    parts = (Derivative(base, along) if along else base for base, along in factors)
    return Algebra().simplified(Product(tuple(parts)))


def total(parts: Iterable[Polynomial]) -> Polynomial:
    sums: dict[Monomial, Array] = {}
    sizes: dict[Monomial, Array] = {}
    for part in parts:
        for key, value in part.items():
            sums[key] = sums.get(key, 0.0) + value
            sizes[key] = sizes.get(key, 0.0) + np.abs(value)
    return {key: value * (np.abs(value) > ROUND_OFF * sizes[key]) for key, value in sums.items()}


def scaled(polynomial: Polynomial, factor: Array | float) -> Polynomial:
    return {key: factor * value for key, value in polynomial.items()}


def product(left: Polynomial, right: Polynomial) -> Polynomial:
    return total(
        {monomial(first + second): a * b}
        for first, a in left.items()
        for second, b in right.items()
    )


def applied(matrix: Array, vectors: Array) -> Array:
    """A matrix of shape (x, rows, velocities) times coefficients."""
    vectors = np.broadcast_to(vectors, (*vectors.shape[:-1], matrix.shape[-1]))
    return (vectors.swapaxes(0, 1) @ matrix.mT).swapaxes(0, 1)


def mixed(matrix: Array, polynomial: Polynomial) -> Polynomial:
    """The same on each coefficient. A sum that the velocities' symmetry cancels is exactly zero."""
    found = {}
    for key, value in polynomial.items():
        result = applied(matrix, value)
        size = applied(np.abs(matrix), np.abs(value))
        found[key] = result * (np.abs(result) > SYMMETRY * size)
    return found


def varies(values: Array) -> Array:
    """For each equation, whether a coefficient depends on x."""
    size = np.abs(values).max(axis=(1, 2), keepdims=True)
    return np.asarray(np.ptp(values, axis=1, keepdims=True) > ROUND_OFF * size)


def _slope(values: Array, grid: Grid) -> Array:
    """A coefficient's derivative in x, by the stencil that a prediction uses beside it."""
    space = Space(Grid(grid.axes[:1]), varying=True)
    slope = space.derivative(space.tensor(values.mT.copy()), 0, 1).numpy().mT
    return np.asarray(slope * varies(values))


def derivative(polynomial: Polynomial, axis: str, grid: Grid) -> Polynomial:
    """By the product rule."""
    parts: list[Polynomial] = []
    for key, value in polynomial.items():
        for index, factor in enumerate(key):
            others = key[:index] + key[index + 1 :]
            parts.append({monomial([*others, factor.differentiated(axis)]): value})
        if axis == "x" and varies(value).any():
            parts.append({key: _slope(value, grid)})
    return total(parts)
