"""Readings beside the mesh that their equation is solved on, and how fine that has to be."""

from collections.abc import Collection
from dataclasses import dataclass, field, replace
from functools import cached_property
from math import ceil
from typing import Self

import numpy as np

from kinlearn.data.dataset import Dataset, Repaired
from kinlearn.data.noise.model import Noise
from kinlearn.data.offsets import MOST_SENSORS, shows_offsets
from kinlearn.data.points import nearest
from kinlearn.data.smoothing import smoothed
from kinlearn.errors import require
from kinlearn.grids.grid import Array, Indices
from kinlearn.grids.mesh import Mesh, interpolation_matrix
from kinlearn.likelihood.collocation.readings import Probe, Readings
from kinlearn.likelihood.experiment import Experiment
from kinlearn.likelihood.objective import trusted
from kinlearn.solvers.inputs import sampled

# The coarsest mesh has this many nodes along a lone axis, and along each of several. Each step multiplies the nodes by this.
_FEWEST_ON_LINE, _FEWEST, _GROWTH = 17, 10, 1.5
_FEWEST_ELEMENTS, _MANY_ELEMENTS, _TIMES_IN_ELEMENT = 3, 128, 8
# A state has at most this many values at a time. The elements' normal equations take 128 bytes for each pair of those,
# and the second limit keeps them within 400 MB.
MOST_VALUES, _MOST_PAIRS = 750, 3e6
# A first mesh follows the data's spline to this share of the noise, or else of the spread.
_OF_NOISE, _OF_SPREAD = 0.5, 1e-3


