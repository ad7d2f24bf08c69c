"""Schemes that are linear in the coefficients, as matrices along the time axis.

Each row states  lhs · u = explicit · E(u) + implicit · I(u).
"""

from dataclasses import dataclass

import numpy as np

from kinlearn.grids.grid import Array, Indices
from kinlearn.grids.interpolation import interval_quadrature
from kinlearn.solvers.tableaux import Multistep


@dataclass(frozen=True)
class TimeRule:
    """Each row's weights on the snapshots that `window` names; all of shape (rows, width)."""

    window: Indices
    lhs: Array
    explicit: Array
    implicit: Array

    def pieces(self, rows: int) -> list[tuple[slice, Array]]:
        """Runs of rows, each as its snapshots and dense (lhs, explicit, implicit) on them. The last is
        left out if it equals the second."""
        result, parts = [], 2 if np.array_equal(self.explicit, self.implicit) else 3
        for start in range(0, len(self.window), rows):
            window = self.window[start : start + rows]
            first, last = window.min(), window.max()
            dense = np.zeros((3, len(window), last + 1 - first))
            for matrix, weights in zip(
                dense, (self.lhs, self.explicit, self.implicit), strict=True
            ):
                np.put_along_axis(matrix, window - first, weights[start : start + rows], axis=1)
            result.append((slice(first, last + 1), dense[:parts]))
        return result


def multistep_rule(table: Multistep, t: Array) -> TimeRule:
    window = np.arange(len(t) - table.steps)[:, None] + np.arange(table.steps + 1)
    dt = np.ptp(t[window], axis=1)[:, None] / table.steps
    alpha = np.tile(np.array(table.alpha, dtype=float), (len(window), 1))
    return TimeRule(window, alpha, dt * table.explicit, dt * table.implicit)


def quadrature_rule(t: Array) -> TimeRule:
    """u[n+1] - u[n] = ∫ F dt, with F interpolated through the nearest eight snapshots."""
    window, _, weights = interval_quadrature(t)
    start, integral = np.arange(len(window))[:, None], weights.sum(axis=1)
    return TimeRule(window, 1.0 * (window == start + 1) - (window == start), integral, integral)
