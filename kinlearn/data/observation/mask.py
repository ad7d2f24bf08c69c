"""Values that were not observed."""

from dataclasses import dataclass

import numpy as np

from kinlearn.grids.grid import Array


@dataclass(frozen=True, eq=False)
class Mask:
    """Zero where a value was not `seen`, in the data and the solution alike."""

    seen: Array

    def __call__(self, values: Array) -> Array:
        return np.where(self.seen, values, 0.0)
