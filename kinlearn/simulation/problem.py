"""What every simulated problem has: a periodic grid, snapshot times and an integrator."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from kinlearn import formula
from kinlearn.dataset import Dataset
from kinlearn.equation import Equation
from kinlearn.errors import require
from kinlearn.grid import Array, Grid
from kinlearn.simulation.solver import solve

MAX_VALUES = 250_000_000


@dataclass(frozen=True, kw_only=True)
class ModelProblem(ABC):
    """`nt` snapshots, `dt` apart, after the first `skip`. `jitter` moves each at random by up to
    that fraction of `dt`. The defaults are the paper's protocol."""

    length: float | str = 1.0
    nx: int = 1000
    nv: int = 16
    nt: int = 56
    dt: float | str = 4e-6
    skip: int = 0
    jitter: float = 0.0
    integrator: str = "imex_ars"
    substeps: int = 8
    stencil: str = "auto"

    def __post_init__(self) -> None:
        for key in "length", "dt":
            require(
                formula.number(f"simulation.{key}", getattr(self, key)) > 0,
                f"simulation.{key} must be above 0.",
            )
        for key, least in {"nx": 8, "nv": 2, "nt": 2, "skip": 0, "substeps": 1}.items():
            require(getattr(self, key) >= least, f"simulation.{key} must be at least {least}.")
        require(
            0 <= self.jitter < 0.5, "simulation.jitter is out of range. Allowed: 0 to below 0.5."
        )
        require(
            not self.jitter or self.integrator == "exact",
            "simulation.jitter needs simulation.integrator=exact.",
        )
        values = self.nx * (self.nv + 1) * max(self.nt + self.skip, 4 * self.nv)
        require(values <= MAX_VALUES, f"The simulation needs over {MAX_VALUES:,} values.")

    @property
    def grid(self) -> Grid:
        return Grid(
            formula.number("simulation.length", self.length) * np.arange(self.nx) / self.nx, True
        )

    @abstractmethod
    def equation(self, x: Array | None = None) -> Equation:
        """The true equation, with coefficients that vary given at `x` or on the problem's grid."""

    @abstractmethod
    def start(self) -> dict[str, Array]:
        """The fields at t = 0."""

    def truth(self, model: str, x: Array) -> Equation:
        """The true equation in the fields of this model."""
        return self.equation(x)

    def simulate(self) -> Dataset:
        count = self.skip + self.nt
        offsets = np.append(
            0, np.random.default_rng(0).uniform(-self.jitter, self.jitter, count - 1)
        )
        t = formula.number("simulation.dt", self.dt) * (np.arange(count) + offsets)
        data = solve(
            self.equation(),
            self.grid,
            self.start(),
            t,
            self.integrator,
            self.substeps,
            self.stencil,
        )
        return data.at(slice(self.skip, None))
