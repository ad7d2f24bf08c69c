"""A stated form: right-hand sides whose coefficients are functions c(p) of named parameters."""

import re
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import qr

from kinlearn.equations.algebra import Algebra
from kinlearn.equations.arithmetic import Number, Parameter, Sum
from kinlearn.equations.conditions import config_key
from kinlearn.equations.dictionary import Ties
from kinlearn.equations.equation import Entry
from kinlearn.equations.multiplication import Multiplication
from kinlearn.equations.parser import Vocabulary, parse_form, pointing
from kinlearn.equations.terms import Imaginary, Term
from kinlearn.errors import require
from kinlearn.grids.grid import Array, Grid

MAX_PARAMETERS = 40
# Relative steps of central differences: by a parameter inside a term, whose name holds few digits, and by any other.
_INNER_STEP, _STEP = 1e-3, 1e-6
# Directions in which the coefficients move less than this, relative to the most, are round-off.
_FLAT, _FLAT_SLOPES = 1e-10, 1e-7
_MOST_DRAWS = 20


def _summands(tree: Term) -> list[Term]:
    return (
        [s for part in tree.summands for s in _summands(part)] if isinstance(tree, Sum) else [tree]
    )


def _parameters(tree: Term) -> list[Parameter]:
    return [node for node in tree.nodes if isinstance(node, Parameter)]


class Form:
    """The vector p has a real number for each parameter. A complex one has two, its real and its
    imaginary part; `labels` has its name for both.

    `complete` are the fields whose equations have no `...`. `inner` marks the parameters that stand inside
    a term, as K does in u/(K + u).
    """

    def __init__(
        self, texts: Mapping[str, str], names: Vocabulary, algebra: Algebra, grid: Grid
    ) -> None:
        parsed = {
            field: parse_form(config_key(field), text, names, grid.in_parts, grid.kinetic)
            for field, text in texts.items()
        }
        self.trees = {field: tree for field, (tree, _) in parsed.items()}
        self.complete = frozenset(field for field, (_, more) in parsed.items() if not more)
        self._algebra, self._in_parts = algebra, grid.in_parts
        counts = Counter(p.label for tree in self.trees.values() for p in _parameters(tree))
        require(len(counts) <= MAX_PARAMETERS, f"The form has over {MAX_PARAMETERS} parameters.")
        for field, text in texts.items():
            self._check(field, text, names, grid, counts)
        self.labels = list(counts)
        point = self.generic(np.random.default_rng(0))
        inner = [
            self.at(point * (1 + _INNER_STEP * unit)).keys() != self.at(point).keys()
            for unit in np.eye(len(point))
        ]
        if grid.in_parts and not self._has_imaginary_number:
            self.labels += [
                label for label, inside in zip(counts, inner, strict=True) if not inside
            ]
        self.inner = np.pad(np.array(inner, dtype=bool), (0, len(self.labels) - len(inner)))

    @property
    def _has_imaginary_number(self) -> bool:
        return any(
            isinstance(n, Number) and n.value.imag for t in self.trees.values() for n in t.nodes
        )

    def _check(
        self, field: str, text: str, names: Vocabulary, grid: Grid, counts: Counter[str]
    ) -> None:
        key, tree = config_key(field), self.trees[field]
        require(
            grid.kinetic or not tree.needs_velocities,
            f"{key} needs velocities, and the data has none.",
        )
        require(
            grid.in_parts or not self._has_imaginary_number,
            f"{key} has an imaginary number, and the data is real.",
        )
        # With no field, a derivative's name is no parameter's, and nothing could tell two parameters apart.
        for summand in _summands(tree):
            lone = [p for p in _parameters(summand) if counts[p.label] == 1]
            if not summand.fields and (lone[1:] or (lone and re.search("_[xyz]$", lone[0].label))):
                known = ", ".join([*names.fields, *names.given])
                raise pointing(
                    key, text, lone[-1].position, f"{lone[-1].label} is none of the fields {known}"
                )

    def values(self, p: Array) -> dict[str, complex]:
        found: dict[str, complex] = {}
        for label, value in zip(self.labels, p.tolist(), strict=True):
            found[label] = found[label] + 1j * value if label in found else value
        return found

    def at(self, p: Array) -> dict[Entry, float]:
        """The coefficient of each term. One that is not defined at p is NaN."""
        found: dict[Entry, float] = {}
        for field, tree in self.trees.items():
            for term, c in Multiplication(config_key(field), self._algebra, self.values(p))(
                tree
            ).items():
                found[field, term] = c.real
                found |= {(field, Imaginary(term)): c.imag} if self._in_parts else {}
        return found

    def generic(self, random: np.random.Generator, like: Array | None = None) -> Array:
        """Random parameters at which the form is defined, of the sizes of `like` or near 1."""
        sizes = np.ones(len(self.labels)) if like is None else np.where(like, like, 1)
        for spread in np.geomspace(0.5, 10, _MOST_DRAWS):
            p = sizes * np.exp(spread * random.uniform(-1, 1, len(sizes)))
            p *= random.choice([-1, 1], len(p)) if spread > 2 else 1
            if np.isfinite(list(self.at(p).values())).all():
                break
        require(
            np.isfinite(list(self.at(p).values())).all(),
            "The form has a coefficient that is not finite.",
        )
        return p


