"""Smooth test functions on an interval, as many as the data has detail for."""

import numpy as np
import torch
from torch import Tensor

from kinlearn.grid import Array
from kinlearn.interpolation import WIDTH, interval_quadrature
from kinlearn.operators.primitives import Segment
from kinlearn.schemes.observations import Observations

_FEWEST, _MOST = 6, 100
# Samples for each test function, at least: faster ones would see the interpolation's error.
_SAMPLES_PER_TEST = {0: 2, -1: 4}
_LINES = 2000
# From this k Δx or rate × Δt, the data has fronts or layers that interpolation cannot follow.
_ROUGH = 0.3


def is_rough(observed: Observations) -> bool:
    """Whether the test functions have to be smoother than the noise alone would ask."""
    return max(observed.pace, observed.coarseness) > _ROUGH


def count_for(observed: Observations, axis: int) -> int:
    """The last cosine along the time (0) or space (-1) axis in which a field is above its noise."""
    points = observed.data.t if axis == 0 else observed.data.grid.x
    most = min(_MOST, len(points) // _SAMPLES_PER_TEST[axis]) // (1 + is_rough(observed))
    most = max(most, min(_FEWEST, len(points) - 1))
    angles = np.outer(points - points[0], np.arange(most + 1)) * np.pi / np.ptp(points)
    # Without a taper, a slope at the ends in x would show in every cosine. Rows of mere noise
    # would follow, and false terms that cancel it. In time, the start holds the initial layer.
    cosines = np.cos(angles) * np.sin(angles[:, 1:2]) ** (4 if axis else 0)
    tests = observed.space.tensor(
        cosines / np.linalg.norm(cosines, axis=0) if axis else np.linalg.qr(cosines)[0]
    )
    count = min(_FEWEST, most)
    for name, u in observed.fields.items():
        stride = max(1, u.numel() // len(points) // _LINES)
        lines = (u[..., ::stride].movedim(0, -1) if axis == 0 else u[::stride]).flatten(0, 1)
        power = (lines @ tests).square().mean(dim=0).cpu().numpy()
        clear = power > observed.data.noise[name] ** 2 * (1.05 + 6 / np.sqrt(len(lines)))
        count = max(count, int(np.flatnonzero(clear).max(initial=0)))
    return count


def weak_derivatives(points: Array, count: int, highest: int, width: int = WIDTH) -> Array:
    """M[n] with M[n] @ u = ∫ φ ∂ⁿu for n up to `highest`, of shape (highest + 1, count, points).

    The φ are orthonormal sums of sines that vanish at both ends with every derivative below
    `highest`, so the derivatives move onto φ and no boundary value is needed.
    """
    odd = np.arange(1, highest, 2)
    index = np.arange(1, count + 2 * len(odd) + 1)
    ends = [(index / index[-1]) ** n * sign**index for n in odd for sign in (1.0, -1.0)]
    allowed = np.linalg.svd(np.array(ends))[2][len(ends) :] if ends else np.eye(count)
    mixing = np.linalg.eigh(allowed * index**2 @ allowed.T)[1].T @ allowed  # from slow to fast
    window, nodes, weights = interval_quadrature(points, width)
    k = index * np.pi / np.ptp(points)
    matrices = np.zeros((highest + 1, len(points), len(index)))
    for n, matrix in enumerate(matrices):
        values = (-k) ** n * np.sin((nodes - points[0])[..., None] * k + n * np.pi / 2)
        np.add.at(matrix, window, weights.transpose(0, 2, 1) @ values)
    return mixing @ matrices.transpose(0, 2, 1) * np.sqrt(2 * len(points)) / np.ptp(points)


class SineTests:
    """Test functions in x for a grid that is not periodic."""

    def __init__(self, observed: Observations) -> None:
        self._space = observed.space
        highest = max(term.order for _, term in observed.dictionary.entries)
        # Two more vanishing derivatives than needed keep boundary layers out of the fit.
        matrices = weak_derivatives(observed.data.grid.x, count_for(observed, -1), highest + 2)
        self._matrices = self._space.tensor(matrices)

    def reduce(self, u: Tensor) -> Tensor:
        return u

    def finish(self, segment: Segment, reduced: Tensor) -> Tensor:
        operand = self._space.steps(segment.along_x, reduced, {})
        return torch.nn.functional.linear(operand, self._matrices[segment.derivatives])
