"""What every simulated problem has: a grid, snapshot times and an integrator."""

from abc import ABC, abstractmethod
from dataclasses import KW_ONLY
from math import prod
from typing import Annotated

import numpy as np

from kinlearn.data.dataset import Dataset
from kinlearn.equations.conditions import Boundary
from kinlearn.equations.equation import Equation
from kinlearn.errors import require
from kinlearn.grids.grid import GEOMETRIES, RADIUS, SPACE_AXES, Array, Axis, Grid
from kinlearn.settings import formula
from kinlearn.settings.checks import Formula, Number, Whole, checked, one_of
from kinlearn.settings.limits import max_values
from kinlearn.solvers.boundaries import no_edges, stated_edges, with_walls
from kinlearn.solvers.evolution import Stepping, evolve
from kinlearn.solvers.inputs import Inputs


@checked
class ModelProblem(ABC):
    """`nt` snapshots, `dt` apart, after the first `skip`. `jitter` moves each at random by up to
    that fraction of `dt`. `ny` and `nz` add axes, and `length` is that of all axes or of each. An axis
    is periodic unless `boundary` gives its sides' values. In a cylinder or a sphere, the axis is the radius
    r. The defaults are the paper's protocol."""

    _: KW_ONLY
    length: Formula | tuple[Formula, ...] = 1.0
    nx: Whole = 1000
    ny: Whole | None = None
    nz: Whole | None = None
    nv: Whole = 16
    nt: Whole = 56
    dt: Formula = 4e-6
    skip: Whole = 0
    jitter: Number = 0.0
    integrator: str = "imex_ars"
    substeps: Whole = 8
    stencil: str = "auto"
    boundary: dict[str, dict[str, Formula] | str] | None = None
    geometry: Annotated[str | None, one_of(["auto", *GEOMETRIES])] = None

    def __post_init__(self) -> None:
        require(formula.number("simulation.dt", self.dt) > 0, "simulation.dt must be above 0.")
        require(min(self._lengths, default=1) > 0, "simulation.length must be above 0.")
        for key, least in {
            "nx": 8,
            "ny": 8,
            "nz": 8,
            "nv": 2,
            "nt": 2,
            "skip": 0,
            "substeps": 1,
        }.items():
            value = getattr(self, key)
            require(
                value is None or value >= least or (key == "nx" and self.is_ordinary),
                f"simulation.{key} must be at least {least}.",
            )
        require(
            0 <= self.jitter < 0.5, "simulation.jitter is out of range. Allowed: 0 to below 0.5."
        )
        require(
            not self.jitter or self.integrator == "exact",
            "simulation.jitter needs simulation.integrator=exact.",
        )
        values = prod(self._counts.values()) * self.rows * max(self.nt + self.skip, 4 * self.rows)
        require(values <= max_values(), f"The simulation needs over {max_values():,} values.")

        require(
            not self.is_curved or len(self._counts) == 1,
            f"A {self.geometry} has one axis, the radius. Leave out simulation.ny and simulation.nz.",
        )

    @property
    def is_ordinary(self) -> bool:
        """Whether there is no space axis."""
        return False

    @property
    def is_curved(self) -> bool:
        return self.geometry in ("cylinder", "sphere")

    @property
    def walls(self) -> Boundary:
        found = {side: own for side, own in (self.boundary or {}).items() if isinstance(own, dict)}
        require(
            found.keys() == (self.boundary or {}).keys(),
            "A wall with a name, such as vacuum, takes simulation.medium.",
        )
        return found

    @property
    def _counts(self) -> dict[str, int]:
        counts = zip(
            (RADIUS, "y", "z") if self.is_curved else SPACE_AXES,
            (self.nx, self.ny, self.nz),
            strict=True,
        )
        return {name: count for name, count in counts if count}

    @property
    def _lengths(self) -> list[float]:
        stated = (
            self.length if isinstance(self.length, tuple) else (self.length,) * len(self._counts)
        )
        require(
            len(stated) == len(self._counts),
            "simulation.length needs one value, or one for each axis.",
        )
        return [formula.number("simulation.length", length) for length in stated]

    @property
    def grid(self) -> Grid:
        """A bounded axis has a point on each end."""
        unit = Grid(
            tuple(Axis(name, np.arange(count), True) for name, count in self._counts.items())
        )
        axes = zip(with_walls(unit, self.walls).axes, self._lengths, strict=True)
        return Grid(
            tuple(Axis(a.name, length * a.points / a.length, a.periodic) for a, length in axes)
        )

    @property
    @abstractmethod
    def rows(self) -> int:
        """How many values the fields have at one point."""

    @abstractmethod
    def equation(self, x: Array | None = None) -> Equation:
        """The true equation, with coefficients that vary given at `x` or on the problem's grid."""

    def start(self) -> dict[str, Array]:
        """The fields at t = 0, and the rate of each that is of second order. It is for `simulate`."""
        raise NotImplementedError

    def inputs(self, grid: Grid) -> Inputs:
        return {}

    def truth(self, model: str, x: Array) -> Equation:
        """The true equation in the fields of this model."""
        return self.equation(x)

    @property
    def times(self) -> Array:
        """From t = 0, with those that are skipped."""
        count = self.skip + self.nt
        offsets = np.append(
            0, np.random.default_rng(0).uniform(-self.jitter, self.jitter, count - 1)
        )
        return formula.number("simulation.dt", self.dt) * (np.arange(count) + offsets)

    def simulate(self) -> Dataset:
        t, grid, start = self.times, self.grid, self.start()
        equation, arrays = self.equation(), {name: u[None] for name, u in start.items()}
        first = Dataset(
            grid, t[:1], {name: arrays.pop(name) for name in equation.terms}, given=arrays
        )
        if equation.is_complex or any(map(np.iscomplexobj, start.values())):
            first = first.in_parts()
        edges = (
            stated_edges(self.walls, first.grid, first.kinetic, "simulation.boundary")
            if self.walls
            else None
        )
        edges = no_edges(first.fields) if self.is_ordinary else edges
        stepping = Stepping(self.integrator, self.substeps, self.stencil)
        data = evolve(equation, first, t, self.inputs(first.grid), edges, stepping)
        return data.at(slice(self.skip, None)).joined()
