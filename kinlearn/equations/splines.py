"""The B-splines in which an unknown function is expanded, and the measure of its roughness."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cache, reduce
from itertools import product
from math import comb, factorial, prod

import numpy as np
import torch
from torch import Tensor

from kinlearn.grids.grid import Array

# Roughness is the size of the derivatives of this order, so a parabola has none.
_ROUGHNESS_ORDER = 3


@cache
def _polynomials(degree: int) -> Array:
    """Row j has the coefficients of the j-th B-spline that reaches into a piece, in the position within that piece."""
    found = np.zeros((degree + 1, degree + 1))
    for j, knot, power in product(range(degree + 1), repeat=3):
        if (shift := degree - j - knot) >= 0:
            weight = (-1) ** knot * comb(degree + 1, knot) * comb(degree, power)
            found[j, power] += weight * shift ** (degree - power)
    return found / factorial(degree)


@dataclass(frozen=True)
class Spline:
    """The smooth piecewise polynomials on [start, end], in equal pieces. Beyond that range they go on as straight lines."""

    start: float
    end: float
    pieces: int
    degree: int

    @property
    def size(self) -> int:
        return self.pieces + self.degree

    def points(self, count: int) -> Array:
        return np.linspace(self.start, self.end, count)

    def _powers(self, s: Tensor) -> tuple[Tensor, Tensor]:
        """The piece that s lies in, and the powers of its position within that. Beyond the range, they are tangents."""
        position = (s - self.start) * (self.pieces / (self.end - self.start))
        inside = position.clamp(0, self.pieces)
        piece = inside.detach().nan_to_num().long().clamp(max=self.pieces - 1)
        within, beyond = inside - piece, position - inside
        powers = [torch.ones_like(s)]
        tangents = [powers[0]]
        for power in range(1, self.degree + 1):
            tangents.append(powers[-1] * within.add(beyond, alpha=power))
            powers.append(powers[-1] * within)
        return piece, torch.stack(tangents)

    def summed(self, weights: Tensor, s: Tensor) -> Tensor:
        """The sum of the B-splines with these weights."""
        piece, powers = self._powers(s)
        table = torch.as_tensor(_polynomials(self.degree)).to(s)
        by_power = (weights.unfold(0, self.degree + 1, 1) @ table).T
        return (by_power[:, piece] * powers).sum(dim=0)

    def __call__(self, s: Tensor) -> Tensor:
        """The B-splines at s, of shape (size, ...). They add up to 1."""
        piece, powers = self._powers(s)
        table = torch.as_tensor(_polynomials(self.degree)).to(s)
        local = torch.tensordot(table, powers, 1)
        places = torch.stack([piece + j for j in range(self.degree + 1)])
        return s.new_zeros(self.size, *s.shape).scatter(0, places, local)


def shape_of(splines: Sequence[Spline]) -> tuple[int, ...]:
    """That of the weights of a function with an argument for each."""
    return tuple(spline.size for spline in splines)


def summed(splines: Sequence[Spline], weights: Tensor, arguments: Sequence[Tensor]) -> Tensor:
    """The values of a function of one argument or two."""
    if len(splines) == 1:
        return splines[0].summed(weights, arguments[0])
    first, second = (spline(s) for spline, s in zip(splines, arguments, strict=True))
    return torch.einsum("i...,i...->...", first, torch.tensordot(weights, second, 1))


def tabulation(splines: Sequence[Spline], count: int) -> Array:
    """The matrix from a function's weights to its values at `count` even points of each argument. Both are flattened."""
    return reduce(np.kron, (one(torch.tensor(one.points(count))).numpy().T for one in splines))


@cache
def roughness(shape: tuple[int, ...]) -> Array:
    """Independent rows that measure it, from the flattened weights: their differences of third order (P-splines)."""
    order = min(_ROUGHNESS_ORDER, min(shape) - 1)

    def differences(orders: Sequence[int]) -> Iterator[Array]:
        return (np.diff(np.eye(count), k, 0) for count, k in zip(shape, orders, strict=True))

    rows = [
        np.sqrt(factorial(order) / prod(map(factorial, orders)))
        * reduce(np.kron, differences(orders))
        for orders in product(range(order + 1), repeat=len(shape))
        if sum(orders) == order
    ]
    _, sizes, directions = np.linalg.svd(np.vstack(rows), full_matrices=False)
    return np.asarray((sizes[:, None] * directions)[sizes > 1e-10 * sizes[0]])
