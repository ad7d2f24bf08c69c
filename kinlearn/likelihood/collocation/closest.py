"""Of all solutions of a linearised equation, the one that comes closest to the readings.

This is the projection of `output_error/projection.py` for values that are free all along a record, such as those at an
open end. The equations enter the least squares with a weight so large that they hold. Each element in time then touches
only its neighbours.
"""

from collections.abc import Iterator

import numpy as np
import torch

from kinlearn.grids.grid import Array
from kinlearn.grids.mesh import Mesh
from kinlearn.likelihood.collocation.chain import Chain
from kinlearn.likelihood.collocation.readings import Probe
from kinlearn.solvers.collocation import Collocation

# An equation weighs this much more than the values at one node, in squares. That leaves half of a float's digits to each.
_BINDING = 1e8
# No prior is weaker than this, in the same units, or round-off would decide what the values leave open.
_WEAKEST = 1e-7
# This share of the diagonal outweighs the round-off of the equations' own Gram matrix.
_DAMPING = 1e-13
# Diffusion that runs backward has no solution, but with a free start and free ends, a mesh would mimic nearly any data
# with it.
_ILL_POSED = 10.0


def _orthonormalising(static: Array, rates: Array) -> Array:
    """Matrices that mix the equations of a node, so that a long wave weighs as much as a short, stiff one."""
    gram = torch.tensor(static @ static.mT + rates @ rates.mT)
    diagonal = gram.diagonal(dim1=-2, dim2=-1)
    diagonal += _DAMPING * diagonal + (diagonal == 0)
    factor, failed = torch.linalg.cholesky_ex(gram)
    if failed.any():
        raise np.linalg.LinAlgError("The equation is not finite.")
    return torch.linalg.solve_triangular(
        factor, torch.eye(gram.shape[-1]).to(gram), upper=False
    ).numpy()


def _backward(static: Array, mass: Array, mesh: Mesh) -> float:
    """By how many factors of e the mesh's shortest wave outgrows a constant over the record, for the worst row."""
    zigzag = (-1.0) ** np.indices(mesh.grid.shape).sum(axis=0).ravel()
    own, changing = static.mean(axis=(0, 1)), np.diagonal(mass.mean(axis=(0, 1)))
    # Walls are left out. Their rows have no time derivative, or no terms.
    inner = (changing != 0) & own.any(axis=1)
    worst = 0.0
    for row in np.arange(len(own)).reshape(-1, mesh.grid.size):
        if (at := inner[row]).any():
            block = own[np.ix_(row, row)][at] / changing[row][at, None]
            worst = max(worst, np.median(block.sum(axis=1) - zigzag[at] * (block @ zigzag)))
    return float(worst * np.ptp(mesh.t))


