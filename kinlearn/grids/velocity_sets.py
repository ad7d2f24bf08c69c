"""The velocities that particles can have, with a quadrature and orthonormal test functions on them.

The quadrature is the average ⟨·⟩, so it has the distribution that collisions lead to. Each node stands for
a cell whose share of that distribution is its weight. Velocities have the shape (components, particles).
"""

from abc import ABC, abstractmethod
from dataclasses import replace
from functools import cached_property
from itertools import product
from statistics import NormalDist

import numpy as np
from numpy.polynomial.hermite_e import hermegauss

from kinlearn.grids.grid import Array, Grid, Indices, gauss_velocities

# The highest degree of a test function, by the number of components. Each gives 20 to 40 functions. Hermite
# polynomials of a higher degree are sums over a few fast particles.
_DEGREES = {"even": (23, 6, 4), "gaussian": (11, 6, 4)}
_ON_CIRCLE, _ON_DISC, _ON_SPHERE = 10, 6, 5


class VelocitySet(ABC):
    """`nodes` has the shape (components, nodes). The test functions are ordered by their `degrees`."""

    nodes: Array
    w: Array
    degrees: Indices
    description: str

    @abstractmethod
    def spanning(self, v: Array) -> Array:
        """Functions that are quick to evaluate and span the test functions, of shape (functions, particles)."""

    @abstractmethod
    def cells(self, v: Array) -> Indices:
        """The node that each velocity counts for."""

    @cached_property
    def orthonormal(self) -> Array:
        """The matrix from the spanning functions to the test functions."""
        values = self.spanning(self.nodes)
        return np.linalg.inv(np.linalg.cholesky(values * self.w @ values.T))

    def functions(self, v: Array) -> Array:
        return self.orthonormal @ self.spanning(v)

    def on(self, grid: Grid) -> Grid:
        names = [f"v{axis}" for axis in grid.names] if grid.axes[1:] else ["v"]
        return replace(grid, velocities=dict(zip(names, self.nodes, strict=True)), w=self.w)


class Discrete(VelocitySet):
    """A few velocities. Each is its own test function."""

    def __init__(self, nodes: Array, w: Array) -> None:
        self.nodes, self.w, self.degrees = nodes, w, np.zeros(len(w), dtype=np.intp)
        self.description = f"have {len(w)} values"

    def cells(self, v: Array) -> Indices:
        nodes = self.nodes.astype(v.dtype)
        return np.argmax(v.T @ nodes - np.square(nodes).sum(axis=0) / 2, axis=1)

    def spanning(self, v: Array) -> Array:
        return (self.cells(v) == np.arange(len(self.w))[:, None]).astype(v.dtype)


def _table(u: Array, degree: int, gaussian: bool) -> Array:
    """Hermite's polynomials or Chebyshev's, which need the fewest operations, of shape (degree + 1, particles)."""
    table, factor = np.empty((degree + 1, len(u)), u.dtype), u if gaussian else 2 * u
    table[0], table[1] = 1, u
    for n in range(1, degree):
        np.multiply(factor, table[n], out=table[n + 1])
        table[n + 1] -= n * table[n - 1] if gaussian else table[n - 1]
    return table


class _Polynomials(VelocitySet):
    """Products of polynomials in the components of (v - centre) / radius."""

    def __init__(self, centre: Array, radius: Array, most: list[int], gaussian: bool) -> None:
        """Each component has at most the degree in `most`, and their product at most the first."""
        self._centre, self._radius, self._gaussian = centre[:, None], radius[:, None], gaussian
        exponents = (e for e in product(*(range(n + 1) for n in most)) if sum(e) <= most[0])
        self._exponents = np.array(sorted(exponents, key=sum)).T
        self.degrees = self._exponents.sum(axis=0)

    def _unit(self, v: Array) -> Array:
        return (v - self._centre.astype(v.dtype)) / self._radius.astype(v.dtype)

    def spanning(self, v: Array) -> Array:
        pairs = zip(self._unit(v), self._exponents, strict=True)
        first, *others = (_table(u, n.max(), self._gaussian) for u, n in pairs)
        found = first[self._exponents[0]] if others else first
        for table, exponents in zip(others, self._exponents[1:], strict=True):
            found *= table[exponents]
        return found


class Independent(_Polynomials):
    """Components that are each even within `radius` of the centre, or Gaussian with that standard deviation."""

    def __init__(
        self, centre: Array, radius: Array, gaussian: bool = False, degree: int | None = None
    ) -> None:
        count = len(centre)
        degree = degree or _DEGREES["gaussian" if gaussian else "even"][count - 1]
        super().__init__(centre, radius, [degree] * count, gaussian)
        nodes, w = hermegauss(degree + 1) if gaussian else gauss_velocities(degree + 1)
        shares = np.cumsum(w := w / w.sum())[:-1]
        self._edges = (
            np.array(list(map(NormalDist().inv_cdf, shares))) if gaussian else 2 * shares - 1
        )
        index = np.indices([degree + 1] * count).reshape(count, -1)
        self.nodes, self.w = self._centre + self._radius * nodes[index], w[index].prod(axis=0)
        ranges = (
            f"{c:.4g} ± {r:.4g}" if gaussian else f"[{c - r:.4g}, {c + r:.4g}]"
            for c, r in zip(centre, radius, strict=True)
        )
        self.description = f"are {'Gaussian,' if gaussian else 'even on'} {' × '.join(ranges)}"

    def cells(self, v: Array) -> Indices:
        index = np.searchsorted(self._edges.astype(v.dtype), self._unit(v))
        return (len(self._edges) + 1) ** np.arange(len(v))[::-1] @ index


class Directions(_Polynomials):
    """One speed, on a circle or a `sphere`. With two components, the sphere is seen from above."""

    def __init__(self, speed: float, count: int, sphere: bool, degree: int | None = None) -> None:
        disc = sphere and count == 2
        degree = degree or (_ON_DISC if disc else _ON_SPHERE if sphere else _ON_CIRCLE)
        most = [degree] * (count - 1) + [
            degree if disc else 1
        ]  # the last square follows from the others
        super().__init__(np.zeros(count), np.full(count, speed), most, False)
        z, w = gauss_velocities(degree + 1 + disc if sphere else 1)
        z, w = (z[z > 0], 2 * w[z > 0]) if disc else (z, w)
        self._angles, self._edges = 2 * degree + 2, (2 - disc) * np.cumsum(w)[:-1] - (not disc)
        turns = np.outer(
            np.sqrt(1 - z**2), np.exp(2j * np.pi * (np.arange(self._angles) + 0.5) / self._angles)
        )
        rows = turns.real, turns.imag, np.outer(z, np.ones(self._angles))
        self.nodes = speed * np.reshape(rows[:count], (count, -1))
        self.w = w.repeat(self._angles) / self._angles
        self.description = f"lie on a {'sphere' if sphere else 'circle'} of radius {speed:.4g}"

    def cells(self, v: Array) -> Indices:
        u = self._unit(v)
        turn = np.floor(np.arctan2(u[1], u[0]) * (self._angles / (2 * np.pi))).astype(np.intp)
        z = u[2] if len(u) > 2 else np.sqrt(np.maximum(1 - np.square(u).sum(axis=0), 0))
        return np.searchsorted(self._edges, z) * self._angles + turn % self._angles
