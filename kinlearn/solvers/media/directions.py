"""Discrete ordinates: the directions of flight, as a few beams that each have one cosine μ with the axis."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache
from typing import NamedTuple

import numpy as np
import scipy
from numpy.polynomial import legendre

from kinlearn.equations.medium import LAW
from kinlearn.grids.grid import Array, gauss_velocities

_DEGREES = np.arange(1 + len(LAW))
WHOLE = np.array([-1.0, 1.0])
# In a sphere: the beams in each range of μ, and the power by which the ranges' angles narrow.
_IN_A_RANGE, _NARROWING = 4, 1.4


class _Ranges(NamedTuple):
    """A function of an angle or a cosine, by its values at `each` Gauss nodes between each two `edges`."""

    edges: Array
    each: int

    @property
    def rule(self) -> tuple[Array, Array]:
        """The nodes, and weights that sum to 1."""
        (nodes, weights), widths = gauss_velocities(self.each), np.diff(self.edges)
        points = self.edges[:-1, None] + np.outer(widths, nodes + 1) / 2
        return points.ravel(), np.outer(widths / widths.sum(), weights).ravel()

    @property
    def _lagrange(self) -> Array:
        return np.linalg.inv(legendre.legvander(gauss_velocities(self.each)[0], self.each - 1))

    def at(self, points: Array) -> Array:
        """The matrix to its values at these points."""
        ranges = np.searchsorted(self.edges[1:-1], points)
        local = 2 * (points - self.edges[ranges]) / np.diff(self.edges)[ranges] - 1
        found = np.zeros((len(points), len(self.edges) - 1, self.each))
        found[np.arange(len(points)), ranges] = (
            legendre.legvander(local, self.each - 1) @ self._lagrange
        )
        return found.reshape(len(points), -1)

    def drift(self, rate: Callable[[Array], Array]) -> Array:
        """The derivative times a rate that is never negative. So each range takes its inflow from the one before."""
        (nodes, weights), widths = gauss_velocities(self.each), np.diff(self.edges)
        slopes = legendre.legval(nodes, legendre.legder(self._lagrange)).T
        first, last = legendre.legval([-1, 1], self._lagrange).T
        inflow = rate(self.edges[:-1]) / widths
        found = rate(self.rule[0])[:, None] * np.kron(np.diag(2 / widths), slopes)
        found += np.kron(np.diag(inflow), np.outer(first / weights, first))
        return np.asarray(found - np.kron(np.diag(inflow[1:], -1), np.outer(first / weights, last)))


@dataclass(frozen=True, eq=False)
class Directions:
    """A distribution is a vector y with ⟨f²⟩ = y·y, in which `isotropic` stands for f = 1.

    Flight is Ω·∇f = μ ∂r y + `bending` y / r. `harmonics` has the projection on the spherical harmonics of each degree, and
    `mirror` reverses μ. Between the beams, f is one polynomial in μ from each of the `edges` to the next.
    """

    mu: Array
    isotropic: Array
    harmonics: Array
    bending: Array
    mirror: Array
    edges: Array

    def at(self, mu: Array) -> Array:
        """The matrix from y to f at these cosines, in a slab or a sphere."""
        return _Ranges(self.edges, len(self.mu) // (len(self.edges) - 1)).at(mu) / self.isotropic

    def averaged(self, lower: Array, upper: Array) -> Array:
        """Likewise, to the mean of f over each of these bins."""
        nodes, weights = gauss_velocities(len(self.mu) // 2)
        starts, ends = (
            np.clip(self.edges[own], lower[:, None], upper[:, None])
            for own in (slice(-1), slice(1, None))
        )
        mu = starts[..., None] + np.multiply.outer(ends - starts, nodes + 1) / 2
        shares = np.multiply.outer((ends - starts) / (upper - lower)[:, None], weights)
        return np.asarray(
            np.einsum("brq,brqi->bi", shares, self.at(mu.ravel()).reshape(*mu.shape, -1))
        )


def in_slab(mu: Array, weights: Array, edges: Array = WHOLE) -> Directions:
    """With the beams of any quadrature."""
    root = np.sqrt(weights)
    functions = (
        np.sqrt(2 * _DEGREES + 1)[:, None]
        * scipy.special.eval_legendre(_DEGREES[:, None], mu)
        * root
    )
    opposite = np.abs(mu[:, None] + mu).argmin(axis=1)
    harmonics = functions[:, :, None] * functions[:, None]
    return Directions(
        mu, root, harmonics, np.zeros((len(mu), len(mu))), np.eye(len(mu))[opposite], edges
    )


def _double_gauss(count: int) -> Directions:
    """A rule on each side of μ = 0, since f jumps there at a wall."""
    ranges = _Ranges(np.array([-1.0, 0, 1]), count // 2)
    return in_slab(*ranges.rule, ranges.edges)


def _on_beams(matrix: Array, beams: Directions) -> Array:
    """From a matrix on the values of f to one on y."""
    return np.asarray(beams.isotropic[:, None] * matrix / beams.isotropic)


def in_sphere(edges: Array, count: int) -> Directions:
    """With `count` Gauss nodes between each two edges in μ. The bending is (1 - μ²) ∂μ."""
    ranges = _Ranges(edges, count)
    flat = in_slab(*ranges.rule, edges)
    bending = _on_beams(ranges.drift(lambda mu: 1 - mu**2), flat)
    return replace(flat, bending=bending, mirror=_mirror(flat) if edges[2:].size else flat.mirror)


def _mirror(beams: Directions) -> Array:
    """For ranges that are not symmetric. It is the projection that keeps the current."""
    edges = np.union1d(beams.edges, -beams.edges)
    nodes, weights = gauss_velocities(len(beams.mu) // (len(beams.edges) - 1))
    mu = (edges[:-1, None] + np.outer(np.diff(edges), nodes + 1) / 2).ravel()
    currents = np.abs(mu) * np.outer(np.diff(edges) / 2, weights).ravel()
    return np.asarray(beams.at(mu).T * currents @ beams.at(-mu) / np.abs(beams.mu)[:, None])


def _sphere(count: int) -> Directions:
    """Far from a small source, particles fly nearly along the radius. So the ranges narrow towards μ = 1."""
    ranges = count // _IN_A_RANGE
    inward = max(ranges // 3, 1)
    outward = np.cos(np.pi / 2 * np.linspace(1, 0, ranges - inward + 1) ** _NARROWING)
    return in_sphere(np.concatenate([np.linspace(-1, 0, inward + 1), outward[1:]]), _IN_A_RANGE)


def _cylinder(count: int) -> Directions:
    """With the angle θ to the cylinder's axis and ω around it, μ is -sin θ cos ω, and the bending is sin θ sin ω ∂ω.

    Gauss nodes in angles integrate μ only nearly, so what would be lost is put back. Of the `harmonics`, only the first two
    are right.
    """
    around = _Ranges(np.pi * np.array([0, 0.5, 0.78, 1] if count > 8 else [0, 0.5, 1]), 3)
    (omega, shares), (theta, weights) = (
        around.rule,
        _Ranges(np.array([0, np.pi / 2]), max(count // 4, 3)).rule,
    )
    sine, cosine = np.sin(theta), np.cos(omega) - shares @ np.cos(omega)
    weights = weights * sine / (weights @ sine)
    flat = in_slab(-np.outer(sine, cosine).ravel(), np.outer(weights, shares).ravel())
    one, current = flat.isotropic, flat.isotropic * flat.mu
    bending = _on_beams(np.kron(np.diag(sine), around.drift(np.sin)), flat)
    bending += np.outer(one, current - one @ bending)
    mirror = _on_beams(np.kron(np.eye(len(sine)), around.at(np.pi - omega)), flat)
    for side in flat.mu < 0, flat.mu > 0:
        lost = np.abs(current) * ~side - (np.abs(current) * side) @ mirror
        mirror += np.outer(one * side, lost) / (np.abs(current) @ (one * side))
    return replace(flat, bending=bending, mirror=mirror)


@cache
def directions(geometry: str, count: int) -> Directions:
    """That many in a slab or a sphere, and a little over twice as many in a cylinder."""
    return {"slab": _double_gauss, "cylinder": _cylinder, "sphere": _sphere}[geometry](count)
