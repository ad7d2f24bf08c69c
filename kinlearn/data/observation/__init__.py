"""An **observation** is a linear map from a field of the solution to the numbers in a file. Each kind has a file here.

It is a function of an array of shape (..., t, rows, x, y, z), where the rows are the velocities, and gives another.
"""

from collections.abc import Callable
from typing import NamedTuple

from kinlearn.grids.grid import Array

Observation = Callable[[Array], Array]


class Channel(NamedTuple):
    """One field of the data: these observations of a field of the solution, one after another."""

    field: str
    observations: tuple[Observation, ...] = ()

    def __call__(self, values: Array) -> Array:
        for observe in self.observations:
            values = observe(values)
        return values
