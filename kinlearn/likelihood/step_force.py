"""The error of a solver's long steps on one record, as a force that the weak form can allow for."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np
import torch
from torch import Tensor

from kinlearn.equations.equation import Equation
from kinlearn.grids.fourier import Modes, all_waves
from kinlearn.grids.grid import Array, Axis, Grid, Indices
from kinlearn.grids.space import Space
from kinlearn.grids.stencils import SPECTRAL
from kinlearn.likelihood.evidence import HARMLESS
from kinlearn.likelihood.experiment import Experiment
from kinlearn.solvers.inputs import Input
from kinlearn.solvers.long_steps import ESTIMATES, LongSteps
from kinlearn.solvers.splitting import ModalSplit

# The size of the force is judged on up to this many steps and values.
_SAMPLE, _SAMPLED_VALUES = 4, 2**17
# With this many points in the shortest period, a cubic term folds no wave onto those of the data.
_POINTS_IN_A_PERIOD = 4
# Noise alone gives no wave this many times its usual amplitude.
_CLEAR = 3


def _coarsest(observed: Experiment) -> Grid:
    """The grid that resolves every wave that matters."""
    grid = observed.data.grid
    waves = all_waves(grid.shape)[1:]
    strong = np.zeros(len(waves), dtype=bool)
    for name, u in observed.sample(_SAMPLE).items():
        power, noise = observed.power(u)[tuple(waves.T)], observed.data.noise.get(name, 0)
        strong |= power > max(HARMLESS**2 * power.max(), (_CLEAR * noise) ** 2)
    periods = 1 + np.abs(waves[strong]).max(axis=0, initial=0)
    counts = np.minimum(_POINTS_IN_A_PERIOD * periods, grid.shape)
    axes = (
        Axis(axis.name, axis.points[0] + axis.length * np.arange(count) / count, periodic=True)
        for axis, count in zip(grid.axes, counts, strict=True)
    )
    return replace(grid, axes=tuple(axes))


def _stepping_space(observed: Experiment, equation: Equation) -> Space:
    """The error of finite differences belongs to the data's own grid, and an operator's function may know no other."""
    space, stencil = observed.space, observed.space.stencils[0]
    acts = any(operator.action for _, term in equation.entries for operator in term.operators)
    if acts or stencil not in SPECTRAL or (grid := _coarsest(observed)).shape == space.grid.shape:
        return space
    return Space(grid, stencil, space.device)


def _holds(grid: Grid, waves: Indices) -> Array:
    return np.asarray((2 * np.abs(waves) < grid.shape).all(axis=1))


def _coarsening(fine: Space, coarse: Space) -> Callable[[Tensor], Tensor]:
    if coarse is fine:
        return lambda u: u
    waves = all_waves(coarse.grid.shape)
    shared = Modes(fine, waves[_holds(coarse.grid, waves)])
    return lambda u: shared.restore(shared.transform(u), coarse.grid.shape)


def _given(
    fine: Space, coarsened: Callable[[Tensor], Tensor], values: Input, time: float | Array
) -> Array:
    return coarsened(fine.tensor(values(time))).cpu().numpy()


class StepForce:
    """Step n leads from snapshot n to the next. Steps hold matrices for every Fourier mode, so they are taken on as coarse
    a grid as the data allows."""

    def __init__(self, observed: Experiment, equation: Equation) -> None:
        self._observed, self._space = observed, _stepping_space(observed, equation)
        self._coarsened = coarsened = _coarsening(observed.space, self._space)
        inputs = {
            name: partial(_given, observed.space, coarsened, values)
            for name, values in observed.inputs.items()
        }
        split = ModalSplit(equation, self._space, observed.layout, inputs)
        self._steps = LongSteps(split, observed.data.dt)
        self._all = np.arange(len(observed.data.t) - 1)

    def _snapshots(self, places: Indices) -> tuple[Tensor, Tensor]:
        observed = self._observed
        u = observed.layout.pack(observed.smoothed(observed.at(places)))
        return self._coarsened(u), self._space.tensor(observed.data.t[places])

    def _force(self, steps: Indices, estimates: Sequence[int] = ESTIMATES) -> Tensor:
        """Each starts from the end of the step before, so that the force does not share a snapshot's noise."""
        (u, t), earlier = self._snapshots(steps), self._snapshots(np.maximum(steps - 1, 0))
        has_earlier = self._space.tensor(steps > 0)[:, None, None]
        return self._steps.force(
            torch.where(has_earlier, self._steps.stepped(*earlier), u), t, estimates
        )

    def share(self) -> float:
        """The force beside the change, in the field where it is largest."""
        count = int(np.clip(_SAMPLED_VALUES // self._observed.data.each, 1, _SAMPLE))
        steps = self._all[1:][:: -(-len(self._all) // count)]
        change = self._snapshots(steps + 1)[0] - self._snapshots(steps)[0]
        sizes = (
            one.square().sum(dim=(0, 2)).sqrt()
            for one in (self._force(steps, ESTIMATES[:1]), change)
        )
        return self._observed.data.dt * float(torch.div(*sizes).nan_to_num().max())

    def at_snapshots(self) -> dict[str, Tensor]:
        """For each field, on the modes that carry signal. Those beyond the grid of the steps have none."""
        observed, grid = self._observed, self._space.grid
        waves = observed.fourier.waves
        held = _holds(grid, waves)
        modes = Modes(self._space, waves * held[:, None])
        pieces = (self._all[piece] for piece in observed.spans(len(self._all)))
        force = torch.cat([modes.transform(self._force(steps)) for steps in pieces])
        force *= self._space.tensor(held * (observed.data.grid.size / grid.size) ** 0.5)
        padded = torch.cat([2 * force[:1] - force[1:2], force, 2 * force[-1:] - force[-2:-1]])
        return observed.layout.unpack((padded[1:] + padded[:-1]) / 2)
