"""A stated form: right-hand sides whose coefficients are functions c(p) of named parameters."""

import re
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from math import prod

import numpy as np
from scipy.linalg import qr

from kinlearn.equations.algebra import Algebra, replaced
from kinlearn.equations.arithmetic import Number, Parameter, Sum
from kinlearn.equations.conditions import config_key
from kinlearn.equations.dictionary import Ties
from kinlearn.equations.equation import Entry
from kinlearn.equations.multiplication import Multiplication
from kinlearn.equations.parser import Vocabulary, parse_form, pointing
from kinlearn.equations.splines import Spline, shape_of
from kinlearn.equations.terms import Imaginary, Term
from kinlearn.equations.unknown import UnknownFunction, is_linear_in_functions, unknown_in
from kinlearn.errors import require
from kinlearn.grids.grid import Array, Grid

# From all the places in which an unknown function stands to the splines of its arguments.
Splines = Callable[[Sequence[UnknownFunction]], tuple[Spline, ...]]

MAX_PARAMETERS, MAX_FUNCTIONS = 40, 8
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


def _functions(tree: Term) -> list[UnknownFunction]:
    return [node for node in tree.nodes if isinstance(node, UnknownFunction)]


class Form:
    """The vector p has a real number for each parameter. A complex one has two, its real and its
    imaginary part; `labels` has its name for both. After those, p has the `weights` of each unknown function's `splines`.

    `complete` are the fields whose equations have no `...`. `inner` marks the parameters that stand inside
    a term, as K does in u/(K + u).
    """

    def __init__(
        self,
        texts: Mapping[str, str],
        names: Vocabulary,
        algebra: Algebra,
        grid: Grid,
        splines: Splines | None = None,
    ) -> None:
        """Without `splines`, it can have no unknown function."""
        names = replace(names, functions={} if splines else None)
        parsed = {
            field: parse_form(config_key(field), text, names, grid.in_parts, grid.kinetic)
            for field, text in texts.items()
        }
        self.trees = {field: tree for field, (tree, _) in parsed.items()}
        self.complete = frozenset(field for field, (_, more) in parsed.items() if not more)
        self.texts, self.algebra, self._in_parts = dict(texts), algebra, grid.in_parts
        counts = Counter(p.label for tree in self.trees.values() for p in _parameters(tree))
        require(len(counts) <= MAX_PARAMETERS, f"The form has over {MAX_PARAMETERS} parameters.")
        for field, text in texts.items():
            self._check(field, text, names, grid, counts)
        self.labels = list(counts)
        places = self._places_of_functions()
        self.functions = {label: own[0] for label, own in places.items()}
        self.splines = {label: splines(own) for label, own in places.items()} if splines else {}
        self._members: dict[Term, list[Term]] = {}
        self._multiplied = lru_cache(maxsize=8)(self._multiplied_out)
        point = self.generic(np.random.default_rng(0))
        inner = [
            self.stated(point * (1 + _INNER_STEP * unit)).keys() != self.stated(point).keys()
            for unit in np.eye(len(counts), len(point))
        ]
        if grid.in_parts and not self._has_imaginary_number:
            self.labels += [
                label for label, inside in zip(counts, inner, strict=True) if not inside
            ]
        self.inner = np.pad(np.array(inner, dtype=bool), (0, self.size - len(inner)))

    def _places_of_functions(self) -> dict[str, list[UnknownFunction]]:
        found: dict[str, list[UnknownFunction]] = {}
        for field, tree in self.trees.items():
            for node in _functions(tree):
                first = found.setdefault(node.label, [node])[0]
                faults = {
                    "is also a parameter": node.label in self.labels,
                    f"was {first.name} before": len(node.arguments) != len(first.arguments),
                    "has one argument twice": len(set(node.arguments)) < len(node.arguments),
                }
                for fault in filter(faults.get, faults):
                    text = self.texts[field]
                    raise pointing(config_key(field), text, node.position, f"{node.label} {fault}")
                found[node.label].append(node)
        require(
            len(found) <= MAX_FUNCTIONS, f"The form has over {MAX_FUNCTIONS} unknown functions."
        )
        return found

    @property
    def owners(self) -> list[str]:
        """For each element of p, the name of its parameter or its function."""
        counts = {label: prod(shape_of(splines)) for label, splines in self.splines.items()}
        return [*self.labels, *Counter(counts).elements()]

    @property
    def size(self) -> int:
        return len(self.owners)

    def weights(self, label: str) -> slice:
        """Their place in p."""
        first = self.owners.index(label)
        return slice(first, first + prod(shape_of(self.splines[label])))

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
                known = ", ".join(names.all_fields)
                raise pointing(
                    key, text, lone[-1].position, f"{lone[-1].label} is none of the fields {known}"
                )

    def values(self, p: Array) -> dict[str, complex]:
        found: dict[str, complex] = {}
        for label, value in zip(self.labels, p.tolist(), strict=False):
            found[label] = found[label] + 1j * value if label in found else value
        return found

    def _multiplied_out(self, *parameters: float) -> dict[Entry, float]:
        found: dict[Entry, float] = {}
        values = self.values(np.array(parameters))
        for field, tree in self.trees.items():
            for term, c in Multiplication(config_key(field), self.algebra, values)(tree).items():
                require(
                    is_linear_in_functions(term),
                    f"{config_key(field)}: a term may have one unknown function, as a factor, and {term.name} does not. "
                    "Give a name to the whole factor, as in k(u) for 1/m(u) or a(x,t) for b(x)*c(t).",
                )
                found[field, term] = c.real
                found |= {(field, Imaginary(term)): c.imag} if self._in_parts else {}
        return found

    def stated(self, p: Array) -> dict[Entry, float]:
        """The coefficient of each term, with the unknown functions in them. One that is not defined at p is NaN."""
        return self._multiplied(*p[: len(self.labels)])

    def at(self, p: Array) -> dict[Entry, float]:
        """The same with a term for each of a function's B-splines."""
        found: dict[Entry, float] = {}
        for (field, term), c in self.stated(p).items():
            if not (node := unknown_in(term)):
                found[field, term] = c
                continue
            if term not in self._members:
                members = node.members(self.splines[node.label])
                self._members[term] = [replaced(term, {node: one}) for one in members]
            entries = ((field, member) for member in self._members[term])
            found |= zip(entries, (c * p[self.weights(node.label)]).tolist(), strict=True)
        return found

    def generic(self, random: np.random.Generator, like: Array | None = None) -> Array:
        """Random parameters at which the form is defined, of the sizes of `like` or near 1."""
        sizes = np.ones(self.size) if like is None else np.where(like, like, 1)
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
