"""The design matrix of any scheme that is linear in θ: test functions in space, times a rule in time.

    row = Σₙ (right[n] · Σ θ ∫ φ term(uₙ) - left[n] · ∫ φ uₙ)

The snapshots are gone through in pieces, so memory does not grow with the dictionary times the data.
"""

from collections import defaultdict
from collections.abc import Iterable
from functools import cache, reduce
from typing import Literal, NamedTuple

import numpy as np
import torch
from torch import Tensor

from kinlearn.equations.dictionary import Dictionary
from kinlearn.equations.evaluation import Fields, Slope, Values, pieces
from kinlearn.equations.functions import MAXWELLIAN
from kinlearn.equations.terms import Field, Rate, Term, rate_name
from kinlearn.grids.grid import Indices
from kinlearn.grids.space import Space
from kinlearn.likelihood.equation_error.projections import OnModes, Projection
from kinlearn.likelihood.equation_error.stepping import Stepping
from kinlearn.likelihood.experiment import Experiment

# For each equation, its columns and then minus its left side, each of shape (time rows, v, tests).
# Equations share the values of a term.
Design = dict[str, list[Tensor]]
# What has been summed over the snapshots, for each part of the rule in time.
Sums = dict[tuple[Slope | Term, int], Tensor]

Kind = Literal["weak", "explicit", "imex"]


class Place(NamedTuple):
    """In the stead of a rule in time: each snapshot is a row, and a piece has these `rows` out of the `total`."""

    rows: slice
    total: int


def stacked(columns: list[Tensor], rows: slice = slice(None)) -> Tensor:
    """Some time rows of one equation's design, of shape (columns + 1, time rows, v, tests)."""
    return torch.stack([column[rows] for column in columns]).double()


def left_part(dictionary: Dictionary, field: str) -> int:
    """The part of a weak rule in time that makes the left side of this field's equation."""
    return 2 * (field in dictionary.second)


def term_part(term: Term) -> int:
    """The part that a term takes. One that is linear in a rate takes that for ∂t."""
    return int(not (term.rates and term.modal))


def _add(sums: Sums, key: tuple[Slope | Term, int], u: Tensor, rule: Tensor | Place) -> None:
    if isinstance(rule, Place):
        if key not in sums:
            sums[key] = u.new_empty(rule.total, *u.shape[1:])
        sums[key][rule.rows] = u
    elif key in sums:
        sums[key].flatten(1).addmm_(rule[key[1]], u.flatten(1).to(rule))
    else:
        sums[key] = (rule[key[1]] @ u.flatten(1).to(rule)).unflatten(1, u.shape[1:])


def _on_modes(observed: Experiment, values: Values, operand: Term) -> Tensor:
    u = values.operand(operand)
    if u.is_complex():
        return u if operand.fields else u * observed.fourier.one
    return observed.fourier.transform(u)


class _Needs:
    """What the columns of a design are made of. `slopes` has, for each operand, its derivatives with their parts of the
    rule in time. A coefficient that varies multiplies the finished term, so such `terms` are needed at every point."""

    def __init__(self, observed: Experiment, columns: Indices, kind: Kind) -> None:
        dictionary, space = observed.dictionary, observed.space
        plain, constants = (0,) * len(space.grid.axes), len(dictionary.entries)
        self.entries = {c: dictionary.entries[dictionary.owner[c]] for c in columns.tolist()}
        if kind == "weak":
            self.parts = {column: term_part(term) for column, (_, term) in self.entries.items()}
            self.lefts = {
                f: (Slope(Field(f), plain), left_part(dictionary, f)) for f in observed.fields
            }
        else:
            stepping, implicit = Stepping(observed), kind == "imex"
            self.parts = {
                c: 1 + (implicit and stepping.is_implicit(e)) for c, e in self.entries.items()
            }
            self.lefts = {f: (Slope(Field(name), plain), 0) for f, name in stepping.stepped.items()}
        self.slopes: dict[Term, dict[tuple[Slope, int], None]] = defaultdict(dict)
        self.terms: set[tuple[Term, int]] = set()
        for key in self.lefts.values():
            self.slopes[key[0].operand][key] = None
        for column, (_, term) in self.entries.items():
            self._need(term, self.parts[column], space, varies=column >= constants)

    def _need(self, term: Term, part: int, space: Space, varies: bool) -> None:
        if varies:
            self.terms.add((term, part))
            return
        for slope in pieces(term, space):
            operand = slope.operand
            self.slopes[Field(operand.of) if isinstance(operand, Rate) and not part else operand][
                slope, part
            ] = None


