"""The local equilibrium of the collisions, and how everything else relaxes to it."""

from collections.abc import Sequence

import numpy as np

from kinlearn.grids.grid import Array
from kinlearn.macroscopic.action import NoLimit
from kinlearn.macroscopic.polynomials import ROUND_OFF, applied


def relaxation_rates(matrices: Array) -> Array:
    """For each matrix, how much faster than its slowest mode the next one decays."""
    growth = np.sort(np.linalg.eigvals(matrices).real)
    return np.asarray(growth[..., -1] - growth[..., -2])


def _dot(left: Array, right: Array) -> Array:
    return np.asarray((left * right).sum(axis=-1, keepdims=True))


class Equilibrium:
    """The slowest mode of the collision operator L₀ = Σ coefficient · matrix, at each x:

        L₀ φ = λ φ,    ψ L₀ = λ ψ,    density · φ = ψ · φ = 1.

    `shape` is φ, the distribution in equilibrium. `moment` is ψ, the weights of what collisions conserve.
    -λ is the rate of absorption.

    The coefficients are those of several equations, which differ from the first by a small share of
    a standard error. So only the first is diagonalised, and one step of refinement gives the others.
    """

    def __init__(self, parts: Sequence[tuple[Array, Array]], density: Array) -> None:
        """Each part has coefficients of shape (equations, x, 1), and a matrix of shape (x, rows, rows)."""
        self._parts = parts
        first = self.matrices(slice(1))[0]
        self.rates = relaxation_rates(first)
        if self.rates.min() <= ROUND_OFF * np.abs(first).max():
            raise NoLimit("it does not relax to one slow moment")
        shape, value = self._slowest(first)
        moment, _ = self._slowest(first.mT)
        if (np.abs(shape @ density) <= ROUND_OFF).any():
            raise NoLimit("its slow moment has no density")
        shape = shape / _dot(shape, density)
        moment = moment / _dot(moment, shape)
        slow = shape[:, :, None] * moment[:, None]
        rate = self.rates[:, None, None]
        relaxing = first - value[:, None, None] * np.eye(len(density))
        # The inverse of L₀ - λ on the fast modes, which is zero on the slow one.
        self._inverse = np.linalg.inv(relaxing + rate * slow) - slow / rate
        image = self._times(shape[None])
        self._value = _dot(moment, image)
        shape = shape - applied(self._inverse, image)
        moment = moment - applied(self._inverse.mT, self._times(moment[None], transposed=True))
        self.shape = shape / _dot(shape, density)
        self.moment = moment / _dot(moment, self.shape)

    @staticmethod
    def _slowest(matrices: Array) -> tuple[Array, Array]:
        values, vectors = np.linalg.eig(matrices)
        places = np.arange(len(values))
        slowest = values.real.argmax(axis=-1)
        return vectors[places, :, slowest].real, values[places, slowest].real

    def _times(self, vectors: Array, transposed: bool = False) -> Array:
        products = (c * applied(m.mT if transposed else m, vectors) for c, m in self._parts)
        return np.asarray(sum(products))

    def matrices(self, equations: slice, place: int | None = None) -> Array:
        """L₀, of shape (equations, x, rows, rows), at every x or at one."""

        def at(values: Array) -> Array:
            return values if place is None or values.shape[1] == 1 else values[:, place, None]

        return np.asarray(sum(at(c[equations, ..., None]) * at(m[None]) for c, m in self._parts))

    def _fast(self, vectors: Array) -> Array:
        return vectors - self.shape * _dot(self.moment, vectors)

    def response(self, push: Array) -> Array:
        """The departure u from equilibrium at which collisions balance a push: (L₀ - λ) u = -push, and ψ · u = 0."""
        push = self._fast(push)
        u = self._fast(-applied(self._inverse, push))
        residual = self._times(u) - self._value * u + push
        return self._fast(u - applied(self._inverse, residual))
