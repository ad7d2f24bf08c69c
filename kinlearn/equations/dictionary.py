"""The candidate terms of a fit, and the vector θ that holds their coefficients."""

import dataclasses
from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.polynomial import legendre
from scipy.linalg import null_space

from kinlearn.equations.equation import Coefficient, Entry, Equation
from kinlearn.equations.terms import Term
from kinlearn.equations.unknown import BSpline, families
from kinlearn.grids.grid import Array, Indices

# Indices of groups of θ.
Support = frozenset[int]


@dataclass(frozen=True)
class PiecewiseBasis:
    """The piecewise polynomials of zero mean on [start, end], in equal pieces.

    They may jump between pieces, as in the paper, unless `smooth`.
    """

    start: float
    end: float
    pieces: int
    degree: int
    smooth: bool = False

    @cached_property
    def _jumps(self) -> Array:
        """The jump of each derivative below `degree` at each joint, from Legendre coefficients."""
        modes = np.eye(self.degree + 1)
        left, right = (
            np.array([legendre.legval(side, legendre.legder(modes, n)) for n in range(self.degree)])
            for side in (1, -1)
        )
        before, after = (
            np.eye(self.pieces - 1, self.pieces),
            np.eye(self.pieces - 1, self.pieces, 1),
        )
        return np.kron(after, right) - np.kron(before, left)

    @cached_property
    def _span(self) -> Array:
        mean = np.tile(np.eye(1, self.degree + 1), self.pieces)
        return null_space(np.vstack([mean, self._jumps]) if self.smooth else mean)

    @property
    def size(self) -> int:
        return self._span.shape[1]

    @property
    def jumps(self) -> Array:
        """What the continuity penalty measures, of shape (joints · degree, size)."""
        return self._jumps @ self._span

    @property
    def end_bends(self) -> Array:
        """The derivatives from the second at both ends, which a natural spline lacks."""
        modes, first = np.eye(self.degree + 1), np.eye(self.pieces)
        rows = [
            np.kron(first[piece], legendre.legval(side, legendre.legder(modes, n)))
            for piece, side in ((0, -1), (-1, 1))
            for n in range(2, self.degree)
        ]
        return np.reshape(rows, (-1, len(self._span))) @ self._span

    def __call__(self, x: Array) -> Array:
        """The basis functions at x, of shape (size, x)."""
        position = (x - self.start) / (self.end - self.start) * self.pieces
        piece = np.clip(position.astype(int), 0, self.pieces - 1)
        values = np.zeros((len(x), self.pieces, self.degree + 1))
        values[np.arange(len(x)), piece] = legendre.legvander(
            2 * (position - piece) - 1, self.degree
        )
        return (values.reshape(len(x), -1) @ self._span).T


@dataclass(frozen=True, eq=False)
class Ties:
    """The coefficients that a form states, as c = offset + matrix c.

    The matrix is a projection. Its zero columns are the coefficients that are fixed, or follow from others.
    """

    entries: tuple[Entry, ...]
    offset: Array
    matrix: Array