class _Summing:
    """The `totals` of those over the snapshots. On modes, derivatives only scale the sums, so they wait until the end."""

    def __init__(
        self, observed: Experiment, tests: Projection, needs: _Needs, known: Sums | None
    ) -> None:
        self._observed, self._tests, self._needs, self._known = observed, tests, needs, known
        self.totals: Sums = {}
        self._spectra: Sums = dict(known or {})
        self._done = set(self._spectra)
        self.missing = {
            operand: keys
            for operand, keys in needs.slopes.items()
            if any((operand, part) not in self._done for _, part in keys)
        }

    def add(self, fields: Fields, rule: Tensor | Place) -> None:
        space, observed = self._observed.space, self._observed
        values = Values(space, fields)
        smoothed = cache(lambda: Values(space, observed.smoothed(fields)))
        for operand, keys in self.missing.items():
            source = smoothed() if MAXWELLIAN in operand.operators else values
            if isinstance(self._tests, OnModes):
                modes = torch.view_as_real(_on_modes(observed, source, operand))
                for place in {(operand, part) for _, part in keys} - self._done:
                    _add(self._spectra, place, modes, rule)
                continue
            tested = self._tests(source.operand(operand))
            for slope, part in keys:
                _add(self.totals, (slope, part), tested(slope.orders, slope.wind), rule)
        undifferentiated = Values(space, {rate_name(name): u for name, u in fields.items()})
        for term, part in self._needs.terms:
            _add(self.totals, (term, part), (values if part else undifferentiated)(term), rule)

    def differentiate_modes(self) -> None:
        for operand, keys in self._needs.slopes.items() if isinstance(self._tests, OnModes) else ():
            for part in {part for _, part in keys}:
                spectrum = self._spectra.pop((operand, part))
                plain = not (operand.order or operand.operators or operand.derived)
                if self._known is not None and plain:
                    self._known[operand, part] = spectrum
                tested = self._tests(torch.view_as_complex(spectrum))
                self.totals |= {
                    (s, part): tested(s.orders, s.wind) for s, own in keys if own == part
                }


def design(
    observed: Experiment,
    tests: Projection,
    snapshots: Iterable[tuple[Fields, Tensor | Place]],
    columns: Indices,
    kind: Kind = "weak",
    known: Sums | None = None,
) -> Design:
    """`snapshots` yields pieces of the record, each with the rule's weights on it. For linear terms on
    modes, they may be given as their spectra.

    The weights have shape (parts, time rows, snapshots): those of ∂t, and those of the terms. A rule of the
    `kind` "imex" has a third part for the implicit terms, and a weak one for ∂tt. The design has their
    precision. `known` has the sums on modes from earlier designs with these snapshots and weights, and gains those
    that no stencil changes.
    """
    space, dictionary, needs = observed.space, observed.dictionary, _Needs(observed, columns, kind)
    sums = _Summing(observed, tests, needs, known)
    for fields, rule in snapshots if sums.missing or needs.terms else ():
        sums.add(fields, rule)
    sums.differentiate_modes()
    shapes = dictionary.shapes(space.grid.x) if needs.terms else np.zeros(0)

    @cache
    def constant(term: Term, part: int) -> Tensor:
        parts = pieces(term, space).items()
        return reduce(torch.add, (mixing(sums.totals[slope, part]) for slope, mixing in parts))

    def finished(column: int) -> Tensor:
        term, part = needs.entries[column][1], needs.parts[column]
        if column < len(dictionary.entries):
            return constant(term, part)
        shape = space.tensor(space.grid.along_x(shapes[column]))
        return tests(shape * sums.totals[term, part])((0,) * len(space.grid.axes), 0)

    found = {}
    for field, key in needs.lefts.items():
        left = -sums.totals[key]
        own = [
            finished(c).expand_as(left)
            for c, (target, _) in needs.entries.items()
            if target == field
        ]
        found[field] = [tests.in_velocity(column) for column in (*own, left)]
    return {field: found[field] for field in observed.fields}
