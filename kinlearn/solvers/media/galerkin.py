"""Transport by the discontinuous Galerkin method, in space and in time, with upwind fluxes.

In space it gives y′ + A y = q, where y has the shape (cells, groups, directions, polynomials), and A is banded. A step in
time is implicit, and damps what it cannot resolve. So neither a fast group nor a dense layer limits it.
"""

from collections.abc import Iterable, Iterator
from functools import cache
from itertools import pairwise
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


def _gains(medium: Medium, beams: Directions) -> Array:
    """What scattering brings, of shape (layers, to, directions, from, directions)."""
    return np.asarray(
        np.einsum("klfg,f,lij->kgifj", medium.scattering, medium.speeds, beams.harmonics)
    )


def _runs(medium: Medium) -> list[slice]:
    """Runs of groups that no later group scatters into. Each is solved by itself, from the fastest."""
    transfers = np.abs(medium.scattering[:, 0]).sum(axis=0)
    cuts = [cut for cut in range(medium.groups + 1) if not transfers[cut:, :cut].any()]
    return [slice(*pair) for pair in pairwise(cuts)]


def _collisions(medium: Medium, run: slice, beams: Directions) -> Array:
    """Their part of A, of shape (layers, groups · directions, groups · directions)."""
    losses = np.repeat((medium.total * medium.speeds)[:, run], len(beams.mu), axis=1)
    size = losses.shape[1]
    gains = _gains(medium, beams)[:, run, :, run].reshape(-1, size, size)
    return np.asarray(losses[:, :, None] * np.eye(size) - gains)


class _Coupling(NamedTuple):
    """A part of A, by which the cells `changed` depend on those `needed`. For each pair, it is the Kronecker product of a
    matrix over the groups and directions with one over the polynomials. Either may be the same for all pairs."""

    changed: Array
    needed: Array
    over_beams: Array
    in_cells: Array


def _couplings(
    medium: Medium, run: slice, setup: Arrangement, mesh: Elements, beams: Directions
) -> Iterator[_Coupling]:
    every, speeds = np.arange(len(mesh)), medium.speeds[run]
    velocities = np.outer(speeds, beams.mu).ravel()
    layers = medium.layer_at(mesh.points.mean(axis=1))
    yield _Coupling(every, every, np.diag(velocities)[None], mesh.derivative)
    yield _Coupling(
        every, every, _collisions(medium, run, beams)[layers], np.eye(mesh.degree + 1)[None]
    )
    if setup.power:
        yield _Coupling(every, every, np.kron(np.diag(speeds), beams.bending)[None], mesh.over_x)
    for side, wall, outermost in (-1, setup.left, every[:1]), (1, setup.right, every[-1:]):
        inflow = np.diag(np.maximum(-side * velocities, 0))[None]
        lift = mesh.lift(side)[:, :, None]
        fed = every if wall.kind == "periodic" else np.delete(every, outermost)
        yield _Coupling(every, every, inflow, lift * mesh.trace(side))
        yield _Coupling(fed, (fed + side) % len(mesh), -inflow, lift[fed] * mesh.trace(-side))
        if wall.kind == "reflecting":
            returned = inflow @ np.kron(np.eye(len(speeds)), beams.mirror)
            yield _Coupling(outermost, outermost, -returned, lift[outermost] * mesh.trace(side))


def _places(setup: Arrangement, mesh: Elements) -> Array:
    """Each cell's place in y. On a ring, they are taken from both ends in turn, which keeps the band narrow."""
    every = np.arange(len(mesh))
    return np.minimum(2 * every, 2 * every[::-1] + 1) if setup.left.kind == "periodic" else every


class _Banded:
    """A for one run of groups, in LAPACK's band storage."""

    def __init__(self, couplings: Iterable[_Coupling], places: Array) -> None:
        entries = []
        for changed, needed, over_beams, in_cells in couplings:
            count = in_cells.shape[-1]
            size = over_beams.shape[-1] * count
            (i, j), (a, b) = (
                np.nonzero(matrices.any(axis=0)) for matrices in (over_beams, in_cells)
            )
            rows = size * places[changed, None, None] + count * i[:, None] + a
            columns = size * places[needed, None, None] + count * j[:, None] + b
            entries.append(
                (rows - columns, columns, over_beams[:, i, j, None] * in_cells[:, None, a, b])
            )
        self._width = max(int(np.abs(offsets).max(initial=0)) for offsets, _, _ in entries)
        self._band = np.zeros((3 * self._width + 1, size * len(places)), order="F")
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
            self._factors[shift] = lapack.zgbtrf(band, self._width, self._width, overwrite_ab=True)[
                :2
            ]
        factor, pivots = self._factors[shift]
        return np.asarray(
            lapack.zgbtrs(factor, self._width, self._width, right.ravel(), pivots)[0]
        ).reshape(right.shape)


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


def _real_times(matrix: Array, values: Array) -> Array:
    """matrix @ values, without making the matrix complex."""
    return np.asarray(matrix @ np.ascontiguousarray(values).view(float)).view(complex)


def evolved(
    medium: Medium,
    setup: Arrangement,
    mesh: Elements,
    times: Elements,
    beams: Directions,
    seen: Array,
) -> Array:
    """`seen` y, for a matrix over the directions. It has the shape (steps · polynomials, groups, rows, cells ·
    polynomials)."""
    places, runs = _places(setup, mesh), _runs(medium)
    cells = np.argsort(places)
    matrices = [_Banded(_couplings(medium, run, setup, mesh, beams), places) for run in runs]
    gains = _gains(medium, beams)[medium.layer_at(mesh.points.mean(axis=1))[cells]]
    feeds = [
        gains[:, run, :, : run.start].reshape(len(mesh), gains[0, run, :, 0, 0].size, -1)
        for run in runs[1:]
    ]
    sources = _emitted(medium, setup, mesh, times)[:, :, cells]
    y, h = _start(medium, setup, mesh, beams)[cells], 0.0
    found = np.zeros(
        (len(times), times.degree + 1, len(mesh), medium.groups, len(seen), mesh.degree + 1)
    )
    for step, width in enumerate(times.widths):
        if abs(width - h) > 1e-7 * width:
            h = width
            for matrix in matrices:
                matrix.forget()
        before, y = y + _TINY, np.zeros_like(y)
        for pole in _poles(times.degree):
            z = pole.from_start / h * before
            if setup.sources:
                z += np.tensordot(pole.from_source, sources[step], 1) * beams.isotropic[:, None]
            for run, matrix, feed in zip(runs, matrices, [None, *feeds], strict=True):
                if feed is not None:
                    faster = z[:, : run.start].reshape(len(mesh), -1, mesh.degree + 1)
                    z[:, run] += _real_times(feed, faster).reshape(z[:, run].shape)
                z[:, run] = matrix.solved(pole.value / h, z[:, run])
            y += (pole.polynomial.sum() * z).real
            found[step] += np.multiply.outer(pole.polynomial, _real_times(seen, z)).real
    in_order = found[:, :, places].transpose(0, 1, 3, 4, 2, 5)
    return in_order.reshape(-1, medium.groups, len(seen), len(mesh) * (mesh.degree + 1))
