"""The paper's model problem: linear transport in micro-macro form, f = ρ + ε g.

∂t g = -(v ∂x g - ⟨v ∂x g⟩) / ε - v ∂x ρ / ε² - (σS / ε² + σA) g
∂t ρ = -⟨v ∂x g⟩ - σA ρ + G
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from kinlearn import formula
from kinlearn.dataset import Dataset, forms
from kinlearn.equation import Coefficient, Equation
from kinlearn.errors import require
from kinlearn.grid import Array, Grid, gauss_velocities
from kinlearn.operators.primitives import FOKKER_PLANCK, GRADIENT, PROJECTION, VELOCITY
from kinlearn.operators.terms import SOURCE, Term
from kinlearn.simulation.problem import ModelProblem

# On the unit interval; they stretch with the domain.
INITIAL_DENSITIES = {
    "bump": "1 + sin(2*pi*(x - 0.5)) * exp(-300*(x - 0.5)**2)",
    "waves": "1 + 0.4*sin(2*pi*x) + 0.2*cos(4*pi*x + 1) + 0.15*sin(6*pi*x + 2) + 0.1*cos(10*pi*x)",
    "sine": "1 + 0.5*sin(2*pi*x)",
}

_ADVECTION = (GRADIENT, VELOCITY)


def _nonzero(sides: Mapping[str, Mapping[Term, Coefficient]], x: Array) -> Equation:
    terms = {
        f: {t: c if np.ndim(c) else float(c) for t, c in side.items() if np.any(c)}
        for f, side in sides.items()
    }
    return Equation(terms, x)


@dataclass(frozen=True)
class Transport(ModelProblem):
    """σS, σA, G and the initial density are numbers or formulas in x; `initial_g` may also use v.

    `initial="auto"` is the bump, or `waves` where a coefficient depends on x, since a coefficient
    shows only where something moves. The scattering kernel is 1 + 3 `anisotropy` v v′, and
    `fokker_planck` adds that multiple of ∂v (1 - v²) ∂v f / ε². With `whole`, the data is f alone.
    """

    eps: float | str = "1/256"
    sigma_s: float | str = 1.0
    sigma_a: float | str = 0.0
    source: float | str = 0.0
    initial: float | str = "auto"
    initial_g: float | str = 0.0
    anisotropy: float = 0.0
    fokker_planck: float = 0.0
    whole: bool = False

    def __post_init__(self) -> None:
        eps = formula.number("eps", self.eps)
        require(0 < eps <= 1, f"eps={self.eps} is out of range. Allowed: 0 < eps <= 1.")
        require(
            abs(self.anisotropy) <= 1, "simulation.anisotropy is out of range. Allowed: -1 to 1."
        )
        require(self.fokker_planck >= 0, "simulation.fokker_planck must be 0 or more.")
        super().__post_init__()

    @property
    def grid(self) -> Grid:
        return Grid(super().grid.x, True, *gauss_velocities(self.nv))

    def _physics(self, x: Array) -> tuple[float, Array, Array, Array]:
        """ε, σS / ε², σA and G."""
        eps = formula.number("eps", self.eps)
        sigma_s, sigma_a, source = (
            formula.evaluate(key, getattr(self, key), x=x)
            for key in ("sigma_s", "sigma_a", "source")
        )
        require((sigma_s >= 0).all(), f"sigma_s={self.sigma_s} must not be negative.")
        return eps, sigma_s / eps**2, sigma_a, source

    def _shared_terms(self, field: str, x: Array) -> dict[Term, Coefficient]:
        """The terms that are the same for f and for g."""
        eps, rate, sigma_a, _ = self._physics(x)
        return {
            Term((), field): -rate - sigma_a,
            Term(_ADVECTION, field): -1 / eps,
            Term((VELOCITY, PROJECTION, VELOCITY), field): 3 * self.anisotropy * rate,
            Term((FOKKER_PLANCK,), field): self.fokker_planck / eps**2,
        }

    def equation(self, x: Array | None = None) -> Equation:
        x = self.grid.x if x is None else x
        eps, _, sigma_a, source = self._physics(x)
        flux = Term((GRADIENT, PROJECTION, VELOCITY), "g")
        micro = {**self._shared_terms("g", x), flux: 1 / eps, Term(_ADVECTION, "rho"): -1 / eps**2}
        return _nonzero(
            {"g": micro, "rho": {flux: -1.0, Term((), "rho"): -sigma_a, SOURCE: source}}, x
        )

    def truth(self, model: str, x: Array) -> Equation:
        if model != "scalar":
            return self.equation(x)
        _, rate, _, source = self._physics(x)
        return _nonzero(
            {"u": {**self._shared_terms("u", x), Term((PROJECTION,), "u"): rate, SOURCE: source}}, x
        )

    def start(self) -> dict[str, Array]:
        grid, initial = self.grid, str(self.initial)
        assert grid.v is not None and grid.w is not None
        if initial == "auto":
            initial = "waves" if self.equation().varies else "bump"
        x = np.arange(self.nx) / self.nx if initial in INITIAL_DENSITIES else grid.x
        rho = formula.evaluate("simulation.initial", INITIAL_DENSITIES.get(initial, initial), x=x)
        g = formula.evaluate("simulation.initial_g", self.initial_g, x=grid.x, v=grid.v[:, None])
        g = g + np.zeros((self.nv, self.nx))
        return {"g": g - grid.w @ g, "rho": rho + 0 * x}

    def simulate(self) -> Dataset:
        data = super().simulate()
        return forms.joined(data, formula.number("eps", self.eps)) if self.whole else data
