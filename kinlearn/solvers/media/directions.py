"""Discrete ordinates: the directions of flight, as a few beams that each have one cosine μ with the axis."""

from dataclasses import dataclass, replace
from functools import cache

import numpy as np
from numpy.polynomial import legendre
from scipy.special import eval_legendre, lpmv

from kinlearn.equations.medium import LAW
from kinlearn.grids.grid import Array, gauss_velocities

_DEGREES = np.arange(1 + len(LAW))
WHOLE = np.array([-1.0, 1.0])
# In a sphere: the beams in each range of μ, and the power by which the ranges' angles narrow.
_IN_A_RANGE, _NARROWING = 4, 1.4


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
        count = len(self.mu) // (len(self.edges) - 1)
        ranges = np.searchsorted(self.edges[1:-1], mu)
        local = 2 * (mu - self.edges[ranges]) / np.diff(self.edges)[ranges] - 1
        lagrange = np.linalg.inv(legendre.legvander(gauss_velocities(count)[0], count - 1))
        found = np.zeros((len(mu), len(self.edges) - 1, count))
        found[np.arange(len(mu)), ranges] = legendre.legvander(local, count - 1) @ lagrange
        return found.reshape(len(mu), -1) / self.isotropic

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
    functions = np.sqrt(2 * _DEGREES + 1)[:, None] * eval_legendre(_DEGREES[:, None], mu) * root
    opposite = np.abs(mu[:, None] + mu).argmin(axis=1)
    harmonics = functions[:, :, None] * functions[:, None]
    return Directions(
        mu, root, harmonics, np.zeros((len(mu), len(mu))), np.eye(len(mu))[opposite], edges
    )


def _double_gauss(count: int) -> Directions:
    """A rule on each side of μ = 0, since f jumps there at a wall."""
    nodes, weights = gauss_velocities(count // 2)
    return in_slab(
        np.append(nodes - 1, nodes + 1) / 2, np.tile(weights, 2) / 2, np.array([-1.0, 0, 1])
    )


def in_sphere(edges: Array, count: int) -> Directions:
    """With `count` Gauss nodes between each two edges in μ. The bending is (1 - μ²) ∂μ, which only ever raises μ. So each
    range takes its inflow from the one before."""
    nodes, weights = gauss_velocities(count)
    widths = np.diff(edges)
    flat = in_slab(
        (edges[:-1, None] + np.outer(widths, nodes + 1) / 2).ravel(),
        np.outer(widths / 2, weights).ravel(),
        edges,
    )
    lagrange = np.linalg.inv(legendre.legvander(nodes, count - 1))
    slopes = legendre.legval(nodes, legendre.legder(lagrange)).T
    first, last = legendre.legval([-1, 1], lagrange).T
    inflow = (1 - edges[:-1] ** 2) / widths
    bending = (1 - flat.mu**2)[:, None] * np.kron(np.diag(2 / widths), slopes)
    bending += np.kron(np.diag(inflow), np.outer(first / weights, first))
    bending -= np.kron(np.diag(inflow[1:], -1), np.outer(first / weights, last))
    bending *= flat.isotropic[:, None] / flat.isotropic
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
    """With the angle θ to the cylinder's axis and ω around it, μ is sin θ cos ω, and the bending is -sin θ sin ω ∂ω.

    f is even in cos θ and in ω. The beams are the eigenvectors of μ among such harmonics of degree below `count`.
    """
    degree, order = np.transpose([(n, m) for n in range(count) for m in range(n % 2, n + 1, 2)])
    heights, weights = gauss_velocities(count + 1)
    angles = np.pi * (np.arange(count + 1) + 0.5) / (count + 1)
    polar = lpmv(order[:, None], degree[:, None], heights)[:, :, None] * np.sqrt(weights)[:, None]
    turns = np.outer(order, angles)[:, None]
    norms = np.linalg.norm(polar * np.cos(turns), axis=(1, 2), keepdims=True)
    functions = polar * np.cos(turns) / norms
    slopes = -order[:, None, None] * polar * np.sin(turns) / norms
    sine = np.sqrt(1 - heights**2)[:, None]
    mu, beams = np.linalg.eigh(
        np.einsum("iab,jab->ij", functions, functions * sine * np.cos(angles))
    )
    bending = np.einsum("iab,jab->ij", functions, -slopes * sine * np.sin(angles))
    harmonics = np.array([beams[degree == n].T @ beams[degree == n] for n in _DEGREES])
    mirror = beams.T * (-1.0) ** order @ beams
    return Directions(mu, beams[0], harmonics, beams.T @ bending @ beams, mirror, WHOLE)


@cache
def directions(geometry: str, count: int) -> Directions:
    """Those that are exact for about `count` degrees of spherical harmonics."""
    return {"slab": _double_gauss, "cylinder": _cylinder, "sphere": _sphere}[geometry](count)
