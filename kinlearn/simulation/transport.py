"""The paper's model problem: linear transport in micro-macro form, f = ρ + ε g.

∂t g = -(v ∂x g - ⟨v ∂x g⟩) / ε - v ∂x ρ / ε² - (σS / ε² + σA) g
∂t ρ = -⟨v ∂x g⟩ - σA ρ + G
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from kinlearn import formula
from kinlearn.dataset import Dataset
from kinlearn.equation import Coefficient, Equation
from kinlearn.errors import require
from kinlearn.grid import Array, Grid, gauss_velocities
from kinlearn.operators.primitives import GRADIENT, PROJECTION, VELOCITY
from kinlearn.operators.terms import SOURCE, Term
from kinlearn.options import build
from kinlearn.simulation.solver import solve

MAX_VALUES = 250_000_000

INITIAL_DENSITIES = {
    "bump": "1 + sin(2*pi*(x - 0.5)) * exp(-300*(x - 0.5)**2)",
    "waves": "1 + 0.4*sin(2*pi*x) + 0.2*cos(4*pi*x + 1) + 0.15*sin(6*pi*x + 2) + 0.1*cos(10*pi*x)",
    "sine": "1 + 0.5*sin(2*pi*x)",
}


@dataclass(frozen=True)
class Transport:
    """A transport problem on the periodic unit interval. The defaults are the paper's protocol.

    σS, σA, G and the initial density are numbers or formulas in x; `initial_g` may also use v.
    `initial="auto"` is the bump, or `waves` where a coefficient depends on x, since a
    coefficient shows only where something moves.
    """

    eps: float | str = "1/256"
    sigma_s: float | str = 1.0
    sigma_a: float | str = 0.0
    source: float | str = 0.0
    initial: float | str = "auto"
    initial_g: float | str = 0.0
    nx: int = 1000
    nv: int = 16
    nt: int = 56
    dt: float | str = 4e-6
    skip: int = 0
    integrator: str = "imex_ars"
    substeps: int = 8
    stencil: str = "spectral"

    def __post_init__(self) -> None:
        eps = formula.number("eps", self.eps)
        require(0 < eps <= 1, f"eps={self.eps} is out of range. Allowed: 0 < eps <= 1.")
        require(formula.number("simulation.dt", self.dt) > 0, "simulation.dt must be above 0.")
        for key, least in {"nx": 8, "nv": 2, "nt": 2, "skip": 0, "substeps": 1}.items():
            require(getattr(self, key) >= least, f"simulation.{key} must be at least {least}.")
        values = self.nx * (self.nv + 1) * max(self.nt + self.skip, 4 * self.nv)
        require(values <= MAX_VALUES, f"The simulation needs over {MAX_VALUES:,} values.")

    @classmethod
    def from_config(cls, config: Mapping[str, Any]) -> "Transport":
        """From a run's config, where the physics is at the top level and the rest in `simulation`."""
        physics = {key: config[key] for key in ("eps", "sigma_s", "sigma_a", "source")}
        return build(cls, {**config["simulation"], **physics})

    @property
    def grid(self) -> Grid:
        return Grid(np.arange(self.nx) / self.nx, True, *gauss_velocities(self.nv))

    def equation(self, x: Array | None = None) -> Equation:
        """The true equation, with coefficients that vary given at `x` or on the problem's grid."""
        x = self.grid.x if x is None else x
        eps = formula.number("eps", self.eps)
        sigma_s, sigma_a, source = (
            formula.evaluate(key, getattr(self, key), x=x)
            for key in ("sigma_s", "sigma_a", "source")
        )
        require((sigma_s >= 0).all(), f"sigma_s={self.sigma_s} must not be negative.")
        flux = Term((GRADIENT, PROJECTION, VELOCITY), "g")
        terms: dict[str, dict[Term, Coefficient]] = {
            "g": {
                Term((), "g"): -sigma_s / eps**2 - sigma_a,
                Term((GRADIENT, VELOCITY), "g"): -1 / eps,
                flux: 1 / eps,
                Term((GRADIENT, VELOCITY), "rho"): -1 / eps**2,
            },
            "rho": {flux: -1.0, Term((), "rho"): -sigma_a, SOURCE: source},
        }
        return Equation(
            {
                field: {
                    term: c if np.ndim(c) else float(c) for term, c in side.items() if np.any(c)
                }
                for field, side in terms.items()
            },
            x,
        )

    def simulate(self) -> Dataset:
        grid, equation = self.grid, self.equation()
        assert grid.v is not None and grid.w is not None
        initial = str(self.initial)
        if initial == "auto":
            initial = "waves" if equation.varies else "bump"
        density = INITIAL_DENSITIES.get(initial, initial)
        rho = formula.evaluate("simulation.initial", density, x=grid.x) + np.zeros(self.nx)
        g = formula.evaluate("simulation.initial_g", self.initial_g, x=grid.x, v=grid.v[:, None])
        g = g + np.zeros((self.nv, self.nx))
        start = {"g": g - grid.w @ g, "rho": rho}
        t = formula.number("simulation.dt", self.dt) * np.arange(self.skip + self.nt)
        data = solve(equation, grid, start, t, self.integrator, self.substeps, self.stencil)
        kept = {name: values[self.skip :] for name, values in data.fields.items()}
        return Dataset(grid, t[self.skip :], kept, data.notes)
