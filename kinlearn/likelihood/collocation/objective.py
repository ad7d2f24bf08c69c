"""Output error for readings:

residual = observe(the solution of the equation θ that comes closest to them) - readings
"""

from collections.abc import Iterator, Mapping
from copy import copy
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import torch

from kinlearn.data.dataset import Dataset
from kinlearn.grids.grid import Array, Indices
from kinlearn.likelihood.collocation.closest import Closest
from kinlearn.likelihood.collocation.meshes import record_of
from kinlearn.likelihood.collocation.scatter import Scatter, first_blocks
from kinlearn.likelihood.experiment import Experiment
from kinlearn.likelihood.objective import Block, Halves, Linear, Objective, triangle, with_scores
from kinlearn.solvers.collocation import Collocation
from kinlearn.solvers.systems import Layout

# Newton's method ends with a step below this share of the spread. It keeps its Jacobian after a step below the second, and
# has failed if its last step is larger than that.
_SETTLED, _SMALL = 1e-4, 2e-2
_MOST_STEPS = 10
# The relative error that a mesh is allowed to leave.
MESH_ERROR = 2e-4


class Solution(NamedTuple):
    """The closest one for θ. `residual` has a row for each reading first."""

    theta: Array
    state: Array
    offsets: Array
    residual: Array
    closest: Closest


@dataclass
class _Memory:
    """The latest solution, and the state of the best one, from which Newton's method starts."""

    latest: Solution | None = None
    best: Array | None = None
    least: float = np.inf


def _factor(rows: Array) -> Array:
    return triangle(torch.tensor(rows)).numpy()


def _with_scores(block: Block, rows: Array) -> Block:
    """Each reading's residual stands for the size of its own noise."""
    slopes, residual = rows[:, :-1], rows[:, -1:]
    if block.gross or not np.isfinite(slopes).all():
        return replace(block, scores=None)
    variance = block.noise * block.inflation * (block.rows - block.spent)
    scores = _factor(slopes * residual) * np.sqrt(variance / np.square(residual).sum())
    return with_scores(block, scores, _factor(slopes))


def equations_of(observed: Experiment, ends: Mapping[str, str]) -> tuple[Collocation, Array]:
    """With the guess of their state."""
    guess = {name: u for name, u in observed.at(slice(None)).items() if name not in observed.given}
    layout, record = Layout.of(guess), record_of(observed)
    equations = Collocation(
        record.mesh, observed.dictionary, layout, observed.given, ends, record.inside
    )
    return equations, layout.pack(guess).numpy()


class OnSpline(Linear):
    """Equation error of the data's spline. It is rough where the readings are few, and serves as a start."""

    def __init__(self, observed: Experiment) -> None:
        equations, guess = equations_of(observed, {})
        size = observed.dictionary.size
        left = equations.residual(np.zeros(size), guess)
        rows = np.concatenate([equations.by_theta(guess, np.arange(size)), left], axis=-1)
        lengths = np.gradient(equations.mesh.t) if len(guess) > 1 else np.ones(1)
        rows = (rows * np.sqrt(lengths)[:, None, None]).reshape(*guess.shape, -1)
        self.matrices, self.blocks = [], []
        for block in first_blocks(record_of(observed)):
            own = rows[:, equations.layout.slices[block.field]].reshape(-1, size + 1)
            self.matrices.append(_factor(own))
            known = own @ np.append(observed.dictionary.tied(np.zeros(size)), 1)
            self.blocks.append(replace(block, noise=0.0, energy=float(known @ known)))


