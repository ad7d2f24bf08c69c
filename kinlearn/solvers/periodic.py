"""Integrate an Equation on a periodic grid, by a tableau or exactly."""

from collections.abc import Mapping
from dataclasses import replace
from functools import lru_cache

import torch
from torch import Tensor

from kinlearn.data.dataset import Dataset
from kinlearn.equations.equation import Equation
from kinlearn.errors import FitError, require_choice
from kinlearn.grids.grid import Array, Grid
from kinlearn.grids.space import Space
from kinlearn.solvers.etdrk4 import ExponentialIntegrator, Exponentials, StepControl
from kinlearn.solvers.inputs import Inputs
from kinlearn.solvers.splitting import ModalSplit
from kinlearn.solvers.states import as_dataset, as_state
from kinlearn.solvers.stepping import Stepper, march
from kinlearn.solvers.steps import Tableau, advance
from kinlearn.solvers.tableaux import TABLEAUX

INTEGRATORS = ("exact", *TABLEAUX)
# Beyond this many steps between snapshots, a tableau is the wrong tool.
_MAX_SUBSTEPS = 2**12
# An exponential takes a dozen times the memory of its matrices.
_MATRIX_VALUES_AT_ONCE = 2**17


def _exact(split: ModalSplit, control: StepControl | None = None) -> Stepper:
    matrix = split.matrix
    if not split.linear:
        return ExponentialIntegrator(
            Exponentials(matrix), split.remainder, control or StepControl()
        ).advance
    some = matrix.split(max(1, _MATRIX_VALUES_AT_ONCE // matrix[0].numel()))

    @lru_cache(maxsize=1)
    def propagator(dt: float) -> Tensor:
        return torch.cat([torch.linalg.matrix_exp(dt * part) for part in some])

    return lambda state, time, dt: propagator(dt) @ state


def _companion(table: Tableau, split: ModalSplit, dt: float) -> Tensor:
    """One step of the modal part, as a matrix on the last `table.steps` states stacked."""
    system = split.terms.system(split.means)
    modes, size, _ = system.identity.shape
    columns = torch.eye(size * table.steps).to(system.identity).expand(modes, -1, -1)
    states = list(columns.split(size, dim=1))
    return torch.cat([*states[1:], advance(table, system, states, dt)], dim=1)


def _stable(table: Tableau, split: ModalSplit, dt: float) -> bool:
    """Whether the scheme amplifies no Fourier mode more than the equation itself does."""
    exact = torch.linalg.matrix_exp(dt * split.matrix)
    # The size of a high power shows any growth, at less cost than eigenvalues.
    growth, true = (
        torch.linalg.matrix_power(matrix, 2**12).abs().amax()
        for matrix in (_companion(table, split, dt), exact)
    )
    return bool(growth <= 1e3 * true.nan_to_num(torch.inf))


def _by_tableau(
    table: Tableau, split: ModalSplit, u: Tensor, t: Array, substeps: int
) -> list[Tensor]:
    """The stepper's state has the last `table.steps` states, the earliest first."""
    dt = float(t[1] - t[0]) / substeps
    states = [split.start(u)]
    while len(states) < table.steps:  # exact starting values keep a multistep scheme's order
        states.append(_exact(split)(states[-1], t[0] + (len(states) - 1) * dt, dt))
    if split.linear:
        stride = torch.linalg.matrix_power(_companion(table, split, dt), substeps)
        found = march(lambda state, time, span: stride @ state, torch.cat(states, dim=1), t)
        return [split.to_grid(state[:, : len(u) + 1])[0] for state in found]

    def step(state: Tensor, time: float, span: float) -> Tensor:
        last = list(state)
        for done in range(substeps):
            last = [*last[1:], advance(table, split.whole, last, dt, time + done * dt)]
        return torch.stack(last)

    return [state[0] for state in march(step, torch.cat(list(map(split.to_grid, states))), t)]


def solve(
    equation: Equation,
    grid: Grid,
    initial: Mapping[str, Array],
    t: Array,
    integrator: str = "exact",
    substeps: int = 1,
    stencil: str = "auto",
    control: StepControl | None = None,
    inputs: Inputs | None = None,
) -> Dataset:
    """The solution at the times `t`, from the fields `initial` at `t[0]`.

    A tableau needs evenly spaced times. It takes `substeps` steps between them, doubled until
    it is stable.
    """
    require_choice("simulation.integrator", integrator, INTEGRATORS)
    space = Space(grid, stencil, varying=equation.varies)
    layout, u = as_state(space, {name: initial[name] for name in equation.terms})
    split = ModalSplit(equation, space, layout, inputs)
    notes: tuple[str, ...] = ()
    if integrator == "exact":
        states = march(_exact(split, control), split.start(u), t)
        snapshots = [split.to_grid(state)[0] for state in states]
    else:
        table, asked = TABLEAUX[integrator], substeps
        while not _stable(table, split, float(t[1] - t[0]) / substeps):
            substeps *= 2
            if substeps > _MAX_SUBSTEPS:
                raise FitError(f"{integrator} is unstable here. Use simulation.integrator=exact.")
        if substeps != asked:
            notes = (f"{integrator} took {substeps} steps between snapshots, to be stable.",)
        snapshots = _by_tableau(table, split, u, t, substeps)
    return replace(as_dataset(grid, t, layout, [u, *snapshots]), notes=notes)