class Closest:
    """The state is in units of `sizes`, one for each of its values at a time. A free node stays within about 1 of its guess,
    where a reading has the `noise`. The columns of `offsets` say which readings share each further unknown."""

    def __init__(
        self,
        equations: Collocation,
        probe: Probe,
        theta: Array,
        state: Array,
        sizes: Array,
        noise: float,
        offsets: Array,
    ) -> None:
        mesh = self._mesh = equations.mesh
        self._probe, self._own, self._offsets = probe, equations.own, offsets
        self._started = equations.started[:, None] / sizes[:, None]
        density = float(np.einsum("ejaja->", probe.normals)) / state.size
        self._binding = _BINDING * density
        active = np.broadcast_to(equations.active, (len(mesh.t), len(sizes)))
        free = np.vstack([~equations.started[None]] * (not mesh.steady) + [~active[self._own]])
        self._noise = max(noise, (_WEAKEST * density) ** 0.5)
        self._prior = self._noise * free[..., None]
        self._free = free
        steady_mask = len(equations.active) == 1
        rows = (
            active[:1, None]
            if steady_mask
            else active[self._own].reshape(mesh.count, mesh.stride, -1)
        )
        static = equations.by_state(theta, state) * sizes * rows[..., None]
        mass = equations.mass * sizes * rows[..., None]
        if (rows & ~(static.any(axis=-1) | (mass.any(axis=-1) & (not mesh.steady)))).any():
            raise np.linalg.LinAlgError("The equation does not hold the field.")
        if not mesh.steady and _backward(static, mass, mesh) > _ILL_POSED:
            raise np.linalg.LinAlgError("The equation is ill posed.")
        speeds = np.abs(mesh.slopes).max(axis=(1, 2))[:, None, None, None]
        self._mixing = _orthonormalising(static, speeds * mass)
        self._static, self._mass = self._mixing @ static, self._mixing @ mass
        self._chain = Chain(
            self._blocks(equations.started), (mesh.width - mesh.stride) * len(sizes)
        )
        self._by_offset = self._without_offsets(None, offsets, None) if offsets.size else None

    def _blocks(self, started: Array) -> Iterator[Array]:
        """The normal equations of each element."""
        mesh, blocks = self._mesh, self._probe.normals.copy()
        shape = (mesh.count, mesh.stride, len(started), len(started))
        static, mass = self._binding**0.5 * self._static, self._binding**0.5 * self._mass
        both, cross, own = (
            np.broadcast_to(a.mT @ b, shape)
            for a, b in ((mass, mass), (static, mass), (static, static))
        )
        slopes, shared = mesh.slopes[..., None, None], mesh.width - mesh.stride
        for j, k in zip(*np.tril_indices(mesh.width), strict=True):
            block = blocks[:, j, :, k]
            for node in range(mesh.stride):
                block += slopes[:, node, j] * slopes[:, node, k] * both[:, node]
            if j >= shared:
                block += slopes[:, j - shared, k] * cross[:, j - shared]
            if k >= shared:
                block += slopes[:, k - shared, j] * cross[:, k - shared].mT
            if j == k >= shared:
                block += own[:, j - shared]
        diagonal = np.einsum("ejaja->eja", blocks)
        diagonal[:, shared:] += np.square(self._prior[self._own]).reshape(shape[:3])
        diagonal[0, :shared] += np.square(self._prior[0, :, 0]) + self._binding * started
        yield from blocks.reshape(mesh.count, mesh.width * len(started), -1)

    def _pull(self, equations: Array) -> Array:
        """The gradient of the equations' weighted squares."""
        mesh, found = self._mesh, np.zeros_like(equations)
        mixed = self._mixing @ equations[self._own].reshape(
            mesh.count, mesh.stride, *equations.shape[1:]
        )
        found[self._own] = (self._static.mT @ mixed).reshape(-1, *equations.shape[1:])
        by_rates = np.einsum("ekj,eksc->jesc", mesh.slopes, self._mass.mT @ mixed)
        for nodes, values in zip(mesh.nodes.T, by_rates, strict=True):
            found[nodes] += values
        found[0] += self._started * equations[0]
        return self._binding * found

    def _without_offsets(
        self, equations: Array | None, misses: Array, strays: Array | None
    ) -> tuple[Array, Array]:
        right = self._probe.adjoint(misses)
        if equations is not None:
            right += self._pull(equations)
        held = 0.0 if strays is None else self._prior * strays
        right += self._prior * held
        steps = -self._chain.solve(right.reshape(-1, right.shape[-1])).reshape(right.shape)
        return steps, np.vstack(
            [self._probe(steps) + misses, (self._prior * steps + held)[self._free]]
        )

    def __call__(
        self, equations: Array | None, misses: Array, strays: Array | None
    ) -> tuple[Array, Array, Array]:
        """For each column of what a state leaves of the equations, of the readings and of its guess: the step to the closest
        solution, that solution's offsets, and the residual there. Its first rows are the readings', and the others the
        priors'."""
        steps, residuals = self._without_offsets(equations, misses, strays)
        if self._by_offset is None:
            return steps, np.zeros((0, misses.shape[1])), residuals
        moves, effects = self._by_offset
        effects = np.vstack([effects, self._noise * np.eye(effects.shape[1])])
        residuals = np.pad(residuals, ((0, effects.shape[1]), (0, 0)))
        offsets = -np.linalg.lstsq(effects, residuals)[0]
        return steps + moves @ offsets, offsets, residuals + effects @ offsets
