"""Discrete ordinates: the directions of flight, as a few beams that each have one cosine μ with the axis."""

from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.polynomial import legendre
from scipy.special import eval_legendre, lpmv

from kinlearn.equations.medium import LAW
from kinlearn.grids.grid import Array, gauss_velocities

_DEGREES = np.arange(1 + len(LAW))


@dataclass(frozen=True, eq=False)
class Directions:
    """A distribution is a vector y with ⟨f²⟩ = y·y, in which `isotropic` stands for f = 1.

    Flight is Ω·∇f = μ ∂r y + `bending` y / r. `harmonics` has the projection on the spherical harmonics of each degree, and
    `mirror` reverses μ. Between the beams, f is one polynomial in μ or, if `split`, one on each side of 0.
    """

    mu: Array
    isotropic: Array
    harmonics: Array
    bending: Array
    mirror: Array
    split: bool = False

    def averaged(self, lower: Array, upper: Array) -> Array:
        """The matrix from y to the mean of f over each of these ranges of μ, in a slab or a sphere."""
        found = np.zeros((len(lower), len(self.mu)))
        for start, end in [(-1, 0), (0, 1)] if self.split else [(-1, 1)]:
            own = (start < self.mu) & (self.mu < end)
            nodes, weights = gauss_velocities(own.sum())
            a, b = (
                2 * (edge.clip(start, end) - start) / (end - start) - 1 for edge in (lower, upper)
            )
            points = a[:, None] + np.outer(b - a, nodes + 1) / 2
            means = weights @ legendre.legvander(points, len(nodes) - 1)
            shares = (b - a) * (end - start) / 2 / (upper - lower)
            found[:, own] = (
                shares[:, None] * means @ np.linalg.inv(legendre.legvander(nodes, len(nodes) - 1))
            )
        return found / self.isotropic


def in_slab(mu: Array, weights: Array, split: bool = False) -> Directions:
    """With the beams of any quadrature."""
    root = np.sqrt(weights)
    functions = np.sqrt(2 * _DEGREES + 1)[:, None] * eval_legendre(_DEGREES[:, None], mu) * root
    opposite = np.abs(mu[:, None] + mu).argmin(axis=1)
    harmonics = functions[:, :, None] * functions[:, None]
    return Directions(
        mu, root, harmonics, np.zeros((len(mu), len(mu))), np.eye(len(mu))[opposite], split
    )


def _double_gauss(count: int) -> Directions:
    """A rule on each side of μ = 0, since f jumps there at a wall."""
    nodes, weights = gauss_velocities(count // 2)
    return in_slab(np.append(nodes - 1, nodes + 1) / 2, np.tile(weights, 2) / 2, split=True)


def _sphere(count: int) -> Directions:
    """The bending is (1 - μ²) ∂μ."""
    mu, weights = gauss_velocities(count)
    flat = in_slab(mu, weights)
    slopes = legendre.legval(mu, legendre.legder(np.eye(count))).T
    derivative = slopes @ np.linalg.inv(legendre.legvander(mu, count - 1))
    bending = (flat.isotropic * (1 - mu**2))[:, None] * derivative / flat.isotropic
    return Directions(mu, flat.isotropic, flat.harmonics, bending, flat.mirror)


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
    return Directions(mu, beams[0], harmonics, beams.T @ bending @ beams, mirror)


@cache
def directions(geometry: str, count: int) -> Directions:
    """Those that are exact for about `count` degrees of spherical harmonics."""
    return {"slab": _double_gauss, "cylinder": _cylinder, "sphere": _sphere}[geometry](count)
