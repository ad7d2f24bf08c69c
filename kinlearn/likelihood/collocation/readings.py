"""A data set as a plain list of values, each with its field, its time and its position."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from kinlearn.data.dataset import Dataset
from kinlearn.data.offsets import rough_offsets
from kinlearn.data.smoothing import Smooth, smoothed
from kinlearn.errors import require
from kinlearn.grids.grid import Array, Indices
from kinlearn.grids.mesh import Mesh, as_rows, interpolation_matrix

# Fewer values of a field than this cannot show both its noise and its change.
_FEWEST_VALUES = 20
# Of more values, this many are drawn at random. The estimate of their noise takes about 3 kB for each.
MOST_READINGS = 300_000
# An outlier is this many times the median miss, which is 5.4 standard deviations, and at least this share of the spread.
_WILD, _SMALLEST_OUTLIER = 8.0, 1e-2
# A faulty reading is missed by this many times as much as all but this share are. For noise, that is 10 standard deviations.
_FAULTY, _FEW = 6.0, 0.1
_AROUND, _MOST_PASSES = 16, 4


@dataclass(frozen=True, eq=False)
class Readings:
    """`places` has the shape (values, 1 + axes), with the time first. `row` has the row of the state that each value is of:
    a field, or a part of a complex one. Splines leave out the `rough_offsets` of a string of sensors. `outliers` counts the
    values that were set aside."""

    places: Array
    row: Indices
    values: Array
    rough_offsets: Array
    outliers: int = 0

    @classmethod
    def of(cls, data: Dataset) -> "Readings":
        """Those that are not missing."""
        if data.points:
            places = data.points.places
            rows = [u[:, None] for u in data.points.fields.values()]
        else:
            places = np.column_stack(
                [data.t.repeat(data.grid.size), np.tile(data.grid.positions, (len(data.t), 1))]
            )
            shaped = (u.reshape(len(u), -1, data.grid.size) for u in data.fields.values())
            rows = [u.swapaxes(1, 2).reshape(len(places), -1) for u in shaped]
        for name, own in zip(data.fields, rows, strict=True):
            count = np.isfinite(own).sum(axis=0).min()
            require(
                count >= _FEWEST_VALUES,
                f"{name} has {count} values. At least {_FEWEST_VALUES} are needed.",
            )
        table = np.hstack(rows).astype(float)
        point, row = np.nonzero(np.isfinite(table))
        if len(point) > MOST_READINGS:
            drawn = np.sort(
                np.random.default_rng(0).choice(len(point), MOST_READINGS, replace=False)
            )
            point, row = point[drawn], row[drawn]
        offsets = rough_offsets(data)
        own = np.zeros(len(point)) if offsets is None else offsets[point % len(offsets)]
        return cls(places[point], row, table[point, row], own)

    def __len__(self) -> int:
        return len(self.values)

    @cached_property
    def sensors(self) -> tuple[Array, Indices]:
        """The distinct [row, position], and that of each value."""
        return np.unique(
            np.column_stack([self.row, self.places[:, 1:]]), axis=0, return_inverse=True
        )

    @property
    def are_records(self) -> bool:
        """Whether each sensor has a long record in time."""
        return len(self) >= _AROUND * len(self.sensors[0])

    @cached_property
    def splines(self) -> list[Smooth]:
        """One through the values of each row, without their rough offsets."""
        own, values = (
            (self.row == row for row in range(self.row.max() + 1)),
            self.values - self.rough_offsets,
        )
        return [smoothed(self.places[one], values[one]) for one in own]

    def splines_at(self, t: Array) -> Array:
        """Those of each reading's row and position, at another time for each."""
        found, places = np.zeros(len(self)), np.column_stack([t, self.places[:, 1:]])
        for row, spline in enumerate(self.splines):
            found[self.row == row] = spline.at(places[self.row == row])
        return found

    @cached_property
    def smooth_values(self) -> Array:
        return self.splines_at(self.places[:, 0])

    def neighbours(self, count: int) -> Indices:
        """The nearest other readings of each one's record, or else of its row, in steps of the splines' knots."""
        from scipy.spatial import KDTree

        lines = map(np.unique, self.splines[0].knots)
        steps = [
            np.interp(own, line, np.arange(len(line)))
            for line, own in zip(lines, self.places.T, strict=True)
        ]
        apart = self.sensors[1] if self.are_records else self.row
        places = np.column_stack([*steps, len(self) * apart])
        return np.asarray(KDTree(places).query(places, count + 1)[1][:, 1:])

    def without_outliers(self) -> "Readings":
        """An outlier misses the spline by far more than is usual, both in all of the data and around it."""
        found = self
        for _ in range(_MOST_PASSES):
            misses = np.abs(found.values - found.rough_offsets - found.smooth_values)
            around = misses[found.neighbours(_AROUND)]
            typical = np.array(
                [np.median(misses[found.row == row]) for row in range(len(found.splines))]
            )
            spreads = np.array(
                [found.values[found.row == row].std() for row in range(len(found.splines))]
            )
            usual = np.maximum(np.median(around, axis=1), typical[found.row])
            wild = misses > np.maximum(_WILD * usual, _SMALLEST_OUTLIER * spreads[found.row])
            if not wild.any():
                break
            found = found.without(wild)
        return found

    def without(self, wild: Array) -> "Readings":
        kept, outliers = ~wild, self.outliers + int(wild.sum())
        return Readings(
            self.places[kept], self.row[kept], self.values[kept], self.rough_offsets[kept], outliers
        )

    def faulty(self, misses: Array) -> Array:
        """A spline follows a burst of bad readings, as from a loose wire, and an equation does not. So these are the few
        readings that a fit misses by far more than all others of their row."""
        found = np.zeros(len(self), dtype=bool)
        for own in (self.row == row for row in range(self.row.max() + 1)):
            usual = np.quantile(np.abs(misses[own]), 1 - _FEW)
            least = max(_FAULTY * usual, _FAULTY * _SMALLEST_OUTLIER * self.values[own].std())
            found[own] = np.abs(misses[own]) > least
        return found


