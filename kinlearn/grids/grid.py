"""Coordinates in space and velocity, and the quadrature over velocity."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from math import prod
from typing import Any

import numpy as np
from numpy.typing import NDArray

from kinlearn.errors import require_choice

Array = NDArray[Any]  # of float64; NumPy's stubs lose the precision too often to say so
Indices = NDArray[np.intp]

SPACE_AXES = ("x", "y", "z")
# A lone axis may also be a radius.
RADIUS = "r"
# For each geometry, the power of the radius that the area of a shell grows with.
GEOMETRIES = {"slab": 0, "cylinder": 1, "sphere": 2}
# Velocities stored in single precision keep their symmetry to this relative error.
SYMMETRY = 1e-6


def evenly_spaced(points: Array) -> bool:
    """Whether ascending points have one spacing, up to the round-off of their values."""
    steps = np.diff(points)
    return bool(np.ptp(steps) <= 1e-9 * steps.mean() + 4 * np.spacing(np.abs(points).max()))


def gauss_velocities(count: int) -> tuple[Array, Array]:
    """Gauss-Legendre nodes on [-1, 1], and weights that sum to 1."""
    nodes, weights = np.polynomial.legendre.leggauss(count)
    return nodes, weights / 2


def unit_directions(count: int, dimensions: int) -> tuple[Array, Array]:
    """Directions of shape (dimensions, count) on the circle or the sphere, and their weights.

    The sphere has n Gauss nodes in height times count / n even angles, with n near √(count / 2).
    """
    heights = max(n for n in range(1, count + 1) if count % n == 0 and 2 * n * n <= count)
    z, w = gauss_velocities(heights if dimensions == 3 else 1)
    angles = 2 * np.pi * (np.arange(count // len(z)) + 0.5) / (count // len(z))
    radius = np.sqrt(1 - z**2)
    rows = (
        np.outer(radius, np.cos(angles)),
        np.outer(radius, np.sin(angles)),
        np.outer(z, 1 + 0 * angles),
    )
    return np.reshape(rows[:dimensions], (dimensions, -1)), w.repeat(len(angles)) / len(angles)


@dataclass(frozen=True, eq=False)
class Axis:
    """Ascending points. A periodic axis is evenly spaced, and does not repeat its end point."""

    name: str
    points: Array
    periodic: bool

    def __len__(self) -> int:
        return len(self.points)

    @cached_property
    def uniform(self) -> bool:
        return evenly_spaced(self.points)

    @property
    def spacing(self) -> float:
        """The mean distance between points."""
        return float(self.points[-1] - self.points[0]) / (len(self) - 1)

    @property
    def length(self) -> float:
        return self.spacing * (len(self) if self.periodic else len(self) - 1)


@dataclass(frozen=True, eq=False)
class Grid:
    """Space axes, the first of which is x, and for a kinetic field a quadrature ⟨u⟩ = Σ w u.

    `velocities` holds `v`, or the equally long `vx`, `vy`, `vz`. The members `dx`, `length`,
    `uniform` and `wavenumbers` describe the x-axis. With `in_parts`, every field is complex, and is
    held as two rows in the place of the velocities: its real and its imaginary part. Ordinary differential equations have no
    axis, and so one point.
    """

    axes: tuple[Axis, ...]
    velocities: Mapping[str, Array] = field(default_factory=dict)
    w: Array | None = None
    in_parts: bool = False

    @classmethod
    def line(
        cls, x: Array, periodic: bool, v: Array | None = None, w: Array | None = None
    ) -> "Grid":
        """A grid with one space axis."""
        return cls((Axis("x", x, periodic),), {} if v is None else {"v": v}, w)

    @cached_property
    def names(self) -> tuple[str, ...]:
        return tuple(axis.name for axis in self.axes)

    @cached_property
    def shape(self) -> tuple[int, ...]:
        return tuple(map(len, self.axes))

    @cached_property
    def size(self) -> int:
        """The number of points in space."""
        return prod(self.shape)

    @cached_property
    def positions(self) -> Array:
        """Those of the flattened grid, of shape (points, axes)."""
        lines = np.meshgrid(*(axis.points for axis in self.axes), indexing="ij")
        return np.stack(lines, axis=-1).reshape(self.size, -1)

    @property
    def periodic(self) -> bool:
        """Whether there are axes, and every one is."""
        return bool(self.axes) and all(axis.periodic for axis in self.axes)

    @property
    def kinetic(self) -> bool:
        return bool(self.velocities)

    def axis(self, name: str) -> Axis:
        require_choice("axis", name, self.names)
        return self.axes[self.names.index(name)]

    def with_axis(self, new: Axis) -> "Grid":
        """The grid with this axis in the place of the one of the same name."""
        return replace(self, axes=tuple(new if old.name == new.name else old for old in self.axes))

    @property
    def x(self) -> Array:
        """Without a space axis, the one place is 0."""
        return self.axes[0].points if self.axes else np.zeros(1)

    @property
    def y(self) -> Array:
        return self.axis("y").points

    @property
    def z(self) -> Array:
        return self.axis("z").points

    @property
    def v(self) -> Array | None:
        """The velocities along x."""
        return next(iter(self.velocities.values()), None)

    @property
    def dx(self) -> float:
        return self.axes[0].spacing

    @property
    def length(self) -> float:
        return self.axes[0].length

    @property
    def uniform(self) -> bool:
        return self.axes[0].uniform

    @property
    def wavenumbers(self) -> Array:
        """The angular wavenumber of each mode of a real FFT."""
        return 2 * np.pi * np.arange(len(self.x) // 2 + 1) / self.length

    def coordinates(self, kinetic: bool = False) -> dict[str, Array]:
        """The points of each axis, and the velocities if asked for, shaped to broadcast over a field."""
        points = dict(zip(self.names, np.ix_(*(axis.points for axis in self.axes)), strict=True))
        column = (-1, *(1 for _ in self.axes))
        return points | {n: v.reshape(column) for n, v in self.velocities.items() if kinetic}

    def field_shape(self, kinetic: bool) -> tuple[int, ...]:
        rows = (len(self.w),) if kinetic and self.w is not None else (2,) * self.in_parts
        return (*rows, *self.shape)

    def along_x(self, values: Array) -> Array:
        """Functions of x, given along the last axis, at every point of the flattened grid."""
        return values if values.shape[-1] == 1 else values.repeat(self.size // len(self.x), axis=-1)

    def velocity(self, name: str) -> Array:
        """One component of the velocities. `v` is the one along x."""
        require_choice("velocity", name, dict.fromkeys(["v", *self.velocities] * self.kinetic))
        return self.velocities.get(name, next(iter(self.velocities.values())))

    def mean(self, values: Array) -> float:
        """⟨values⟩ of a function of velocity, and exactly zero where symmetry makes it so."""
        assert self.w is not None
        value = float(self.w @ values)
        return value if abs(value) > SYMMETRY * float(self.w @ np.abs(values)) else 0.0

    def isotropic_moment(self, power: int) -> float | None:
        """⟨(v · k)ⁿ⟩ for unit vectors k, if it is the same for all of them."""
        k = np.random.default_rng(0).normal(size=(8, len(self.axes)))
        speeds = (
            k
            / np.linalg.norm(k, axis=1, keepdims=True)
            @ [self.velocity(f"v{n}") for n in self.names]
        )
        means = [self.mean(speed**power) for speed in speeds]
        return float(np.mean(means)) if np.ptp(means) <= SYMMETRY * np.abs(means).max() else None
