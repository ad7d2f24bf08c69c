"""Coordinates in space and velocity, and the quadrature over velocity."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]  # of float64; NumPy's stubs lose the precision too often to say so
Indices = NDArray[np.intp]


def evenly_spaced(points: Array) -> bool:
    """Whether ascending points have one spacing, up to the round-off of their values."""
    steps = np.diff(points)
    return bool(np.ptp(steps) <= 1e-9 * steps.mean() + 4 * np.spacing(np.abs(points).max()))


def gauss_velocities(count: int) -> tuple[Array, Array]:
    """Gauss-Legendre nodes on [-1, 1], and weights that sum to 1."""
    nodes, weights = np.polynomial.legendre.leggauss(count)
    return nodes, weights / 2


@dataclass(frozen=True, eq=False)
class Grid:
    """Ascending points `x` and, for a kinetic field, velocities `v` with ⟨u⟩ = Σ w u.

    A periodic grid is evenly spaced and does not repeat its end point.
    """

    x: Array
    periodic: bool
    v: Array | None = None
    w: Array | None = None

    @cached_property
    def uniform(self) -> bool:
        return evenly_spaced(self.x)

    @property
    def dx(self) -> float:
        """The mean spacing."""
        return float(self.x[-1] - self.x[0]) / (len(self.x) - 1)

    @property
    def length(self) -> float:
        return self.dx * (len(self.x) if self.periodic else len(self.x) - 1)

    @property
    def wavenumbers(self) -> Array:
        """The angular wavenumber of each mode of a real FFT."""
        return 2 * np.pi * np.arange(len(self.x) // 2 + 1) / self.length

    def moment(self, power: int) -> float:
        """⟨vⁿ⟩, and exactly zero where symmetry makes it so."""
        assert self.v is not None and self.w is not None
        value = float(self.w @ self.v**power)
        return value if abs(value) > 1e-6 * float(self.w @ np.abs(self.v) ** power) else 0.0
