"""A scheme's residual on chosen time steps, differentiable in θ: what Adam and SGD descend."""

import numpy as np
import torch
from torch import Tensor

from kinlearn.grid import Indices
from kinlearn.schemes.observations import Observations
from kinlearn.stepping.steps import Tableau, residual
from kinlearn.stepping.systems import GridSystem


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
        self._shapes = space.tensor(
            dictionary.shapes(space.grid.x if dictionary.varying else np.zeros(1))
        )
        self._owner = space.tensor(dictionary.owner)

    def __call__(self, theta: Tensor, steps: Indices) -> dict[str, Tensor]:
        observed, table = self._observed, self._table
        windows = [steps + offset for offset in range(table.steps + 1)]
        if observed.modal:
            states = [observed.states[..., window] for window in windows]
            modes = residual(table, observed.terms.system(theta), states, self._dt[steps])
            points = 2 * int(observed.fourier.modes[-1]) + 2
            values = observed.fourier.restore(modes.permute(2, 1, 0), points)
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
