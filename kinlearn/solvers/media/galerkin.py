"""Transport by the discontinuous Galerkin method, in space and in time, with upwind fluxes.

In space it gives y′ + A y = q, where y has the shape (cells, groups, directions, polynomials), and A is banded. A step in time is
implicit, and damps what it cannot resolve. So neither a fast group nor a dense layer limits it.
"""

from collections.abc import Iterator
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from kinlearn.equations.arrangement import Arrangement
from kinlearn.equations.medium import Medium
from kinlearn.grids.elements import Elements
from kinlearn.grids.grid import Array
from kinlearn.solvers.media.directions import Directions

# Ahead of a front, values would sink to the denormal numbers, which are slow.
_TINY = 1e-150


def _collisions(medium: Medium, beams: Directions) -> Array:
    """Their part of A, of shape (layers, groups · directions, groups · directions)."""
    size = medium.groups * len(beams.mu)
    gains = np.einsum("klfg,f,lij->kgifj", medium.scattering, medium.speeds, beams.harmonics)
    losses = np.repeat(medium.total * medium.speeds, len(beams.mu), axis=1)
    return np.asarray(losses[:, :, None] * np.eye(size) - gains.reshape(-1, size, size))


def _kron(over_beams: Array, in_cells: Array) -> Array:
    """The Kronecker product for each cell."""
    product = over_beams[..., :, None, :, None] * in_cells[..., None, :, None, :]
    return product.reshape(len(product), -1, over_beams.shape[-1] * in_cells.shape[-1])


def _blocks(
    medium: Medium, setup: Arrangement, mesh: Elements, beams: Directions
) -> Iterator[tuple[Array, Array, Array]]:
    """The parts of A: the cells that change, those that they depend on, and a matrix for each such pair."""
    every = np.arange(len(mesh))
    velocities = np.outer(medium.speeds, beams.mu).ravel()
    layers = medium.layer_at(mesh.points.mean(axis=1))
    within = _kron(np.diag(velocities), mesh.derivative)
    within += _kron(_collisions(medium, beams)[layers], np.eye(mesh.degree + 1))
    if setup.power:
        within += _kron(np.kron(np.diag(medium.speeds), beams.bending), mesh.over_x)
    for side, wall, outermost in (-1, setup.left, 0), (1, setup.right, -1):
        inflow = np.diag(np.maximum(-side * velocities, 0))
        lift = mesh.lift(side)[:, :, None]
        within += _kron(inflow, lift * mesh.trace(side))
        if wall.kind == "reflecting":
            returned = inflow @ np.kron(np.eye(medium.groups), beams.mirror)
            within[[outermost]] -= _kron(returned, lift[[outermost]] * mesh.trace(side))
        fed = every if wall.kind == "periodic" else np.delete(every, outermost)
        yield fed, (fed + side) % len(mesh), -_kron(inflow, lift[fed] * mesh.trace(-side))
    yield every, every, within


class _Banded:
    """A, in LAPACK's band storage. On a ring, the cells are numbered from both ends in turn, which keeps the band narrow."""

    def __init__(self, medium: Medium, setup: Arrangement, mesh: Elements, beams: Directions) -> None:
        every = np.arange(len(mesh))
        on_ring = np.minimum(2 * every, 2 * every[::-1] + 1)
        self.places = on_ring if setup.left.kind == "periodic" else every
        self.cells = np.argsort(self.places)
        entries = []
        for changed, needed, matrices in _blocks(medium, setup, mesh, beams):
            size = matrices.shape[-1]
            i, j = np.nonzero(matrices.any(axis=0))
            rows = size * self.places[changed, None] + i
            columns = size * self.places[needed, None] + j
            entries.append((rows - columns, columns, matrices[:, i, j]))
        self._width = max(int(np.abs(offsets).max(initial=0)) for offsets, _, _ in entries)
        self._band = np.zeros((3 * self._width + 1, size * len(mesh)), order="F")
        for offsets, columns, values in entries:
            self._band[2 * self._width + offsets, columns] += values
        self._factors: dict[complex, tuple[Array, Array]] = {}

    def forget(self) -> None:
        self._factors.clear()

    def solved(self, shift: complex, right: Array) -> Array:
        """(shift + A)⁻¹ right."""
        if shift not in self._factors:
            band = self._band.astype(complex, order="F")
            band[2 * self._width] += shift
            self._factors[shift] = lapack.zgbtrf(band, self._width, self._width, overwrite_ab=True)[:2]
        factor, pivots = self._factors[shift]
        return np.asarray(lapack.zgbtrs(factor, self._width, self._width, right, pivots)[0])


