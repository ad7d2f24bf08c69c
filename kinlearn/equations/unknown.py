"""Unknown functions in terms, such as the D of `(D(u)*u_x)_x`.

A form names one. In the fit, it is a sum of B-splines, each of which gives an ordinary term. In the result, it is one node
again, which has their weights.
"""

import re
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from math import prod

import numpy as np
import torch

from kinlearn.equations.algebra import replaced
from kinlearn.equations.equation import Entry
from kinlearn.equations.splines import Spline, shape_of, summed
from kinlearn.equations.terms import (
    Average,
    Derivative,
    Function,
    Imaginary,
    Named,
    Product,
    Style,
    Term,
    field_symbol,
)
from kinlearn.grids.grid import Array, Indices


@dataclass(frozen=True, eq=False, repr=False)
class UnknownFunction(Named):
    """`position` is where it stands in the text."""

    label: str
    arguments: tuple[Term, ...]
    position: int = 0

    @property
    def children(self) -> tuple[Term, ...]:
        return self.arguments

    @property
    def _mark(self) -> str:
        return ""

    def written(self, style: Style) -> str:
        arguments = ",".join(argument.written(style) for argument in self.arguments)
        return f"{field_symbol(self.label, style)}{self._mark}({arguments})"

    @property
    def _exponent(self) -> int:
        return 2

    def members(self, splines: tuple[Spline, ...]) -> list["BSpline"]:
        count = prod(shape_of(splines))
        return [BSpline(self.label, self.arguments, 0, splines, index) for index in range(count)]


@dataclass(frozen=True, eq=False, repr=False)
class BSpline(UnknownFunction):
    """One of those that the function is a sum of. With two arguments, it is a product of one for each."""

    splines: tuple[Spline, ...] = ()
    index: int = 0

    @property
    def _mark(self) -> str:
        return f"[{self.index}/{prod(shape_of(self.splines))}]"


@dataclass(frozen=True, eq=False, repr=False)
class FittedFunction(UnknownFunction):
    """`weights` has an axis for each argument."""

    splines: tuple[Spline, ...] = ()
    weights: Array | None = None


def unknown_in(term: Term) -> UnknownFunction | None:
    return next((node for node in term.nodes if isinstance(node, UnknownFunction)), None)


def is_linear_in_functions(term: Term) -> bool:
    """Whether it has at most one, and that as a factor."""
    holders = [node for node in term.nodes if unknown_in(node)]
    passing = (
        isinstance(node, Product | Derivative | Average | Imaginary)
        or (isinstance(node, Function) and node.operator.axis)
        for node in holders[:-1]
    )
    return all(passing)


def whole(term: Term) -> Term:
    """The term with the unknown function in the place of any of its B-splines."""
    node = unknown_in(term)
    return replaced(term, {node: UnknownFunction(node.label, node.arguments)}) if node else term


def without_marks(text: str) -> str:
    """A message that names a B-spline's term, with the name of its function's."""
    return re.sub(r"\[\d+/\d+\](?=\()", "", text)


def families(entries: Iterable[Entry]) -> Iterator[tuple[Entry, BSpline, Indices]]:
    """For each term with an unknown function: its entry, the first of its B-splines, and their places among the entries."""
    found: dict[Entry, dict[int, tuple[BSpline, int]]] = defaultdict(dict)
    for place, (field, term) in enumerate(entries):
        if isinstance(node := unknown_in(term), BSpline):
            found[field, whole(term)][node.index] = node, place
    for entry, own in found.items():
        yield entry, own[min(own)][0], np.array([own[index][1] for index in sorted(own)])


def fitted_functions(terms: Iterable[Term]) -> list[FittedFunction]:
    """Each of those in these terms, once for each list of arguments."""
    nodes = (node for term in terms for node in term.nodes if isinstance(node, FittedFunction))
    return list(dict.fromkeys(nodes))


def values_at(node: BSpline | FittedFunction, arguments: Sequence[Array | float]) -> Array:
    """At single points, such as the places of particles."""
    shape, points = (
        shape_of(node.splines),
        [torch.tensor(s, dtype=torch.float64) for s in arguments],
    )
    weights = np.eye(prod(shape))[node.index] if isinstance(node, BSpline) else node.weights
    return summed(node.splines, torch.tensor(weights).reshape(shape), points).numpy()
