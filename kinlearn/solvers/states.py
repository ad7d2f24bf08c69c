"""Between fields, and the solvers' states of shape (rows, points)."""

from collections.abc import Mapping, Sequence

import torch
from torch import Tensor

from kinlearn.data.dataset import Dataset
from kinlearn.errors import FitError
from kinlearn.grids.grid import Array, Grid
from kinlearn.grids.space import Space
from kinlearn.solvers.systems import Layout


def as_state(space: Space, snapshot: Mapping[str, Array]) -> tuple[Layout, Tensor]:
    fields = {
        name: space.tensor(u.reshape(-1, space.grid.size).copy()) for name, u in snapshot.items()
    }
    layout = Layout.of(fields)
    return layout, layout.pack(fields)


def as_dataset(grid: Grid, t: Array, layout: Layout, states: Sequence[Tensor]) -> Dataset:
    """A solver's states as a data set, if they are far from overflow."""
    if not all((state.abs() < 1e100).all() for state in states):
        raise FitError("The solution blew up: the equation or its time step is unstable.")
    fields = {
        name: torch.stack([state[rows] for state in states])
        .numpy()
        .reshape(len(states), *[rows.stop - rows.start] * (rows.stop - rows.start > 1), *grid.shape)
        for name, rows in layout.slices.items()
    }
    return Dataset(grid, t, fields)