@dataclass(frozen=True, eq=False)
class Dictionary:
    """θ holds one constant for each entry, then the basis weights of each entry in `varying`.

    `sums` maps an entry such as `lap(u)` to its parts, `u_xx` and `u_yy`. A fit holds the one or the
    others. `moments` are the fields that are averages of the others, and `second` those of second
    order in time. The entries of `ties` are in every fit, and those that are `barred` in none. The fields
    in `offset` vary by little of their size, as a temperature in kelvin does. Well beyond its `knees`, an element of θ is
    fitted in its logarithm. The `conditions` at the walls and the start are further equations, which entries may belong to.
    `costs` are those of the entries in a search, where their complexity does not give them.
    """

    entries: tuple[Entry, ...]
    varying: tuple[int, ...] = ()
    basis: PiecewiseBasis | None = None
    sums: Mapping[int, frozenset[int]] = dataclasses.field(default_factory=dict)
    moments: tuple[str, ...] = ()
    second: frozenset[str] = frozenset()
    ties: Ties | None = None
    barred: frozenset[Entry] = frozenset()
    offset: frozenset[str] = frozenset()
    knees: Array | None = None
    conditions: tuple[str, ...] = ()
    steady: bool = False
    costs: Array | None = None

    @cached_property
    def owner(self) -> Indices:
        """The entry that each element of θ belongs to."""
        varying = np.repeat(np.array(self.varying, dtype=int), self.basis.size if self.basis else 0)
        return np.concatenate([np.arange(len(self.entries)), varying])

    @property
    def size(self) -> int:
        return len(self.owner)

    @cached_property
    def modal(self) -> bool:
        """Whether each Fourier mode has a linear system of first order to itself."""
        return all(term.modal for _, term in self.entries) and not (self.varying or self.second)

    @cached_property
    def groups(self) -> list[Indices]:
        """The parts of θ that are kept or dropped together: each constant, then each variation."""
        count = len(self.entries)
        variations = (
            np.split(np.arange(count, self.size), len(self.varying)) if self.varying else []
        )
        return [*np.arange(count)[:, None], *variations]

    @cached_property
    def _entry_of(self) -> list[int]:
        return [*range(len(self.entries)), *self.varying]

    @cached_property
    def stated(self) -> list[int]:
        """The places of the entries of `ties`."""
        return [self.entries.index(entry) for entry in self.ties.entries] if self.ties else []

    @cached_property
    def families(self) -> list[tuple[Entry, BSpline, Indices]]:
        """The terms with an unknown function, each with the places of its B-splines."""
        return list(families(self.entries))

    @cached_property
    def in_family(self) -> Array:
        """Which elements of θ are such weights."""
        found = np.zeros(self.size, dtype=bool)
        for *_, places in self.families:
            found[places] = True
        return found

    @cached_property
    def allowed(self) -> Support:
        return frozenset(g for g in range(len(self.groups)) if self.entry(g) not in self.barred)

    @cached_property
    def plane(self) -> tuple[Array, Array]:
        """The offset and the matrix of `ties`, for all of θ."""
        offset, matrix = np.zeros(self.size), np.eye(self.size)
        if self.ties:
            offset[self.stated] = self.ties.offset
            matrix[np.ix_(self.stated, self.stated)] = self.ties.matrix
        return offset, matrix

    def sharing(self, factors: Mapping[Entry, float]) -> "Dictionary":
        """The same with these entries as multiples of the first, if all are allowed and no form is stated.

        What overlaps a sum among them is barred, as it would split the sum.
        """
        if self.ties or not factors.keys() <= set(self.entries) - self.barred:
            return self
        matrix = np.outer(list(factors.values()), np.eye(len(factors))[0])
        tied = set(map(self.entries.index, factors))
        closed = tied.union(*(self.sums.get(index, ()) for index in tied))
        sums = {whole: parts for whole, parts in self.sums.items() if closed.isdisjoint(parts)}
        barred = {self.entries[index] for index in closed.union(self.sums.keys() - sums) - tied}
        ties = Ties(tuple(factors), np.zeros(len(factors)), matrix)
        return dataclasses.replace(self, ties=ties, sums=sums, barred=self.barred | barred)

    def is_optional(self, field: str, term: Term) -> bool:
        """Whether the term is there because a fit chose it, and not because a form states it."""
        return not self.ties or (field, term) not in self.ties.entries

    def tied(self, theta: Array) -> Array:
        """θ with the coefficients that are fixed, or follow from others, set so."""
        return self.plane[0] + self.plane[1] @ theta if self.ties else theta

    def directions(self, columns: Indices) -> Array:
        """The ways in which θ[columns] may move, as columns."""
        matrix = self.plane[1][np.ix_(columns, columns)]
        return matrix[:, matrix.any(axis=0)]

    def support(self, theta: Array) -> Support:
        """The groups in which θ is not zero, and those that are stated."""
        found = frozenset(g for g, group in enumerate(self.groups) if theta[group].any())
        return found.union(self.stated)

    def where(self, wanted: Callable[[Term], bool]) -> Support:
        """The allowed constants with such a term. A sum stands for its parts."""
        found = {index for index, (_, term) in enumerate(self.entries) if wanted(term)}
        return self.allowed.intersection(found).difference(*self.sums.values())

    def entry(self, group: int) -> Entry:
        return self.entries[self._entry_of[group]]

    def _replaced(self, support: Support, old: Collection[int], new: Collection[int]) -> Support:
        dropped = {group for group in support if self._entry_of[group] in old}
        last = len(self.groups) if max(dropped) >= len(self.entries) else len(self.entries)
        return support - dropped | {group for group in range(last) if self._entry_of[group] in new}

    def _overlaps(self, support: Support) -> Iterator[tuple[int, set[int]]]:
        """Each sum, with the entries of the support that have a part in common with it."""
        present = {self._entry_of[group] for group in support}
        wholes = present & self.sums.keys()
        for whole, parts in self.sums.items():
            if common := present & parts | {other for other in wholes if self.sums[other] & parts}:
                yield whole, common

    def independent(self, support: Support) -> Support:
        """The support with each sum that overlaps another of its entries split into its parts."""
        for whole, common in list(self._overlaps(support)) if self.sums else ():
            if whole in common and len(common) > 1:
                support = self._replaced(support, [whole], self.sums[whole])
        return support

    def regroupings(self, support: Support) -> Iterator[Support]:
        """The supports with one sum split into its parts, or with parts joined into their sum."""
        for whole, common in self._overlaps(support):
            yield self._replaced(support, common, self.sums[whole] if whole in common else [whole])

    def parts(self, support: Support) -> Support:
        """The support with every sum split."""
        return frozenset(part for group in support for part in self.sums.get(group, [group]))

    def columns(self, field: str) -> Indices:
        """The elements of θ in one field's equation."""
        return np.flatnonzero(np.array([target == field for target, _ in self.entries])[self.owner])

    def shapes(self, x: Array) -> Array:
        """The function of x that each element of θ multiplies, of shape (size, x)."""
        variations = [self.basis(x)] * len(self.varying) if self.basis else []
        return np.vstack([np.ones((len(self.entries), len(x))), *variations])

    def profiles(self, theta: Array, x: Array) -> Array:
        """Every coefficient at the points x, of shape (entries, x)."""
        total = np.zeros((len(self.entries), len(x)))
        np.add.at(total, self.owner, theta[:, None] * self.shapes(x))
        return total

    def nearest(self, profiles: Array, x: Array) -> Array:
        """The θ whose profiles at the points x are closest to these."""
        theta, shapes = np.zeros(self.size), self.shapes(x)
        for entry, profile in enumerate(profiles):
            own = self.owner == entry
            theta[own] = np.linalg.lstsq(shapes[own].T, profile)[0]
        return theta

    def theta(self, equation: Equation, x: Array) -> Array:
        """The θ that comes closest to the equation at the points x. Terms that are no entries are left out."""
        known = dict(zip(equation.entries, equation.profiles(x), strict=True))
        theta = self.nearest(np.array([known.get(entry, 0 * x) for entry in self.entries]), x)
        varies = {(field, term) for field, term, value in equation if np.ndim(value)}
        theta[len(self.entries) :] *= [
            self.entries[i] in varies for i in self.owner[len(self.entries) :]
        ]
        return theta

    def equation(self, theta: Array, x: Array) -> Equation:
        """The terms whose coefficients are not zero."""
        terms: dict[str, dict[Term, Coefficient]] = {field: {} for field, _ in self.entries}
        profiles = self.profiles(theta, x) if self.varying else theta[:, None]
        spreads = np.ptp(profiles, axis=1)
        for index in np.flatnonzero(profiles.any(axis=1)):
            (field, term), profile = self.entries[index], profiles[index]
            terms[field][term] = profile if spreads[index] else float(profile[0])
        sides = {field: side for field, side in terms.items() if field not in self.conditions}
        return Equation(sides, x if self.varying else None, self.second, self.steady)