class Probe:
    """The observation of readings: the linear map from a state of shape (nodes, rows · points, ·) to (values, ·). Each
    value is multiplied by its weight."""

    def __init__(self, readings: Readings, mesh: Mesh, rows: int, weights: Array) -> None:
        sensors, sensor = readings.sensors
        element, in_time = mesh.in_time(readings.places[:, 0])
        # Within an element, all values of one sensor share their interpolation in space.
        pairs, self._pair = np.unique(
            np.column_stack([element, sensor]), axis=0, return_inverse=True
        )
        self._starts = np.searchsorted(pairs[:, 0], np.arange(mesh.count + 1))
        self._in_time, self._size = in_time * weights[:, None], rows * mesh.grid.size
        own = interpolation_matrix(mesh.grid, sensors[:, 1:])
        columns = own.indices.reshape(len(sensors), -1) + mesh.grid.size * sensors[:, :1].astype(
            int
        )
        columns, values = columns[pairs[:, 1]], own.data.reshape(len(sensors), -1)[pairs[:, 1]]
        self._in_space = as_rows(columns, values, self._size)
        at_nodes = self._size * mesh.nodes[pairs[:, 0], :, None] + columns[:, None]
        self._to_sensors = as_rows(
            at_nodes.reshape(-1, columns.shape[1]),
            values.repeat(mesh.width, axis=0),
            len(mesh.t) * self._size,
        )
        self._to_values: sparse.csr_array = as_rows(
            mesh.width * self._pair[:, None] + np.arange(mesh.width),
            self._in_time,
            mesh.width * len(pairs),
        )

    def __call__(self, state: Array) -> Array:
        return np.asarray(self._to_values @ (self._to_sensors @ state.reshape(-1, state.shape[-1])))

    def adjoint(self, values: Array) -> Array:
        found = self._to_sensors.T @ (self._to_values.T @ values)
        return np.asarray(found.reshape(-1, self._size, values.shape[-1]))

    @cached_property
    def normals(self) -> Array:
        """For each element, the lower blocks of its values' Gram matrix, of shape (elements, width, state, width, state)."""
        width = self._in_time.shape[1]
        products = np.zeros((self._starts[-1], width, width))
        np.add.at(products, self._pair, self._in_time[:, :, None] * self._in_time[:, None])
        found = np.zeros((len(self._starts) - 1, width, self._size, width, self._size))
        for blocks, own in zip(found, map(slice, self._starts[:-1], self._starts[1:]), strict=True):
            in_space = self._in_space[own].toarray()
            for j, k in zip(*np.tril_indices(width), strict=True):
                blocks[j, :, k] = in_space.T * products[own, j, k] @ in_space
        return found
