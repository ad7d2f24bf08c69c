"""A linear scheme's residual, projected on test functions in x."""

from collections.abc import Iterator
from typing import Any, Protocol

import numpy as np
import torch
from torch import Tensor

from kinlearn.grid import Indices
from kinlearn.operators.primitives import Segment, split
from kinlearn.operators.space import Fields
from kinlearn.schemes.objective import Block, Linear, triangle, widen
from kinlearn.schemes.observations import Observations
from kinlearn.schemes.time_rules import TimeRule

# Rows of a time rule handled at once: memory stays bounded however many snapshots there are.
_ROWS_AT_ONCE = 64


class SpaceTests(Protocol):
    """Test functions in x."""

    def reduce(self, u: Tensor) -> Tensor:
        """u in a form, along its last axis, from which `finish` can go on."""

    def finish(self, segment: Segment, reduced: Tensor) -> Tensor:
        """The real products of each test function with the segment's steps along x on u."""


class FourierTests:
    """The sines and cosines of the modes that carry signal."""

    def __init__(self, observed: Observations) -> None:
        self._fourier = observed.fourier

    def reduce(self, u: Tensor) -> Tensor:
        return self._fourier.transform(u)

    def finish(self, segment: Segment, reduced: Tensor) -> Tensor:
        modes = self._fourier.along_x(segment, reduced)
        return torch.cat([modes.real, modes.imag[..., 1:]], dim=-1)


def design(
    observed: Observations, tests: SpaceTests, fields: Fields, rule: Tensor, columns: Indices
) -> Iterator[tuple[str, Indices, Tensor]]:
    """For each equation: which of `columns` it has, and their values followed by minus the left
    side, of shape (columns + 1, rule's rows, v, tests)."""
    space, dictionary, layout = observed.space, observed.dictionary, observed.layout
    cache: dict[Any, Tensor] = {}
    reduced: dict[Any, Tensor] = {}
    plain = split(())

    def in_time(weights: Tensor, u: Tensor) -> Tensor:
        return torch.tensordot(weights.to(u), u, dims=1)

    def tested(segment: Segment, field: str, part: int) -> Tensor:
        operand = segment.inner, field
        if operand not in reduced:
            reduced[operand] = tests.reduce(space.operand(*operand, fields, cache))
        if (operand, part) not in reduced:
            reduced[operand, part] = in_time(rule[part], reduced[operand])
        return space.steps(segment.along_v, tests.finish(segment, reduced[operand, part]), fields)

    shapes = space.tensor(dictionary.shapes(space.grid.x)) if dictionary.varying else None
    for field in layout.rows:
        own = np.intersect1d(columns, dictionary.columns(field))
        lhs = tested(plain, field, 0)
        values = lhs.new_empty(len(own) + 1, *lhs.shape)
        values[-1] = -lhs
        for value, column in zip(values, own, strict=False):
            entry = dictionary.entries[dictionary.owner[column]]
            term, part = entry[1], 1 + layout.is_implicit(entry)
            if shapes is None or column < len(dictionary.entries):
                value[:] = tested(split(term.word), term.field, part)
            else:
                if entry not in reduced:
                    reduced[entry] = in_time(rule[part], space.apply(term, fields, cache))
                value[:] = tests.finish(plain, tests.reduce(shapes[column] * reduced[entry]))
        yield field, own, values


class Projected(Linear):
    """A time rule on a periodic grid, reduced once to one triangular factor for each equation."""

    def __init__(self, observed: Observations, rule: TimeRule, truncation: float) -> None:
        self.truncation = truncation
        tests, size = FourierTests(observed), observed.dictionary.size
        factors: dict[str, Tensor] = {}
        for span, dense in rule.pieces(_ROWS_AT_ONCE):
            fields = {name: u[span] for name, u in observed.fields.items()}
            weights = observed.space.tensor(dense)
            for field, _, values in design(observed, tests, fields, weights, np.arange(size)):
                factors[field] = triangle(values.flatten(1).T, factors.get(field))
        self.matrices = [widen(r, observed.dictionary.columns(f), size) for f, r in factors.items()]
        self.blocks = [
            Block(
                field,
                len(rule.window) * observed.real_values(field),
                rule.noise_gain * observed.data.noise[field] ** 2,
                float(factor[:, -1].square().sum()),
            )
            for field, factor in factors.items()
        ]