@dataclass(frozen=True, eq=False)
class Record:
    """One experiment: the `data` in the equation's fields, its `readings`, and how fine its mesh is. `elements` and
    `counts` are the numbers of elements in time, and of nodes along each axis. `reason` says why it needs one."""

    data: Dataset
    readings: Readings
    steady: bool
    elements: int
    counts: tuple[int, ...]
    reason: str

    @property
    def rows(self) -> list[str]:
        """The field of each row of the state."""
        return [
            name
            for name, u in self.data.fields.items()
            for _ in range(u[0].size // self.data.grid.size)
        ]

    @cached_property
    def owner(self) -> Indices:
        """The number of each reading's field."""
        return np.array([list(self.data.fields).index(name) for name in self.rows])[
            self.readings.row
        ]

    @cached_property
    def has_sensors(self) -> bool:
        """Whether a few sensors each recorded in time, so that they may have offsets."""
        if self.steady or len(self.readings.sensors[0]) > MOST_SENSORS:
            return False
        return self.readings.are_records and (self.data.is_sparse or shows_offsets(self.data))

    @cached_property
    def spreads(self) -> dict[str, float]:
        names = np.array(self.rows)[self.readings.row]
        return {
            name: float(self.readings.values[names == name].std()) or 1.0
            for name in self.data.fields
        }

    @cached_property
    def noise(self) -> dict[str, float]:
        """Each field's, as its spline shows it."""
        levels = np.array([spline.noise for spline in self.readings.splines])
        return {
            name: float(levels[np.array(self.rows) == name].mean()) for name in self.data.fields
        }

    @cached_property
    def weights(self) -> Array:
        """Those of each row's readings, in units of its spread. The least noisy field has 1."""
        levels = dict(zip(self.noise, trusted(self.noise, self.spreads), strict=True))
        weights = np.array(
            [
                self.spreads[name] / max(levels[name], _OF_SPREAD * self.spreads[name])
                for name in self.rows
            ]
        )
        return np.asarray(weights / weights.max())

    def _breaks(self) -> Array:
        """Half of the elements follow the data's times. A start often has a layer, so up to half crowd towards it."""
        times = np.unique(self.readings.places[:, 0])
        if self.steady:
            return times
        ranks = np.linspace(0, len(times) - 1, 8 * len(times) - 7)
        t = np.interp(ranks, np.arange(len(times)), times)
        layer = np.log1p(4 * ranks)
        measure = ranks / ranks[-1] + min(layer[-1] / self.elements, 1) * layer / layer[-1]
        return np.interp(np.linspace(0, measure[-1], self.elements + 1), measure, t)

    @cached_property
    def mesh(self) -> Mesh:
        return Mesh(self.data.even_grid(self.counts), self._breaks(), self.steady)

    def probe(self, rows: int) -> Probe:
        """For a state with this many rows, of which the data's are the first."""
        if rows not in self._probes:
            self._probes[rows] = Probe(
                self.readings, self.mesh, rows, self.weights[self.readings.row]
            )
        return self._probes[rows]

    @cached_property
    def _probes(self) -> dict[int, Probe]:
        return {}

    @cached_property
    def inside(self) -> Array:
        """Where the equation holds, of shape (nodes or 1, points): at the nodes whose nearest point of the data is in no
        hole."""
        data, mesh, holes = self.data, self.mesh, self.data.holes
        lines = (
            nearest(own.points, axis.points)
            for own, axis in zip(data.grid.axes, mesh.grid.axes, strict=True)
        )
        times = nearest(data.t, mesh.t) if len(holes) > 1 else np.arange(1)
        return ~holes[np.ix_(times, *lines)].reshape(len(times), -1)

    @cached_property
    def guess(self) -> Array:
        """The data's splines at the nodes, of shape (nodes, rows, points)."""
        lines = [self.mesh.t, *(axis.points for axis in self.mesh.grid.axes)]
        return np.stack(
            [spline.on(lines).reshape(len(lines[0]), -1) for spline in self.readings.splines],
            axis=1,
        )

    def interpolation_errors(self) -> dict[str, float]:
        """How far the mesh is from following the splines in `time` and in `space`, over how far it may be."""
        readings, mesh = self.readings, self.mesh
        element, weights = mesh.in_time(readings.places[:, 0])
        in_time = sum(
            weight * readings.splines_at(mesh.t[nodes])
            for nodes, weight in zip(mesh.nodes[element].T, weights.T, strict=True)
        )
        in_both = (
            self.probe(len(self.rows))(self.guess[..., None]).ravel() / self.weights[readings.row]
        )
        allowed = np.array(
            [max(_OF_NOISE * self.noise[n], _OF_SPREAD * self.spreads[n]) for n in self.rows]
        )
        misses = {"time": in_time - readings.smooth_values, "space": in_both - in_time}
        return {
            name: float(np.sqrt(np.square(u / allowed[readings.row]).mean()))
            for name, u in misses.items()
        }

    @property
    def is_affordable(self) -> bool:
        values = len(self.rows) * np.prod(self.counts)
        return bool(values <= MOST_VALUES and self.elements * values**2 <= _MOST_PAIRS)

    @property
    def times(self) -> int:
        """How many distinct ones the readings have."""
        return len(np.unique(self.readings.places[:, 0]))

    def finer(self) -> dict[str, "Record"]:
        """With more nodes in `space`, and with more in `time`, as far as can be afforded."""
        growth = _GROWTH ** (1 / len(self.counts))
        options = {
            "space": replace(self, counts=tuple(ceil(growth * count) for count in self.counts))
        }
        # With several nodes between two readings, an open end would only gain freedom.
        if not self.steady and self.elements < max(_MANY_ELEMENTS, self.times / 3):
            options["time"] = replace(self, elements=ceil(_GROWTH * self.elements))
        return {name: option for name, option in options.items() if option.is_affordable}

    def _given(self, name: str) -> Array:
        """One given field at the nodes."""
        data, mesh = self.data, self.mesh
        lines = [mesh.t, *(axis.points for axis in mesh.grid.axes)]
        if data.points:
            return smoothed(data.points.places, data.points.given[name]).on(lines)
        in_time = sampled(data.t, data.given[name], data.grid)(mesh.t) + np.zeros(
            (len(mesh.t), 1, 1)
        )
        found = (
            interpolation_matrix(data.grid, mesh.grid.positions)
            @ in_time.reshape(-1, data.grid.size).T
        )
        return np.asarray(found.T.reshape(len(mesh.t), *mesh.grid.field_shape(False)))

    def on_mesh(self, state: Array | None = None) -> "OnMesh":
        """With this state as the guess, or else the splines."""
        data, mesh = self.data, self.mesh
        state = self.guess if state is None else state
        shape = (len(mesh.t), *mesh.grid.field_shape(False))
        fields = {
            name: state[:, np.array(self.rows) == name].reshape(shape) for name in data.fields
        }
        return OnMesh(
            mesh.grid,
            mesh.t,
            fields,
            given={name: self._given(name) for name in data.given},
            units=data.units,
            label=data.label,
            models={
                name: Noise(level, outliers=np.arange(self.readings.outliers))
                for name, level in self.noise.items()
            },
            record=self,
        )


@dataclass(frozen=True, eq=False, repr=False)
class OnMesh(Repaired):
    """A guess of the solution at the nodes of a mesh. What is fitted are the readings of the `record`."""

    record: Record = field(kw_only=True)

    def with_coordinates(self, names: Collection[str]) -> Self:
        """A form may divide by a radius. At the centre, where that is 0, no equation is asked for."""
        found = super().with_coordinates(names)
        tiny = {n: np.where(u, u, 1e-30) for n, u in found.given.items() if n == self.grid.names[0]}
        return replace(found, given={**found.given, **tiny})

    def moved_to(self, record: Record, state: Array) -> "OnMesh":
        """On the other record's mesh, with this state as the guess."""
        moved = self.record.mesh.resampled(
            state[:, : len(record.rows)], record.mesh.t, record.mesh.grid
        )
        return record.on_mesh(moved).with_coordinates(self.given)


def record_of(observed: Experiment) -> Record:
    assert isinstance(observed.data, OnMesh)
    return observed.data.record


def first_record(data: Dataset, steady: bool, reason: str, sharp: bool = False) -> Record:
    """On the coarsest mesh that follows the data. A `sharp` start has jumps, which the readings need not show."""
    axes = len(data.grid.axes)
    fewest = _FEWEST_ON_LINE * (4 if sharp else 1) if axes == 1 else _FEWEST - (axes > 2)
    elements = len(data.t) if steady else _FEWEST_ELEMENTS * (4 if sharp else 1)
    record = Record(
        data, Readings.of(data).without_outliers(), steady, elements, (fewest,) * axes, reason
    )
    require(
        record.is_affordable,
        f"The equation has to be solved between the data's points, and its fields would have over {MOST_VALUES} "
        "values at a time. Choose fewer fields with data.fields.",
    )
    return _following(record)


def _following(record: Record) -> Record:
    """Refined until it follows the data's spline. A single jump would ask for more nodes than a long record has times, so
    only the fit itself takes it that far."""
    most = max(_MANY_ELEMENTS, record.times / _TIMES_IN_ELEMENT)
    while True:
        errors, options = record.interpolation_errors(), record.finer()
        errors["time"] *= record.elements < most
        worst = max(errors, key=errors.__getitem__)
        if errors[worst] < 1 or worst not in options:
            return record
        record = options[worst]
