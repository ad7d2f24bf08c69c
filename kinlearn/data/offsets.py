"""Whether the points of a line are a string of sensors, each of which reads too much by a constant of its own."""

from math import comb

import numpy as np

from kinlearn.data.dataset import Dataset
from kinlearn.grids.grid import Array

# Up to this many points may be sensors. Fewer than the first have no profile that an offset could stand out from.
_FEWEST, MOST_SENSORS = 9, 64
# Offsets stand out from the noise of the mean by this factor. Noise with a memory can give up to half of that.
_OFFSETS = 6


def shows_offsets(data: Dataset) -> bool:
    """Whether the mean over time jumps from point to point, far beyond what averaging leaves of the snapshots' noise."""
    u = next(iter(data.fields.values()))
    if (
        u.ndim > 2
        or data.points
        or len(data.fields) > 1
        or not _FEWEST <= data.grid.size <= MOST_SENSORS
    ):
        return False
    u = u[np.isfinite(u).all(axis=1)]
    if len(u) < data.grid.size:
        return False

    def roughness(values: Array, order: int) -> float:
        """It is the same at each order for values that are independent, and falls for smooth ones."""
        return float(np.median(np.abs(np.diff(values, order)))) / comb(2 * order, order) ** 0.5

    mean = u.mean(axis=0)
    is_jagged = roughness(mean, 6) > roughness(mean, 4) / 2
    return is_jagged and roughness(mean, 6) > _OFFSETS * roughness(u - mean, 6) / len(u) ** 0.5


def rough_offsets(data: Dataset) -> Array | None:
    """How far each point's mean lies off a smooth profile through all, if the data shows offsets."""
    from scipy.interpolate import make_smoothing_spline

    if not shows_offsets(data):
        return None
    (u,) = data.fields.values()
    means = u[np.isfinite(u).all(axis=1)].mean(axis=0)
    steps = np.interp(data.grid.x, data.grid.x[[0, -1]], [0, len(means)])
    return np.asarray(means - make_smoothing_spline(steps, means)(steps))
