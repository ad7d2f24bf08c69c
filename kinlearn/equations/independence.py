"""Which terms are sums of others, although no rule of the algebra says so.

Examples are the product rule and the commutators of the Fokker-Planck operator. They are found by
evaluating every term on random smooth fields, so that they cover users' operators too.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from math import prod
from typing import NamedTuple

import numpy as np
import torch
from scipy.linalg import solve_triangular
from torch import Tensor

from kinlearn.equations.evaluation import Values
from kinlearn.equations.terms import Average, Derivative, Product, Term
from kinlearn.grids.grid import Array, Axis, Grid
from kinlearn.grids.space import Space, along

_ROWS_PER_TERM, _FEWEST_VALUES = 12, 500
# A term this close to the span of simpler ones is in it, up to a stencil's error.
_DEPENDENT = 1e-7


class Shape(NamedTuple):
    """What is known of a field in a term: whether it depends on velocity, whether its average over that
    vanishes, and the space axes that it does not depend on."""

    kinetic: bool = False
    zero_mean: bool = False
    uniform: tuple[str, ...] = ()


class Span(NamedTuple):
    """The terms to keep, the parts of those that are sums, and each given term written in the kept.

    `coordinates` has shape (given, kept). It gives a sum the mean coefficient of its parts.
    """

    terms: list[Term]
    sums: dict[int, list[int]]
    coordinates: Array


def _is_sum(term: Term) -> bool:
    """Whether it is worth a place beside its parts: `lap(u)`, `v.grad(g)`, `(a*b)_x`."""
    of_product = isinstance(term, Derivative) and isinstance(term.operand, Product)
    return of_product or any(operator.words for operator in term.operators)


def _precedence(term: Term) -> tuple[bool, bool, int, bool]:
    """Of equal terms, the first stays: no sum, a plain polynomial, simple, and in conservation form."""
    polynomial = all(operator.degree for operator in term.operators)
    return _is_sum(term), not polynomial, term.complexity, not isinstance(term, Derivative)


def _probe(terms: Sequence[Term], grid: Grid) -> tuple[Grid, list[int]]:
    """A grid to try the terms on, and the highest wave on each axis that their products do not alias.

    It is a small periodic one, unless an operator may depend on the data's own.
    """
    if any(operator.action and not operator.symbolic for t in terms for operator in t.operators):
        return grid, [max(2, len(axis) // (8 if axis.periodic else 64)) for axis in grid.axes]
    waves = max(term.order // 2 + 1 for term in terms) + 4 * (len(grid.axes) == 1)
    polynomial = all(operator.degree for term in terms for operator in term.operators)
    count = 2 * waves * (min(max(term.degree for term in terms), 4) if polynomial else 4) + 2
    axes = tuple(Axis(name, waves * np.pi * np.arange(count) / count, True) for name in grid.names)
    return replace(grid, axes=axes), [waves] * len(axes)


def _random_fields(
    grid: Grid, waves: Sequence[int], shapes: Mapping[str, Shape], values: int
) -> dict[str, Tensor]:
    random, fields = np.random.default_rng(0), {}
    sizes = [2 * highest + 1 for highest in waves]
    for name, shape in shapes.items():
        rows = prod(grid.field_shape(shape.kinetic)) // grid.size
        amplitudes = random.normal(size=(1 + values // prod(sizes), rows, prod(sizes)))
        u = torch.tensor(amplitudes / np.sqrt(prod(sizes) / 2))
        for index, (axis, highest) in enumerate(zip(grid.axes, waves, strict=True)):
            angles = (
                2 * np.pi * np.outer(axis.points - axis.points[0], np.arange(-highest, highest + 1))
            )
            # Their span is that of sines and cosines.
            functions = np.cos(angles * (axis.name not in shape.uniform) / axis.length - np.pi / 4)
            u = along(u, torch.tensor(functions), int(np.prod(sizes[index + 1 :])))
        fields[name] = u - (torch.tensor(grid.w) @ u)[:, None] if shape.zero_mean else u
    return fields


def _vanishes(term: Term, values: Values) -> bool:
    """Whether one of its averages cancels, as ⟨S g⟩ does where ⟨g⟩ = 0. What is left is round-off,
    which would pass for a term of its own."""
    averages = (node for node in term.nodes if isinstance(node, Average))
    return any(
        values(node).abs().max() <= _DEPENDENT * values(node.operand).abs().max()
        for node in averages
    )


def span(terms: Sequence[Term], grid: Grid, shapes: Mapping[str, Shape]) -> Span:
    """A term that simpler ones add up to is dropped, unless it is a sum with a name of its own."""
    if all(
        term.modal and not term.operators for term in terms
    ):  # the algebra is complete for these
        return Span(list(terms), {}, np.eye(len(terms)))
    grid, waves = _probe(terms, grid)
    count = max(_FEWEST_VALUES, _ROWS_PER_TERM * len(terms))
    fields = _random_fields(grid, waves, shapes, count)
    values, largest = Values(Space(grid), fields), max(fields.values(), key=torch.numel)
    rows = np.unravel_index(
        np.random.default_rng(0).integers(largest.numel(), size=count), largest.shape
    )
    present = [index for index, term in enumerate(terms) if not _vanishes(term, values)]
    order = sorted(present, key=lambda index: _precedence(terms[index]))
    basis, triangle = np.zeros((len(terms), count)), np.zeros((len(terms),) * 2)
    matrix, independent, sums = np.zeros_like(triangle), list[int](), list[int]()
    for index in order:  # Gram-Schmidt, twice over for accuracy
        column, done = values(terms[index]).expand_as(largest).numpy()[rows], len(independent)
        fresh, known = column.copy(), np.zeros(done)
        for _ in range(2):
            known += (share := basis[:done] @ fresh)
            fresh -= share @ basis[:done]
        size, least = np.linalg.norm(fresh), _DEPENDENT * np.linalg.norm(column)
        if size > least:
            basis[done], triangle[: done + 1, done], matrix[index, index] = (
                fresh / size,
                [*known, size],
                1,
            )
            independent.append(index)
        elif done:
            weights = solve_triangular(triangle[:done, :done], known)
            weights *= np.abs(weights) * np.linalg.norm(triangle[:, :done], axis=0) > 10 * least
            matrix[index, independent] = weights
            sums += [index] * (_is_sum(terms[index]) and int(np.count_nonzero(weights)) > 1)
    parts, kept = matrix[sums], sorted([*independent, *sums])
    matrix[:, sums] = matrix @ parts.T / np.square(parts).sum(axis=1)
    by_sum = {
        kept.index(s): np.flatnonzero(row[kept]).tolist()
        for s, row in zip(sums, parts, strict=True)
    }
    return Span([terms[index] for index in kept], by_sum, matrix[:, kept])