class _Pole(NamedTuple):
    """A step of length h is a sum over poles, of Re(`polynomial` z), with

    (`value` / h + A) z = `from_start` y / h + `from_source` · q
    """

    value: complex
    from_start: complex
    from_source: Array
    polynomial: Array


@cache
def _poles(degree: int) -> list[_Pole]:
    """For an odd degree, they come in conjugate pairs, and one of each is enough."""
    step = Elements(np.array([0.0, 1.0]), degree)
    lift = step.lift(-1)[0]
    values, vectors = np.linalg.eig(step.derivative[0] + np.outer(lift, step.trace(-1)))
    inverse = np.linalg.inv(vectors)
    return [
        _Pole(complex(value), complex(row @ lift), row, 2 * vector)
        for value, row, vector in zip(values, inverse, vectors.T, strict=True)
        if value.imag > 0
    ]


def _start(medium: Medium, setup: Arrangement, mesh: Elements, beams: Directions) -> Array:
    y = np.zeros((len(mesh), medium.groups, len(beams.mu), mesh.degree + 1))
    for start in setup.starts:
        f = start(mesh.points[..., None], beams.mu, np.asarray(setup.origin))
        f = f * beams.isotropic * np.ones((*mesh.points.shape, 1))
        y[:, start.group] += (mesh.projection @ f).swapaxes(1, 2)
    return y


def _emitted(medium: Medium, setup: Arrangement, mesh: Elements, times: Elements) -> Array:
    """The sources, of shape (steps, polynomials in time, cells, groups, 1, polynomials in space)."""
    q = np.zeros((len(times), times.degree + 1, len(mesh), medium.groups, 1, mesh.degree + 1))
    for source in setup.sources:
        rate = source(mesh.points[:, :, None], np.zeros(()), times.points.ravel())
        in_cells = mesh.projection @ (rate * np.ones((*mesh.points.shape, 1)))
        in_cells = np.broadcast_to(in_cells, (*in_cells.shape[:2], times.points.size))
        by_step = in_cells.reshape(-1, *times.points.shape).transpose(1, 2, 0)
        q[:, :, :, source.group, 0] += (times.projection @ by_step).reshape(*q.shape[:3], -1)
    return q


def evolved(
    medium: Medium, setup: Arrangement, mesh: Elements, times: Elements, beams: Directions, seen: Array
) -> Array:
    """`seen` y, for a matrix over the directions. It has the shape (steps · polynomials, groups, rows, cells · polynomials)."""
    matrix = _Banded(medium, setup, mesh, beams)
    start = _start(medium, setup, mesh, beams)[matrix.cells]
    sources = _emitted(medium, setup, mesh, times)[:, :, matrix.cells]
    found = np.zeros((len(times), times.degree + 1, len(mesh), medium.groups, len(seen), mesh.degree + 1))
    y, h = start.ravel(), 0.0
    for step, width in enumerate(times.widths):
        if abs(width - h) > 1e-9 * width:
            h = width
            matrix.forget()
        before, y = y, np.zeros_like(y)
        for pole in _poles(times.degree):
            right = pole.from_start / h * (before + _TINY)
            if setup.sources:
                right += (np.tensordot(pole.from_source, sources[step], 1) * beams.isotropic[:, None]).ravel()
            z = matrix.solved(pole.value / h, right)
            y += (pole.polynomial.sum() * z).real
            found[step] += np.multiply.outer(pole.polynomial, seen @ z.reshape(start.shape)).real
    in_order = found[:, :, matrix.places].transpose(0, 1, 3, 4, 2, 5)
    return in_order.reshape(-1, medium.groups, len(seen), len(mesh) * (mesh.degree + 1))
