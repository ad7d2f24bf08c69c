"""The solution of an equation on a grid, and its derivatives by the coefficients and by the start.

Each derivative s obeys the linearised equation s' = (∂F/∂u) s + ∂F/∂θ, and is stepped beside the solution as a further
column of the state. On a periodic grid, the cost is in proportion to the points and to the columns.
"""

from collections.abc import Callable, Sequence
from itertools import chain
from math import ceil
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from kinlearn.equations.dictionary import Dictionary
from kinlearn.equations.equation import Equation
from kinlearn.grids.grid import Array, Indices
from kinlearn.grids.space import Space
from kinlearn.solvers.boundaries import OpenEnds
from kinlearn.solvers.etdrk4 import ExponentialIntegrator, Exponentials, StepControl
from kinlearn.solvers.inputs import Inputs
from kinlearn.solvers.splitting import DenseSplit, ModalSplit
from kinlearn.solvers.stepping import Stepper, march
from kinlearn.solvers.systems import Layout

# From a state and its time to N.
Remainder = Callable[[Tensor, float], Tensor]

# Derivatives only steer a fit, so they may be coarse.
_DERIVATIVE_TOLERANCE = 1e-2
# A solution is given up after this many evaluations of the right side, and this many more for each snapshot.
_EVALUATIONS, _FOR_EACH_SNAPSHOT = 4000, 50
# Columns are stepped in groups of about this many values, which fit into a processor's cache.
_VALUES_AT_ONCE = 2**16
# The step of a forward difference, as a share of the fields' sizes.
_NUDGE = 1e-7


def step_tolerance(noise: float) -> float:
    """The relative error of a step that is lost in this relative noise, over a few hundred steps."""
    return float(np.clip(3e-3 * noise, 1e-8, 1e-3))


class Setup(NamedTuple):
    """What a solver needs beside the equation and the start. `sizes` has the typical size of each row of the fields.
    Derivatives are returned for the rows that are `observed`."""

    space: Space
    layout: Layout
    inputs: Inputs
    ends: OpenEnds | None
    sizes: Sequence[float]
    observed: Indices


