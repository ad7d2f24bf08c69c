"""Many snapshots as few, where the solution changes little from one to the next.

At each point, a spline in time is fitted to the snapshots by least squares, and evaluated at evenly spaced nodes. Those
values estimate the solution itself, so any equation holds for them. Their noise is that of a mean, and is nearly white.
"""

from functools import cached_property

import numpy as np
from scipy import sparse

from kinlearn.grids.grid import Array

DEGREE = 5
# The spline leaves twice the noise in the fastest oscillation of the nodes. Removing this share of that makes it white.
_DAMPING = 0.25


class FewerTimes:
    """For snapshots at the times `t`. Each of the `count` nodes is in the middle of an equal share of the time."""

    def __init__(self, t: Array, count: int) -> None:
        from scipy.interpolate import BSpline

        margin = np.ptp(t) / (len(t) - 1) / 2
        edges = np.linspace(t[0] - margin, t[-1] + margin, count + 1)
        self.nodes = (edges[1:] + edges[:-1]) / 2
        inner = self.nodes[(DEGREE + 1) // 2 : -((DEGREE + 1) // 2)]
        knots = np.concatenate([edges[:1].repeat(DEGREE + 1), inner, edges[-1:].repeat(DEGREE + 1)])
        self.basis: sparse.csr_array = BSpline.design_matrix(t, knots, DEGREE)
        self._at_nodes = BSpline.design_matrix(self.nodes, knots, DEGREE).toarray()

    @cached_property
    def _inverse(self) -> Array:
        return np.linalg.pinv((self.basis.T @ self.basis).toarray(), hermitian=True)

    @cached_property
    def from_sums(self) -> Array:
        """The values at the nodes are this matrix times basisᵀ u, which is a sum over the snapshots."""
        fastest = np.diff(np.eye(len(self.nodes)), DEGREE + 1, axis=0) / 2 ** (DEGREE + 1)
        at_nodes = self._at_nodes @ self._inverse
        return at_nodes - _DAMPING * fastest.T @ (fastest @ at_nodes)

    @property
    def noise(self) -> Array:
        """The variance at each node, over that of a mean of its share of the snapshots."""
        variances = ((self._at_nodes @ self._inverse) * self._at_nodes).sum(axis=1)
        return np.asarray(variances * self.basis.shape[0] / len(self.nodes))

    def left(self, values: Array) -> float:
        """The sum of squares that the spline leaves of values of the shape (t, ·)."""
        return float(
            np.square(values - self.basis @ (self._inverse @ (self.basis.T @ values))).sum()
        )
