"""The values of terms, on tensors of shape (..., v or 1, points).

A term is a sum of **pieces** V ∂ᵅ(operand): a matrix V over the velocities, derivatives, and an
operand that is a field or is nonlinear. Values at points, Fourier symbols and the weak form differ
only in what they do with ∂ᵅ.
"""

from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property, reduce
from math import prod
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from kinlearn.equations.algebra import speed_values, substituted
from kinlearn.equations.arithmetic import Number, Raised, Sum
from kinlearn.equations.equation import Entry
from kinlearn.equations.functions import as_complex, in_parts
from kinlearn.equations.splines import Spline, shape_of, summed
from kinlearn.equations.terms import (
    SOURCE,
    Average,
    Derivative,
    Derived,
    Field,
    Function,
    Imaginary,
    Operator,
    Power,
    Product,
    Term,
    Velocity,
)
from kinlearn.equations.unknown import BSpline, FittedFunction, families
from kinlearn.grids.grid import Array
from kinlearn.grids.space import Orders, Space
from kinlearn.grids.stencils import Products

Fields = Mapping[str, Tensor]

# An entry of a product of matrices is zero if its parts cancel to this fraction of their size.
_CANCELLED = 1e-10
# On the two rows of a complex field: multiplication by i, and the real part.
_TIMES_I, _REAL = np.array([[0.0, -1.0], [1.0, 0.0]]), np.diag([1.0, 0.0])


class Slope(NamedTuple):
    """∂ᵅ(operand), by a stencil that is biased against a wind of this sign."""

    operand: Term
    orders: Orders
    wind: int = 0


def _times(left: Array, right: Array) -> Array:
    product = left @ right
    return product * (np.abs(product) > _CANCELLED * (np.abs(left) @ np.abs(right)))


class Mixing:
    """A matrix over the velocities. None is the identity."""

    def __init__(self, matrix: Array | None, space: Space) -> None:
        self._matrix = None if matrix is None else space.tensor(matrix)
        if matrix is not None:
            self._sums = space.tensor(_times(matrix, np.ones((matrix.shape[1], 1))))
            self._diagonal = np.array_equal(matrix, np.diag(matrix.diagonal()))

    def __call__(self, u: Tensor) -> Tensor:
        if self._matrix is None:
            return u
        if self._diagonal or u.shape[-2] == 1:
            return self._sums.to(u) * u
        return self._matrix.to(u) @ u


def _walk(
    term: Term, space: Space, matrix: Array | None, along: str, wind: Array | None = None
) -> Iterator[tuple[Slope, Array | None]]:
    """The pieces of matrix · ∂ term. `wind` is the velocity if that is an advection."""
    grid = space.grid

    def then(inner: Array) -> Array:
        if matrix is None:
            return inner
        return _times(matrix, np.broadcast_to(inner, (matrix.shape[1], inner.shape[1])))

    match term:
        case Derivative(operand, more):
            yield from _walk(operand, space, matrix, along + more, wind)
        case Average(operand):
            yield from _walk(operand, space, then(np.atleast_2d(np.asarray(grid.w))), along)
        case Imaginary(operand):
            yield from _walk(operand, space, then(_TIMES_I), along)
        case Product(()) if grid.in_parts:
            yield Slope(term, (0,) * len(grid.axes)), then(_REAL)
        case Product(speeds=speeds, rest=rest) if speeds:
            leaves = [
                leaf for speed in speeds for leaf in speed.nodes if isinstance(leaf, Velocity)
            ]
            winds = {leaf.axis or "x": grid.velocity(leaf.name) for leaf in leaves}
            wind = winds.get(rest.along) if isinstance(rest, Derivative) else None
            yield from _walk(rest, space, then(np.diag(speed_values(speeds, grid))), along, wind)
        case Function(operand, Operator(words=words, action=None)) if words:
            for word in words:
                yield from _walk(substituted(word, operand), space, matrix, along)
        case Function(operand, Operator(matrix=mixing_on)) if mixing_on:
            yield from _walk(operand, space, then(mixing_on(grid)), along)
        case _:
            orders = tuple(along.count(name) for name in grid.names)
            if space.upwind and len(along) == 1 and wind is not None and matrix is not None:
                yield Slope(term, orders, +1), matrix * (wind > 0)
                yield Slope(term, orders, -1), matrix * (wind <= 0)
            else:
                yield Slope(term, orders), matrix


def _pieces(term: Term, space: Space) -> dict[Slope, Mixing]:
    found: dict[Slope, Array | None] = {}
    for slope, matrix in _walk(term, space, None, ""):
        if slope in found:  # only `lap` repeats a slope without mixing the velocities
            matrix = np.add(*(np.ones((1, 1)) if m is None else m for m in (found[slope], matrix)))
        found[slope] = matrix
    return {slope: Mixing(matrix, space) for slope, matrix in found.items()}


def pieces(term: Term, space: Space) -> dict[Slope, Mixing]:
    return space.table(term.name, lambda: _pieces(term, space))


class Summand(NamedTuple):
    """A part of a field's equation. With `weights`, the term's B-spline stands for the sum of all of them."""

    field: str
    term: Term
    coefficient: Tensor
    weights: Tensor | None = None


