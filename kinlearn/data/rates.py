"""∂t of a field at the ends of its record, which starts an equation of second order in time."""

import numpy as np
from numpy.polynomial import legendre

from kinlearn.data.dataset import Dataset
from kinlearn.errors import require
from kinlearn.grids.grid import Array
from kinlearn.grids.interpolation import WIDTH

# Under noise a polynomial of this degree is fitted, to as many snapshots as leave no more than this
# multiple of the noise's variance. Each try has this many times the snapshots of the last.
_DEGREE, _MARGIN, _GROWTH = 4, 1.1, 1.25


def _fitted(t: Array, u: Array, degree: int) -> tuple[Array, float]:
    """The polynomial's slope at t[0], and the variance that it leaves."""
    basis = legendre.legvander(2 * (t - t[0]) / (t[-1] - t[0]) - 1, degree)
    weights = np.linalg.pinv(basis) @ u
    left = np.square(np.abs(basis @ weights - u)).mean() * len(t) / max(len(t) - degree - 1, 1)
    return np.asarray(legendre.legval(-1, legendre.legder(weights, scl=2 / (t[-1] - t[0])))), float(
        left
    )


def end_rate(data: Dataset, name: str, last: bool = False) -> Array:
    """At the first snapshot, or at the last."""
    require(
        len(data.t) > 2,
        f"The equation is of second order in time, so it needs {name}_t at the start: "
        f"give 3 or more snapshots, or initial.{name}_t.",
    )
    order, values = slice(None, None, -1 if last else 1), data.without_gaps().fields[name]
    t, u, count = data.t[order], values[order].reshape(len(values), -1), min(WIDTH, len(data.t))
    best = _fitted(t[:count], u[:count], count - 1)[0]
    while data.noisy and _DEGREE + 1 < count <= len(t):
        slope, left = _fitted(t[:count], u[:count], _DEGREE)
        if left > _MARGIN * data.noise[name] ** 2:
            break
        best, count = slope, int(_GROWTH * count)
    return best.reshape(values.shape[1:])