def _ties(entries: tuple[Entry, ...], point: Array, moves: Array, flat: float) -> Ties:
    """The plane through a point that the columns of `moves` span."""
    sizes = np.abs(moves).max(axis=1, initial=0)
    sizes *= sizes > flat * 1e-3 * np.abs(point)
    scaled = moves * np.divide(1, sizes, where=sizes > 0, out=0 * sizes)[:, None]
    matrix = np.zeros((len(point), len(point)))
    if sizes.any():
        vectors, singular, _ = np.linalg.svd(scaled, full_matrices=False)
        vectors = vectors[:, singular > flat * singular[0]]
        pivots = qr(vectors.T, pivoting=True)[2][: vectors.shape[1]]
        weights = vectors @ np.linalg.inv(vectors[pivots])
        matrix[:, pivots] = weights * (np.abs(weights) > flat) * sizes[:, None] / sizes[pivots]
        matrix[pivots] = np.eye(len(point))[pivots]
    offset = point - matrix @ point
    offset *= np.abs(offset) > flat * (np.abs(matrix) @ np.abs(point))
    kept = (offset != 0) | matrix.any(axis=1)
    return Ties(
        tuple(e for e, k in zip(entries, kept, strict=True) if k),
        offset[kept],
        matrix[np.ix_(kept, kept)],
    )


@dataclass(frozen=True, eq=False)
class Chart:
    """c(p) over one list of entries, which takes the inner parameters to first order around `centre`.

    The derivative by such a parameter is a difference of two further terms, the `helpers`.
    """

    form: Form
    centre: Array

    def _coefficients(self, p: Array) -> dict[Entry, float]:
        base = np.where(self.form.inner, self.centre, p)
        found = self.form.at(base)
        for index in np.flatnonzero(self.form.inner):
            step = _INNER_STEP * self.centre[index] * np.eye(len(p))[index]
            for sign in 1, -1:
                for entry, c in self.form.at(base + sign * step).items():
                    found[entry] = found.get(entry, 0) + sign * c * (p - base)[index] / (
                        2 * step[index]
                    )
        return found

    @cached_property
    def entries(self) -> tuple[Entry, ...]:
        return tuple(self._coefficients(self.centre))

    @property
    def helpers(self) -> list[Entry]:
        own = self.form.at(self.centre)
        return [entry for entry in self.entries if entry not in own]

    def __call__(self, p: Array) -> Array:
        found = self._coefficients(p)
        return np.array([found.get(entry, 0.0) for entry in self.entries])

    def slopes(self, p: Array) -> Array:
        """∂c/∂p, of shape (entries, parameters)."""
        steps = _STEP * np.where(p, np.abs(p), 1)
        columns = [(self(p + step) - self(p - step)) / (2 * step.sum()) for step in np.diag(steps)]
        return np.reshape(columns, (len(p), len(self.entries))).T

    def hull(self) -> Ties:
        """The smallest plane that holds c(p) for all p."""
        random, count = np.random.default_rng(1), (len(self.entries) + 2) * bool(len(self.centre))
        point = self(self.centre)
        moves = [self(self.form.generic(random, self.centre)) - point for _ in range(count)]
        return _ties(self.entries, point, np.reshape(moves, (count, len(point))).T, _FLAT)

    def tangent(self, fixed: bool = False) -> Ties:
        """The plane that touches c(p) at the centre or, if `fixed`, that point alone."""
        moves = self.slopes(self.centre) * np.where(self.centre, self.centre, 1) * (not fixed)
        return _ties(self.entries, self(self.centre), moves, _FLAT_SLOPES)
