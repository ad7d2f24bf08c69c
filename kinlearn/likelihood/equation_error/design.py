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
from kinlearn.likelihood.equation_error.projections import OnModes, Projection
from kinlearn.likelihood.equation_error.stepping import Stepping
from kinlearn.likelihood.experiment import Experiment

# For each equation, its columns and then minus its left side, each of shape (time rows, v, tests).
# Equations share the values of a term.
Design = dict[str, list[Tensor]]
# What has been summed over the snapshots, for each part of the rule in time.
Sums = dict[tuple[Slope | Term, int], Tensor]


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


def design(
    observed: Experiment,
    tests: Projection,
    snapshots: Iterable[tuple[Fields, Tensor | Place]],
    columns: Indices,
    kind: Literal["weak", "explicit", "imex"] = "weak",
    known: Sums | None = None,
) -> Design:
    """`snapshots` yields pieces of the record, each with the rule's weights on it. For linear terms on
    modes, they may be given as their spectra.

    The weights have shape (parts, time rows, snapshots): those of ∂t, and those of the terms. A rule of the
    `kind` "imex" has a third part for the implicit terms, and a weak one for ∂tt. The design has their
    precision. `known` has the sums on modes from earlier designs with these snapshots and weights, and gains those
    that no stencil changes.
    """
    space, dictionary, layout = observed.space, observed.dictionary, observed.layout
    plain, constants = (0,) * len(space.grid.axes), len(dictionary.entries)
    entries = {column: dictionary.entries[dictionary.owner[column]] for column in columns.tolist()}
    if kind == "weak":
        part_of = {column: term_part(term) for column, (_, term) in entries.items()}
        lefts = {
            field: (Slope(Field(field), plain), left_part(dictionary, field))
            for field in layout.rows
        }
    else:
        stepping = Stepping(observed)
        part_of = {
            c: 1 + (kind == "imex" and stepping.is_implicit(entry)) for c, entry in entries.items()
        }
        lefts = {field: (Slope(Field(name), plain), 0) for field, name in stepping.stepped.items()}
    needed: dict[Term, dict[tuple[Slope, int], None]] = defaultdict(dict)
    for key in lefts.values():
        needed[key[0].operand][key] = None
    for column, (_, term) in entries.items():
        for slope in pieces(term, space) if column < constants else ():
            operand = slope.operand
            if isinstance(operand, Rate) and not part_of[column]:
                operand = Field(operand.of)
            needed[operand][slope, part_of[column]] = None
    # A coefficient that varies multiplies the finished term, so that term is needed at every point.
    whole = {(entries[column][1], part_of[column]) for column in entries if column >= constants}
    has_maxwellian = any(MAXWELLIAN in operand.operators for operand in needed)
    on_modes = isinstance(tests, OnModes)
    totals: Sums = {}
    spectra: Sums = dict(known or {})
    missing = {
        o: keys for o, keys in needed.items() if any((o, part) not in spectra for _, part in keys)
    }
    done = set(spectra)

    for fields, rule in snapshots if missing or whole else ():
        values = Values(space, fields)
        smoothed = Values(space, observed.smoothed(fields)) if has_maxwellian else values
        undifferentiated = Values(space, {rate_name(name): u for name, u in fields.items()})
        for operand, keys in missing.items():
            source = smoothed if MAXWELLIAN in operand.operators else values
            if on_modes:  # derivatives only scale the modes, so they can wait until the end
                modes = torch.view_as_real(_on_modes(observed, source, operand))
                for place in {(operand, part) for _, part in keys} - done:
                    _add(spectra, place, modes, rule)
                continue
            u = source.operand(operand)
            tested = tests(u)
            for slope, part in keys:
                _add(totals, (slope, part), tested(slope.orders, slope.wind), rule)
        for term, part in whole:
            _add(totals, (term, part), (values if part else undifferentiated)(term), rule)

    for operand, keys in needed.items() if on_modes else ():
        for part in {part for _, part in keys}:
            if known is not None and not operand.order and not operand.operators:
                known[operand, part] = spectra[operand, part]
            tested = tests(torch.view_as_complex(spectra.pop((operand, part))))
            totals |= {(s, part): tested(s.orders, s.wind) for s, own in keys if own == part}
    shapes = dictionary.shapes(space.grid.x) if whole else np.zeros(0)

    @cache
    def constant(term: Term, part: int) -> Tensor:
        parts = pieces(term, space).items()
        return reduce(torch.add, (mixing(totals[slope, part]) for slope, mixing in parts))

    def finished(column: int) -> Tensor:
        term, part = entries[column][1], part_of[column]
        if column < constants:
            return constant(term, part)
        return tests(space.tensor(space.grid.along_x(shapes[column])) * totals[term, part])(
            plain, 0
        )

    found = {}
    for field in layout.rows:
        left = -totals[lefts[field]]
        own = [finished(c).expand_as(left) for c in entries if entries[c][0] == field]
        found[field] = [tests.in_velocity(column) for column in (*own, left)]
    return found
