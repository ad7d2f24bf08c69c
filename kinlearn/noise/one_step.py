"""The noise of particles in the residual of one step. The steps count as independent, and so do the modes."""

from collections.abc import Iterable, Iterator
from itertools import pairwise

import numpy as np

from kinlearn.data.tape import Tape
from kinlearn.grids.grid import Array
from kinlearn.noise.particles import CLOSURE, PERSISTENCES, Transitions, adjoint, likeliest, powered


def step_covariances(
    transitions: Transitions, states: Array, predicted: Array
) -> Iterator[tuple[Array, Array]]:
    """For each step: that of each mode's state under every persistence, and a further one that is only a precaution.

    `states` are those that fit each snapshot, of shape (modes, t, state), and `predicted` the same after one step.
    """
    population, last = transitions.population, transitions.last
    size, free = population.seen.shape[1], population.free
    carried = np.multiply.outer(PERSISTENCES, population.smoothing[:, None, None])
    inverse = np.pad(np.linalg.pinv(population.seen[:, :free]), [(0, size - free), (0, 0)])
    fitted = inverse @ population.seen
    for now, (before, step) in enumerate(pairwise(transitions)):
        matrix = step.matrix
        sampled, within = (
            outer @ second @ outer.T + matrix @ (outer @ first @ outer.T) @ adjoint(matrix)
            for outer, first, second in (
                (fitted, before.sampled, step.sampled),
                (inverse, *population.within_cells[now : now + 2]),
            )
        )
        unseen = fitted @ matrix - matrix @ fitted
        added = fitted @ step.added @ fitted.T + unseen @ before.sampled @ adjoint(unseen)
        spare = transitions.margin(step, states[:, now, last], predicted[:, now, last])
        spare += population.nugget * population.level * np.eye(size)
        yield within + (1 - carried) * sampled + carried * added, spare


class StepNoise:
    """For blocks that are steps, and a second axis of modes. `rows` is the expected sum of squares of what it makes
    white."""

    def __init__(
        self, covariances: Iterable[tuple[Array, Array]], errors: Array, parts: Array, short: Array
    ) -> None:
        """`errors` are residuals of shape (modes, steps, rows, 1). `parts` counts each mode's real numbers, and `short`
        marks the shorter waves."""
        self._tape = Tape()
        rows, deviances = np.zeros((2, len(PERSISTENCES), len(parts)))
        for now, (covariance, spare) in enumerate(covariances):
            whiteners, variances = powered(covariance + spare, -0.5)
            self._tape.append(whiteners.astype(np.complex64))
            unreal = np.einsum("smij,mji->sm", whiteners @ whiteners, spare).real
            rows += parts * (errors.shape[2] - (1 - 1 / CLOSURE) * unreal)
            deviances += np.square(np.abs(whiteners @ errors[:, now])).sum(axis=(2, 3))
            deviances += parts * np.log(variances).sum(axis=2)
        # A misfit passes for white noise in the long waves, and the closure in the short ones. True noise is in both.
        self.persistence = max(
            likeliest(dict(zip(PERSISTENCES, deviances @ half, strict=True)))
            for half in (short, ~short)
        )
        self._place = PERSISTENCES.index(self.persistence)
        self.rows = float(rows[self._place].sum())

    def whitened(self, values: Array, piece: slice) -> Array:
        own = slice(self._place, self._place + 1)
        whiteners = [self._tape.read(now, own)[0] for now in range(len(self._tape))[piece]]
        return np.concatenate(whiteners) @ values
