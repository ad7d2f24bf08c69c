"""The paper's model problem: linear transport in micro-macro form, as equations/transport.py has it."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Annotated

import numpy as np

from kinlearn.data.dataset import Dataset
from kinlearn.data.particles.sums import as_dataset
from kinlearn.data.particles.survey import FEWEST
from kinlearn.data.variables import ReadOptions
from kinlearn.equations import transport
from kinlearn.equations.equation import Coefficient, Equation
from kinlearn.equations.operators import FUNCTIONS, advection
from kinlearn.equations.terms import SOURCE, Average, Field, Function, Product, Term, Velocity
from kinlearn.errors import require
from kinlearn.grids.grid import Array, Grid, gauss_velocities, unit_directions
from kinlearn.settings import formula
from kinlearn.settings.checks import Flag, Formula, Number, Whole, checked, within
from kinlearn.settings.limits import max_values
from kinlearn.solvers.monte_carlo import Medium, flights
from kinlearn.solvers.named_starts import NAMED_STARTS, named_start
from kinlearn.solvers.problem import ModelProblem

# The models that learn the equation of the whole distribution, and what each calls it.
WHOLE = {"scalar": "u", "kinetic": "f"}
_ROUND_OFF = 1e-9


def _nonzero(sides: Mapping[str, Mapping[Term, Coefficient]], x: Array) -> Equation:
    terms = {
        f: {t: c if np.ndim(c) else float(c.real) for t, c in side.items() if np.any(c)}
        for f, side in sides.items()
    }
    return Equation(terms, x)


@checked
class Transport(ModelProblem):
    """σS, σA, G and the initial density are numbers or formulas in x. The density may use y and z,
    and `initial_g` also the velocities. `velocities` has a list of components for each direction.

    `initial="auto"` is the bump, or `waves` where a coefficient depends on x or there are more axes,
    since a term shows only where something moves. The scattering kernel is 1 + 3 `anisotropy` v · v′, and
    `fokker_planck` adds that multiple of ∂v (1 - v²) ∂v f / ε². With `whole`, the data is f alone,
    and with `density`, ρ alone. With `particles`, it is that many particles, or their positions, drawn with this `seed`.
    """

    eps: Formula = "1/256"
    sigma_s: Formula = 1.0
    sigma_a: Formula = 0.0
    source: Formula = 0.0
    initial: Formula = "auto"
    initial_g: Formula = 0.0
    anisotropy: Number = 0.0
    fokker_planck: Number = 0.0
    whole: Flag = False
    density: Flag | None = None
    particles: Annotated[Whole | None, within(FEWEST)] = None
    seed: Annotated[Whole, within(0)] = 0
    velocities: tuple[tuple[Number, ...], ...] | None = None
    weights: tuple[Number, ...] | None = None

    def __post_init__(self) -> None:
        eps = formula.number("eps", self.eps)
        require(0 < eps <= 1, f"eps={self.eps} is out of range. Allowed: 0 < eps <= 1.")
        require(
            abs(self.anisotropy) <= 1, "simulation.anisotropy is out of range. Allowed: -1 to 1."
        )
        require(self.fokker_planck >= 0, "simulation.fokker_planck must be 0 or more.")
        super().__post_init__()
        axes, weights = len(self._counts), self.weights or [1.0]
        require(
            not self.velocities
            or (self.velocities[1:] and all(len(v) == axes for v in self.velocities)),
            f"simulation.velocities needs at least two lists of {axes} number(s).",
        )
        require(
            not self.weights or (len(weights) == len(self.velocities or ()) and min(weights) > 0),
            "simulation.weights needs a positive number for each of simulation.velocities.",
        )

    @property
    def rows(self) -> int:
        return 1 + len(self.velocities or range(self.nv))

    @property
    def grid(self) -> Grid:
        axes = super().grid.axes
        if self.velocities:
            v, w = (
                np.transpose(self.velocities),
                np.array(self.weights or [1.0] * len(self.velocities)),
            )
            w = w / w.sum()
        else:
            v, w = unit_directions(self.nv, len(axes)) if axes[1:] else gauss_velocities(self.nv)
        names = [f"v{axis.name}" for axis in axes] if axes[1:] else ["v"]
        return Grid(axes, dict(zip(names, np.atleast_2d(v), strict=True)), w)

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
        u, axes = Field(field), tuple(self._counts)
        speeds = [Velocity(axis) for axis in axes] if axes[1:] else [Velocity()]
        return {
            u: -rate - sigma_a,
            advection(axes, u): -1 / eps,
            **{Product((v, Average(Product((v, u))))): 3 * self.anisotropy * rate for v in speeds},
            Function(u, FUNCTIONS["fokker_planck"]): self.fokker_planck / eps**2,
        }

    def equation(self, x: Array | None = None) -> Equation:
        x, axes, rho = self.grid.x if x is None else x, tuple(self._counts), Field("rho")
        eps, _, sigma_a, source = self._physics(x)
        flux = Average(advection(axes, Field("g")))
        micro = {**self._shared_terms("g", x), flux: 1 / eps, advection(axes, rho): -1 / eps**2}
        return _nonzero({"g": micro, "rho": {flux: -1.0, rho: -sigma_a, SOURCE: source}}, x)

    def truth(self, model: str, x: Array) -> Equation:
        if model not in WHOLE:
            return self.equation(x)
        (_, rate, _, source), f = self._physics(x), WHOLE[model]
        return _nonzero(
            {f: {**self._shared_terms(f, x), Average(Field(f)): rate, SOURCE: source}}, x
        )

    def _density(self, points: Mapping[str, Array]) -> Array:
        """ρ at t = 0."""
        grid, initial = self.grid, str(self.initial)
        if initial == "auto":
            initial = "waves" if grid.axes[1:] or self.equation().varies else "bump"
        if initial in NAMED_STARTS:
            return named_start(initial, grid, points)
        return formula.evaluate("simulation.initial", initial, **points)

    def _micro(self, points: Mapping[str, Array]) -> Array:
        return formula.evaluate("simulation.initial_g", self.initial_g, **points)

    def start(self) -> dict[str, Array]:
        grid = self.grid
        rho = self._density(grid.coordinates()) + np.zeros(grid.shape)
        g = self._micro(grid.coordinates(kinetic=True)) + np.zeros(grid.field_shape(kinetic=True))
        return {"g": g - np.tensordot(np.asarray(grid.w), g, axes=1), "rho": rho}

    def _by_monte_carlo(self, count: int) -> Dataset:
        grid, start, (eps, _, sigma_a, source) = self.grid, self.start(), self._physics(self.grid.x)
        f, t = start["rho"] + eps * start["g"], self.times[self.skip :]
        refused = {
            "source": source.any(),
            "negative sigma_a": (sigma_a < 0).any(),
            "simulation.anisotropy": self.anisotropy,
            "simulation.fokker_planck": self.fokker_planck,
            "simulation.boundary": self.boundary,
            "start with f = rho + eps*g below 0, or 0 everywhere": f.min() < -_ROUND_OFF * f.max()
            or not f.any(),
        }
        for what, asked in refused.items():
            require(not asked, f"simulation.particles takes no {what}.")
        require(
            2 * count * len(grid.axes) * len(t) <= max_values(),
            f"The simulation needs over {max_values():,} values.",
        )

        def at_start(x: Array, v: Array) -> Array:
            places = dict(zip(grid.names, x, strict=True))
            g = self._micro(places | dict(zip(grid.velocities, v, strict=True)))
            nodes = (
                dict(zip(grid.velocities, node, strict=True))
                for node in zip(*grid.velocities.values(), strict=True)
            )
            mean = sum(
                w * self._micro(places | node)
                for w, node in zip(np.asarray(grid.w), nodes, strict=True)
            )
            return self._density(places) + eps * (g - mean)

        medium = Medium(
            1 / eps, lambda x: (self._physics(x)[1] + 0 * x, self._physics(x)[2] + 0 * x), at_start
        )
        particles = flights(medium, grid, t, count, f.max(), bool(self.velocities), self.seed)
        domain = tuple(end for axis in grid.axes for end in (0.0, axis.length))
        return as_dataset(
            particles.positions() if self.density else particles,
            ReadOptions(periodic=True, domain=domain),
        )

    def simulate(self) -> Dataset:
        if self.particles:
            return self._by_monte_carlo(self.particles)
        data = super().simulate()
        if self.density:
            return Dataset(Grid(data.grid.axes), data.t, {"rho": data.fields["rho"]}, data.notes)
        physics = {"eps": formula.number("eps", self.eps)}
        return (
            replace(data, fields=transport.joined(data.fields, data.grid, physics, ["f"]))
            if self.whole
            else data
        )