class Collocated(Objective):
    """`ends` are those of `Collocation`. With `offsets`, each sensor reads too much by a constant of its own."""

    truncation = MESH_ERROR

    def __init__(self, observed: Experiment, ends: Mapping[str, str], offsets: bool) -> None:
        record = self.record = record_of(observed)
        self.equations, self._guess = equations_of(observed, ends)
        self._probe, self.blocks = (
            record.probe(self._guess.shape[1]),
            first_blocks(record_of(observed)),
        )
        readings, rates = record.readings, self._guess[:, len(record.rows) :]
        sizes = np.append(
            [record.spreads[name] for name in record.rows], rates.std(axis=(0, 2)) + 1e-300
        )
        self._sizes = sizes.repeat(self._guess.shape[2])
        self._weights = record.weights[readings.row] / sizes[readings.row]
        sensors, sensor = readings.sensors
        self._offsets = np.eye(len(sensors))[sensor] if offsets else np.zeros((len(readings), 0))
        self._noise = min(record.noise[name] / record.spreads[name] for name in record.noise)
        self._scatter, self._memory = Scatter(record), _Memory()
        self._weighted_for = np.zeros(0, dtype=bool)

    def _stepped(self, theta: Array, state: Array, closest: Closest) -> tuple[Array, Array, Array]:
        scaled = state.reshape(len(state), -1, 1) / self._sizes[:, None]
        misses = self._probe(scaled) - (self._weights * self.record.readings.values)[:, None]
        strays = scaled - self._guess.reshape(scaled.shape) / self._sizes[:, None]
        return closest(self.equations.residual(theta, state), misses, strays)

    def _newton(self, theta: Array) -> Solution | None:
        state = self._guess if self._memory.best is None else self._memory.best
        linear, size = self.equations.is_linear(theta), np.inf
        closest = None
        for _ in range(_MOST_STEPS):
            if closest is None or (size > _SMALL and not linear):
                closest = Closest(
                    self.equations,
                    self._probe,
                    theta,
                    state,
                    self._sizes,
                    self._noise,
                    self._offsets,
                )
            step, offsets, residual = self._stepped(theta, state, closest)
            size = float(np.sqrt(np.square(step).mean(axis=1).max()))
            state = state + (step[..., 0] * self._sizes).reshape(state.shape) / (
                1 if linear else max(size, 1)
            )
            if not size > _SETTLED or (linear and size < 1):
                break
        settled = size < _SMALL or (linear and np.isfinite(size))
        assert closest
        return Solution(theta.copy(), state, offsets[:, 0], residual, closest) if settled else None

    def solution(self, theta: Array) -> Solution | None:
        """None if the equation has none near the data."""
        memory = self._memory
        if memory.latest and np.array_equal(memory.latest.theta, theta):
            return memory.latest
        memory.latest = None
        try:
            with np.errstate(all="ignore"):
                memory.latest = self._newton(theta)
        except np.linalg.LinAlgError:
            return None
        if memory.latest and (squares := np.square(memory.latest.residual).sum()) < memory.least:
            strays = (memory.latest.state - self._guess).reshape(len(self._guess), -1) / self._sizes
            # A wrong equation may reach the data only with wild free values, which are no start for another.
            if np.abs(strays).max() < 1:
                memory.best, memory.least = memory.latest.state, squares
        return memory.latest

    def offsets(self, found: Solution) -> Array:
        """By how much each sensor reads too much, in its field's unit."""
        return found.offsets / (self._weights @ self._offsets / self._offsets.sum(axis=0))

    def compared(self, found: Solution) -> tuple[Array, Array, Array, Array]:
        """Each reading's field, place and value, and the value that the solution gives it, with any offset."""
        readings = self.record.readings
        fitted = readings.values + found.residual[: len(readings), 0] / self._weights
        return np.array(self.record.rows)[readings.row], readings.places, readings.values, fitted

    def as_dataset(self, found: Solution) -> Dataset:
        """The solution at the nodes, with NaN in the holes. Rates stand among the given fields."""
        record, grid = self.record, self.record.mesh.grid
        state = np.where(record.inside[:, None], found.state, np.nan)
        shape = (len(state), *grid.field_shape(False))
        arrays = {
            name: state[:, rows].reshape(shape)
            for name, rows in self.equations.layout.slices.items()
        }
        fields = {name: arrays.pop(name) for name in record.data.fields}
        given = arrays | dict(record.on_mesh().given)
        return Dataset(grid, record.mesh.t, fields, given=given, units=record.data.units).joined()

    def _rows(self, found: Solution, columns: Indices) -> Array:
        """[∂r/∂θ[columns], r]."""
        if not len(columns):
            return found.residual
        unmoved = np.zeros((len(self.record.owner), len(columns)))
        with np.errstate(all="ignore"):
            slopes = found.closest(self.equations.by_theta(found.state, columns), unmoved, None)[2]
        return np.hstack([slopes, found.residual])

    def _by_block(self, rows: Array) -> Iterator[Array]:
        """The priors' rows go with the first."""
        owner = np.pad(self.record.owner, (0, len(rows) - len(self.record.owner)))
        return (rows[owner == index] for index in range(len(self.blocks)))

    def factors(self, theta: Array, columns: Indices) -> list[Array]:
        if not (found := self.solution(theta)):
            return [np.full((1, len(columns) + 1), np.nan) for _ in self.blocks]
        return [_factor(rows) for rows in self._by_block(self._rows(found, columns))]

    def with_noise(self, theta: Array) -> "Collocated":
        """With the noise that this equation's residual shows."""
        if not (found := self.solution(theta)):
            return self
        count, other = len(self.record.readings), copy(self)
        other.blocks = self._scatter.measured(
            self.blocks,
            found.residual[:count],
            lambda values: found.closest(None, values, None)[2][:count],
        )
        return other

    def weighted(self, theta: Array) -> "Collocated":
        """With the scores too, which allow for noise that is uneven."""
        if not (found := self.solution(theta)):
            return self
        other = self.with_noise(theta)
        rows = self._by_block(self._rows(found, np.arange(len(theta))))
        other.blocks = list(map(_with_scores, other.blocks, rows))
        other._weighted_for = theta != 0
        return other

    def reweighted(self, theta: Array) -> "Collocated | None":
        """None once the terms and their noise stay the same."""
        if not self.solution(theta):
            return None
        pairs = zip(self.blocks, self.with_noise(theta).blocks, strict=True)
        alike = all(
            abs(a.noise - b.noise) < 0.05 * a.noise and a.gross == b.gross for a, b in pairs
        )
        return (
            None
            if alike and np.array_equal(self._weighted_for, theta != 0)
            else self.weighted(theta)
        )

    def halves(self, theta: Array, columns: Indices) -> list[Halves]:
        """In time and along the first axis, each cut where half of the information lies on either side."""
        if not (found := self.solution(theta)):
            return []
        rows, halves = self._rows(found, columns)[: len(self.record.owner)], []
        squares = np.square(rows[:, :-1])
        information = (squares / squares.sum(axis=0).clip(1e-300)).sum(axis=1)
        for name, along in zip(
            ("early and late times", "left and right"), self.record.readings.places.T, strict=False
        ):
            order = np.argsort(along)
            first = (
                along
                < along[order][np.searchsorted(information[order].cumsum(), information.sum() / 2)]
            )
            parts = (
                [own.T @ own for own in self._by_block(rows * side[:, None])]
                for side in (first, ~first)
            )
            halves += [Halves(name, *map(np.array, parts))] * bool(first.any())
        return halves
