"""The candidate terms of a fit, and the vector θ that holds their coefficients."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.polynomial import legendre

from kinlearn.equation import Coefficient, Entry, Equation
from kinlearn.grid import Array, Indices
from kinlearn.operators.terms import Term


def _null_space(matrix: Array) -> Array:
    return np.linalg.svd(matrix)[2][len(matrix) :].T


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
        return _null_space(np.vstack([mean, self._jumps]) if self.smooth else mean)

    @property
    def size(self) -> int:
        return self._span.shape[1]

    @property
    def jumps(self) -> Array:
        """What the continuity penalty measures, of shape (joints · degree, size)."""
        return self._jumps @ self._span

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
class Dictionary:
    """θ holds one constant for each entry, then the basis weights of each entry in `varying`."""

    entries: tuple[Entry, ...]
    varying: tuple[int, ...] = ()
    basis: PiecewiseBasis | None = None

    @cached_property
    def owner(self) -> Indices:
        """The entry that each element of θ belongs to."""
        varying = np.repeat(np.array(self.varying, dtype=int), self.basis.size if self.basis else 0)
        return np.concatenate([np.arange(len(self.entries)), varying])

    @property
    def size(self) -> int:
        return len(self.owner)

    @cached_property
    def groups(self) -> list[Indices]:
        """The parts of θ that are kept or dropped together: each constant, then each variation."""
        count = len(self.entries)
        variations = (
            np.split(np.arange(count, self.size), len(self.varying)) if self.varying else []
        )
        return [*np.arange(count)[:, None], *variations]

    def support(self, theta: Array) -> frozenset[int]:
        """The groups in which θ is not zero."""
        return frozenset(g for g, group in enumerate(self.groups) if theta[group].any())

    def entry(self, group: int) -> Entry:
        return self.entries[self.owner[self.groups[group][0]]]

    def columns(self, field: str) -> Indices:
        """The elements of θ in one field's equation."""
        return np.flatnonzero([self.entries[owner][0] == field for owner in self.owner])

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

    def equation(self, theta: Array, x: Array) -> Equation:
        """The terms whose coefficients are not zero."""
        terms: dict[str, dict[Term, Coefficient]] = {field: {} for field, _ in self.entries}
        for (field, term), profile in zip(self.entries, self.profiles(theta, x), strict=True):
            if profile.any():
                terms[field][term] = profile if np.ptp(profile) else float(profile[0])
        return Equation(terms, x if self.varying else None)