def summands(entries: Sequence[Entry], coefficients: Tensor) -> list[Summand]:
    """For coefficients of shape (entries, points or 1). An unknown function is evaluated once, and not for each B-spline."""
    found, whole = [], set[int]()
    for (field, _), node, places in families(entries):
        own, shape = coefficients[places], shape_of(node.splines)
        if len(places) == prod(shape) and (own == own[:, :1]).all():
            term = entries[places[0]][1]
            used = own.requires_grad or bool(own.any())
            found += [Summand(field, term, own.new_ones(1), own[:, 0].reshape(shape))] * used
            whole.update(places)
    for place, (entry, value) in enumerate(zip(entries, coefficients, strict=True)):
        if place not in whole and (value.requires_grad or value.any()):
            found.append(Summand(*entry, value))
    return found


class Values:
    """Terms at the points of the grid, for one set of fields. Calls share their derivatives. `weights` are those of a
    `Summand`."""

    def __init__(
        self,
        space: Space,
        fields: Fields,
        weights: Tensor | None = None,
        inside_product: bool = False,
    ) -> None:
        self._space, self._fields, self._weights = space, fields, weights
        self._filters = space.products != Products() and not inside_product
        self._slopes: dict[Slope, Tensor] = {}
        self._bases: dict[tuple[Term, Spline], Tensor] = {}
        self._derived: dict[Term, Tensor] = {}

    @cached_property
    def _dealiased(self) -> "Values":
        """Those from which a spectral solver forms its products."""
        fields = {name: self._space.dealiased(u) for name, u in self._fields.items()}
        return Values(self._space, fields, self._weights, inside_product=True)

    def _argument(self, term: Term) -> Tensor:
        """An unknown function is real, and takes the real part of each argument."""
        return self(term)[..., :1, :] if self._space.grid.in_parts else self(term)

    def _basis(self, argument: Term, spline: Spline) -> Tensor:
        if (argument, spline) not in self._bases:
            self._bases[argument, spline] = spline(self._argument(argument))
        return self._bases[argument, spline]

    def _function(self, node: BSpline | FittedFunction) -> Tensor:
        if isinstance(node, BSpline) and self._weights is None:
            bases = map(self._basis, node.arguments, node.splines)
            indices = np.unravel_index(node.index, shape_of(node.splines))
            return reduce(torch.mul, (basis[i] for basis, i in zip(bases, indices, strict=True)))
        weights = node.weights if isinstance(node, FittedFunction) else self._weights
        arguments = list(map(self._argument, node.arguments))
        return summed(node.splines, torch.as_tensor(weights).to(arguments[0]), arguments)

    def _arithmetic(self, term: Term) -> Tensor:
        """The values of a node that acts on numbers, which are complex ones for a field in parts."""
        paired = self._space.grid.in_parts
        parts = [as_complex(self(child)) if paired else self(child) for child in term.children]
        match term:
            case Product():
                return reduce(torch.mul, parts)
            case Number(value):
                return self.operand(SOURCE) * value
            case Power(exponent=exponent):
                return reduce(torch.mul, parts * exponent) if paired else parts[0] ** exponent
            case Raised(exponent=Number(value)) if not paired and value.real % 1:
                return (
                    parts[0].clamp(min=0) ** value
                )  # noise takes a field that is near zero below it
            case Raised():
                return torch.pow(*parts)
        return reduce(torch.add, parts)

    def operand(self, term: Term) -> Tensor:
        """The values of a slope's operand."""
        grid = self._space.grid
        if self._filters and not term.linear:
            u = self._space.dealiased(self._dealiased.operand(term))
            return u - u.mean(dim=-1, keepdim=True) if self._space.products.centred else u
        match term:
            case Field(name):
                return self._fields[name]
            case Product(()):
                return torch.ones_like(next(iter(self._fields.values()))[..., :1, :])
            case Product() | Power() | Number() | Sum() | Raised():
                return in_parts(self._arithmetic(term)) if grid.in_parts else self._arithmetic(term)
            case Derived(definition=definition):
                if term not in self._derived:
                    self._derived[term] = self(definition)
                return self._derived[term]
            case BSpline() | FittedFunction():
                return in_parts(self._function(term)) if grid.in_parts else self._function(term)
            case Velocity():
                return self.operand(SOURCE) * self._space.tensor(grid.velocity(term.name))[:, None]
        assert isinstance(term, Function) and term.operator.action
        fields = {name: self._space.on_axes(u) for name, u in self._fields.items()}
        inner = self._space.on_axes(self(term.operand))
        return self._space.flat(term.operator.action(inner, grid, fields))

    def slope(self, slope: Slope) -> Tensor:
        if (found := self._slopes.get(slope)) is None:
            found = self._slopes[slope] = self._slope(*slope)
        return found

    def _slope(self, operand: Term, orders: Orders, wind: int) -> Tensor:
        if not any(orders):
            return self.operand(operand)
        last = max(axis for axis, order in enumerate(orders) if order)
        fewer = self.slope(Slope(operand, (*orders[:last], 0, *orders[last + 1 :])))
        return self._space.derivative(fewer, last, orders[last], wind)

    def __call__(self, term: Term) -> Tensor:
        parts = pieces(term, self._space).items()
        return reduce(torch.add, [mixing(self.slope(slope)) for slope, mixing in parts])

    def of(self, part: Summand) -> Tensor:
        """The term's values, without its coefficient."""
        values = self if part.weights is None else Values(self._space, self._fields, part.weights)
        return values(part.term)
