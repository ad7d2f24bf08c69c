"""The density of a distribution."""

from dataclasses import dataclass

import numpy as np

from kinlearn.grids.grid import Array, Grid


@dataclass(frozen=True, eq=False)
class Density:
    """The average over the grid's velocities."""

    grid: Grid

    def __call__(self, values: Array) -> Array:
        rows = -1 - len(self.grid.axes)
        return np.expand_dims(np.tensordot(values, np.asarray(self.grid.w), axes=(rows, 0)), rows)
