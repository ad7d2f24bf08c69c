"""A scheme's residual on chosen time steps, differentiable in θ: what Adam and SGD descend."""

import numpy as np
import torch
from torch import Tensor

from kinlearn.grids.grid import Array, Indices
from kinlearn.inference.observations import Observations
from kinlearn.solvers.steps import Tableau, residual
from kinlearn.solvers.systems import GridSystem
from kinlearn.solvers.tableaux import Multistep

_MOST_STORED = 2**24


class StepResidual:
    """Each field's residual at grid points, relative to its mean change between snapshots.

    A modal problem is stepped on its modes, and sampled on the fewest points that resolve them.
    """

    def __init__(self, observed: Observations, table: Tableau) -> None:
        self._observed, self._table = observed, table
        t, space, dictionary = observed.data.t, observed.space, observed.dictionary
        self.count = len(t) - table.steps
        self._dt = space.tensor((t[table.steps :] - t[: self.count]) / table.steps)
        self._change = {
            name: float(u.diff(dim=0).abs().mean()) or 1.0 for name, u in observed.fields.items()
        }
        shapes = dictionary.shapes(space.grid.x if dictionary.varying else np.zeros(1))
        self._shapes = space.tensor(space.grid.along_x(shapes))
        self._owner = space.tensor(dictionary.owner)

    def __call__(self, theta: Tensor, steps: Indices) -> dict[str, Tensor]:
        observed, table = self._observed, self._table
        windows = [steps + offset for offset in range(table.steps + 1)]
        if observed.modal:
            states = [observed.states[..., window] for window in windows]
            modes = residual(table, observed.terms.system(theta), states, self._dt[steps])
            shape = tuple((2 * np.abs(observed.fourier.waves).max(axis=0) + 2).tolist())
            values = observed.fourier.restore(modes.permute(2, 1, 0), shape)
        else:
            entries = observed.dictionary.entries
            profiles = theta.new_zeros(len(entries), self._shapes.shape[1])
            profiles = torch.index_add(profiles, 0, self._owner, theta[:, None] * self._shapes)
            system = GridSystem(observed.space, observed.layout, entries, profiles)
            states = [
                observed.layout.pack({name: u[window] for name, u in observed.fields.items()})
                for window in windows
            ]
            values = residual(table, system, states, self._dt[steps, None, None])
        return {name: r / self._change[name] for name, r in observed.layout.unpack(values).items()}


class AffineResidual:
    """The same for a multistep scheme, whose residual is J θ + r₀. J is found once, for all steps."""

    def __init__(self, stepped: StepResidual, observed: Observations, units: Array) -> None:
        self.count, steps, tensor = stepped.count, np.arange(stepped.count), observed.space.tensor
        self._parts = {}
        for field, constant in stepped(tensor(0 * units), steps).items():
            own = observed.dictionary.columns(field)
            probes = (stepped(tensor(probe), steps)[field] for probe in np.diag(units)[own])
            slopes = [(r - constant) / unit for r, unit in zip(probes, units[own], strict=True)]
            self._parts[field] = (
                tensor(own),
                torch.stack(slopes, dim=1).flatten(2),
                constant.flatten(1),
            )

    def __call__(self, theta: Tensor, steps: Indices) -> dict[str, Tensor]:
        chosen = torch.from_numpy(steps).to(theta.device)
        return {
            field: torch.baddbmm(
                constant.index_select(0, chosen)[:, None],
                theta.index_select(0, own).expand(len(steps), 1, -1),
                slopes.index_select(0, chosen),
            )
            for field, (own, slopes, constant) in self._parts.items()
        }


def step_residual(
    observed: Observations, table: Tableau, units: Array
) -> StepResidual | AffineResidual:
    """The faster form that fits in memory. `units` are typical sizes of θ."""
    stepped = StepResidual(observed, table)
    one_step = stepped(observed.space.tensor(0 * units), np.arange(1))
    values = stepped.count * len(units) * sum(r.numel() for r in one_step.values())
    affine = isinstance(table, Multistep) and values <= _MOST_STORED
    return AffineResidual(stepped, observed, units) if affine else stepped
