"""Functions of one coordinate that are a polynomial in each cell, and may jump between cells."""

from dataclasses import dataclass
from functools import cache, cached_property
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre

from kinlearn.grids.grid import Array, gauss_velocities

# Edges closer than this share of the whole length are one.
_SAME = 1e-11
# The Gauss points in each cell.
_POINTS = 8


class Spans(NamedTuple):
    """Bins along an axis. One whose two ends are the same is a point."""

    lower: Array
    upper: Array

    @classmethod
    def around(cls, centres: Array, widths: Array | None) -> "Spans":
        half = 0 if widths is None else widths / 2
        return cls(centres - half, centres + half)

    @property
    def centres(self) -> Array:
        return (self.lower + self.upper) / 2

    @property
    def widths(self) -> Array:
        return self.upper - self.lower

    @property
    def edges(self) -> Array:
        return distinct(np.append(self.lower, self.upper))

    def volumes(self, power: int) -> Array:
        """∫ x^power dx over each, or 1 for a point."""
        return np.where(
            self.widths > 0,
            (self.upper ** (power + 1) - self.lower ** (power + 1)) / (power + 1),
            1,
        )


def distinct(edges: Array) -> Array:
    """In order, and without those that differ by round-off."""
    edges = np.sort(edges)
    return edges[np.diff(edges, prepend=-np.inf) > _SAME * np.ptp(edges)]


def subdivided(edges: Array, parts: int) -> Array:
    return np.interp(np.arange(parts * (len(edges) - 1) + 1) / parts, np.arange(len(edges)), edges)


@cache
def _rule() -> tuple[Array, Array]:
    return gauss_velocities(_POINTS)


@cache
def _polynomials(degree: int) -> tuple[Array, Array]:
    """The Legendre polynomials and their slopes at the Gauss points, of shape (points, degree + 1)."""
    nodes = _rule()[0]
    slopes = legendre.legval(nodes, legendre.legder(np.eye(degree + 1))).T
    return legendre.legvander(nodes, degree), slopes


@dataclass(frozen=True, eq=False)
class Elements:
    """Legendre polynomials up to a `degree` in each cell. Integrals have the weight x^`power`, which is the area of a
    shell."""

    edges: Array
    degree: int
    power: int = 0

    def __len__(self) -> int:
        return len(self.edges) - 1

    @cached_property
    def widths(self) -> Array:
        return np.diff(self.edges)

    @cached_property
    def points(self) -> Array:
        """The Gauss points, of shape (cells, points)."""
        return self.edges[:-1, None] + np.outer(self.widths, _rule()[0] + 1) / 2

    @cached_property
    def weights(self) -> Array:
        return np.outer(self.widths, _rule()[1]) * self.points**self.power

    @cached_property
    def _inverse_mass(self) -> Array:
        values = _polynomials(self.degree)[0]
        return np.linalg.inv(values.T * self.weights[:, None] @ values)

    @cached_property
    def projection(self) -> Array:
        """From values at the Gauss points to the nearest polynomial, of shape (cells, degree + 1, points)."""
        return self._inverse_mass @ _polynomials(self.degree)[0].T * self.weights[:, None]

    @property
    def derivative(self) -> Array:
        """Within each cell, of shape (cells, degree + 1, degree + 1)."""
        return self.projection @ _polynomials(self.degree)[1] * (2 / self.widths)[:, None, None]

    @property
    def over_x(self) -> Array:
        """Division by x, likewise."""
        return self.projection / self.points[:, None] @ _polynomials(self.degree)[0]

    def trace(self, side: int) -> Array:
        """The polynomials' values at the left (-1) or the right (1) end of a cell."""
        return float(side) ** np.arange(self.degree + 1)

    def lift(self, side: int) -> Array:
        """The polynomial that a unit flux through that end adds to each cell, of shape (cells, degree + 1)."""
        areas = (self.edges[:-1] if side < 0 else self.edges[1:]) ** self.power
        return self._inverse_mass @ self.trace(side) * areas[:, None]

    def _values(self, x: Array, cells: Array) -> Array:
        local = 2 * (x - self.edges[cells]) / self.widths[cells] - 1
        return legendre.legvander(local, self.degree)

    def averages(self, spans: Spans) -> Array:
        """The matrix from the coefficients to the mean over each span. The function is 0 beyond its cells, and at an edge
        it has its value from the left."""
        found = np.zeros((len(spans.lower), len(self), self.degree + 1))
        if spans.widths.any():
            lower = np.maximum(spans.lower[:, None], self.edges[:-1])
            upper = np.minimum(spans.upper[:, None], self.edges[1:])
            rows, cells = np.nonzero(upper > lower)
            widths = (upper - lower)[rows, cells]
            x = lower[rows, cells, None] + np.outer(widths, _rule()[0] + 1) / 2
            weights = np.outer(widths / spans.volumes(self.power)[rows], _rule()[1]) * x**self.power
            found[rows, cells] = np.einsum("kq,kqi->ki", weights, self._values(x, cells[:, None]))
        else:
            margin = _SAME * np.ptp(self.edges)
            rows = np.flatnonzero(
                (self.edges[0] - margin <= spans.lower) & (spans.lower <= self.edges[-1] + margin)
            )
            cells = np.searchsorted(self.edges[1:-1], spans.lower[rows] - margin)
            found[rows, cells] = self._values(spans.lower[rows], cells)
        return found.reshape(len(found), -1)