class GridSolver:
    """One equation. Its derivatives are by the coefficients θ of a `dictionary`.

    A **start** is flat: the fields, and then the coefficients of any open ends.
    Solutions have the shape (columns, t, rows, points). One that blows up is a FitError."""

    def __init__(
        self, setup: Setup, equation: Equation, dictionary: Dictionary, typical: Array, time: float
    ) -> None:
        """The equation is linearised around the `typical` start, at this time."""
        space, layout, inputs, ends, sizes, _ = setup
        self._setup, self._dictionary = setup, dictionary
        u = self._fields(typical[None])[0]
        self._sizes = space.tensor(np.array(sizes))[:, None]
        self._split: ModalSplit | DenseSplit
        if ends:
            self._split = DenseSplit(equation, space, layout, inputs, ends, u, sizes)
            scale = (1 / self._sizes).expand_as(u).flatten()
        else:
            self._split = ModalSplit(equation, space, layout, inputs)
            self._split.freeze(u, time, sizes)
            scale = 1 / self._sizes[:, 0]
        self._scale = torch.nn.functional.pad(scale, (0, self._split.matrix.shape[1] - len(scale)))[
            :, None
        ]
        self._exponentials = Exponentials(self._split.matrix)

    def _fields(self, starts: Array) -> Tensor:
        space, rows = self._setup.space, self._setup.layout.size
        return space.tensor(starts[:, : rows * space.grid.size].reshape(len(starts), rows, -1))

    def _state(self, starts: Array) -> Tensor:
        """The first is the solution's, and the others are derivatives."""
        if isinstance(self._split, DenseSplit):
            return self._setup.space.tensor(starts.T.copy())[None]
        fields = self._fields(starts)
        state = self._split.to_state(fields)
        state[..., :1] = self._split.start(fields[0])
        return state

    def _stepper(self, remainder: Remainder | None, tolerance: float, snapshots: int) -> Stepper:
        if not remainder:
            return lambda state, _, h: self._exponentials.phi(h)[0] @ state
        control = StepControl(tolerance, _EVALUATIONS + _FOR_EACH_SNAPSHOT * snapshots)
        return ExponentialIntegrator(self._exponentials, remainder, control, self._scale).advance

    def _run(
        self, starts: Array, t: Array, remainder: Remainder | None, tolerance: float, rows: Indices
    ) -> Array:
        state, step = self._state(starts), self._stepper(remainder, tolerance, len(t))
        found = [self._split.to_grid(one)[:, rows] for one in chain([state], march(step, state, t))]
        return torch.stack(found, dim=1).cpu().numpy()

    def solution(self, start: Array, t: Array, tolerance: float) -> Array:
        remainder = None if self._split.linear else self._split.remainder
        return self._run(start[None], t, remainder, tolerance, np.arange(self._setup.layout.size))

    def _linearised(self, u: Tensor, time: float) -> Tensor:
        """The rest of the right side at the solution u[0], and its response to each other column."""
        if self._split.linear:
            return torch.zeros_like(u)
        steps = _NUDGE / (u / self._sizes).abs().amax(dim=(1, 2), keepdim=True).clamp(min=1e-100)
        steps[0] = 0
        rates = self._split.rest(torch.addcmul(u[0], steps, u), time)
        rates[1:].sub_(rates[0]).div_(steps[1:])
        return rates

    def _remainder(self, columns: Indices) -> Remainder:
        """For a state whose last columns are the derivatives by θ[columns]."""
        space, layout, dictionary = self._setup.space, self._setup.layout, self._dictionary
        shapes = space.tensor(space.grid.along_x(dictionary.shapes(space.grid.x)[columns]))
        owners = dictionary.owner[columns]
        groups = [
            (dictionary.entries[entry], np.flatnonzero(owners == entry))
            for entry in np.unique(owners)
        ]
        runs = [
            (term, (run, layout.slices[field]), shapes[run, None])
            for (field, term), own in groups
            for run in _runs(own)
        ]

        def remainder(state: Tensor, time: float) -> Tensor:
            u = self._split.to_grid(state[..., :1] if self._split.linear else state)
            rates = self._linearised(u.expand(state.shape[-1], -1, -1), time)
            by_theta, values = (
                rates[len(rates) - len(columns) :],
                self._split.rest.values(u[0], time),
            )
            for term, place, shape in runs:
                by_theta[place].addcmul_(shape, values(term))
            return self._split.as_remainder(rates, state)

        return remainder

    def _stepped(self, start: Array, directions: Array, columns: Indices, t: Array) -> Array:
        starts = np.vstack([start, directions, np.zeros((len(columns), len(start)))])
        remainder = None if self._split.linear and not len(columns) else self._remainder(columns)
        return self._run(starts, t, remainder, _DERIVATIVE_TOLERANCE, self._setup.observed)[1:]

    def derivatives(self, start: Array, directions: Array, columns: Indices, t: Array) -> Array:
        """By the start along each of the `directions`, and then by θ[columns]."""
        found = [np.zeros((0, len(t), len(self._setup.observed), self._setup.space.grid.size))]
        if self._split.linear and len(directions):
            found.append(self._stepped(start, directions, columns[:0], t))
            directions = directions[:0]
        count = len(directions) + len(columns)
        groups = ceil(count * len(start) / _VALUES_AT_ONCE)
        for group in np.array_split(np.arange(count), min(groups, count)) if count else ():
            of_start = group < len(directions)
            own = columns[group[~of_start] - len(directions)]
            found.append(self._stepped(start, directions[group[of_start]], own, t))
        return np.concatenate(found)


def _runs(places: Indices) -> list[slice]:
    """The places in runs of neighbours."""
    runs = np.split(places, 1 + np.flatnonzero(np.diff(places) > 1))
    return [slice(int(run[0]), int(run[-1]) + 1) for run in runs]
