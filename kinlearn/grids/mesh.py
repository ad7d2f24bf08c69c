"""Nodes in time and space on which an equation is solved, and the way from those to any other point."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from kinlearn.grids.grid import Array, Axis, Grid, Indices
from kinlearn.grids.interpolation import WIDTH, lagrange_weights, windows

# An element's start, and its three Radau points. A cubic that obeys an equation at those is of fifth order, and damps
# what is too stiff for it.
_RADAU = np.array([0, (4 - 6**0.5) / 10, (4 + 6**0.5) / 10, 1])


def _neighbours(axis: Axis, positions: Array) -> tuple[Indices, Array]:
    """The nodes of the local polynomial at each position, and their weights."""
    if not axis.periodic:
        near = windows(np.searchsorted(axis.points, positions) - WIDTH // 2, WIDTH, len(axis))
        return near, lagrange_weights(axis.points[near] - positions[:, None])
    steps = (positions - axis.points[0]) / axis.spacing
    near = np.ceil(steps).astype(int)[:, None] + np.arange(WIDTH) - WIDTH // 2
    return near % len(axis), lagrange_weights(near - steps[:, None])


def interpolation_matrix(grid: Grid, positions: Array) -> sparse.csr_array:
    """From values on the flattened grid to those at positions of shape (·, axes)."""
    count = len(positions)
    nodes, weights = np.zeros((count, 1), dtype=int), np.ones((count, 1))
    for axis, along in zip(grid.axes, positions.T, strict=True):
        near, own = _neighbours(axis, along)
        nodes = (nodes[:, :, None] * len(axis) + near[:, None]).reshape(count, -1)
        weights = (weights[:, :, None] * own[:, None]).reshape(count, -1)
    return as_rows(nodes, weights, grid.size)


def as_rows(columns: Indices, values: Array, width: int) -> sparse.csr_array:
    """The matrix in which each row has these values in these columns."""
    starts = np.arange(0, columns.size + 1, columns.shape[1])
    return sparse.csr_array((values.ravel(), columns.ravel(), starts), (len(columns), width))


@dataclass(frozen=True, eq=False)
class Mesh:
    """A grid in space, and **elements** in time between the `breaks`. Each element has four nodes, and shares its first
    with the element before. If `steady`, each break is an element of one node, with no tie to any other."""

    grid: Grid
    breaks: Array
    steady: bool = False

    @property
    def count(self) -> int:
        """The number of elements."""
        return len(self.breaks) - (not self.steady)

    @property
    def width(self) -> int:
        """The number of an element's nodes."""
        return 1 if self.steady else len(_RADAU)

    @property
    def stride(self) -> int:
        """The number of an element's own nodes, at which the equation holds. They are its last."""
        return max(self.width - 1, 1)

    @cached_property
    def nodes(self) -> Indices:
        """Those of each element, as places in `t`."""
        return self.stride * np.arange(self.count)[:, None] + np.arange(self.width)

    @cached_property
    def t(self) -> Array:
        if self.steady:
            return self.breaks
        inner = self.breaks[:-1, None] + np.diff(self.breaks)[:, None] * _RADAU[:-1]
        return np.append(inner, self.breaks[-1])

    @cached_property
    def slopes(self) -> Array:
        """∂t at each element's own nodes from all of its nodes, of shape (elements, stride, width)."""
        if self.steady:
            return np.zeros((self.count, 1, 1))
        unit = lagrange_weights(_RADAU - _RADAU[1:, None], 1)
        return unit / np.diff(self.breaks)[:, None, None]

    def in_time(self, t: Array) -> tuple[Indices, Array]:
        """The element that holds each time, and the weights of its nodes."""
        if self.steady:
            return np.abs(t[:, None] - self.breaks).argmin(axis=1), np.ones((len(t), 1))
        element = (np.searchsorted(self.breaks, t) - 1).clip(0, self.count - 1)
        within = (t - self.breaks[element]) / np.diff(self.breaks)[element]
        return element, lagrange_weights(_RADAU - within[:, None])

    def resampled(self, values: Array, t: Array, grid: Grid) -> Array:
        """From values of shape (nodes, rows, points) to those at other times, on another grid."""
        element, weights = self.in_time(t)
        values = as_rows(self.nodes[element], weights, len(self.t)) @ values.reshape(
            len(self.t), -1
        )
        found = (
            interpolation_matrix(self.grid, grid.positions) @ values.reshape(-1, self.grid.size).T
        )
        return np.asarray(found.T.reshape(len(t), -1, grid.size))
