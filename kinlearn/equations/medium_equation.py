"""A medium as an equation, with f = ρ + g / c in each group, and the medium that an equation of transport stands for."""

from collections import defaultdict

import numpy as np
from numpy.polynomial import legendre

from kinlearn.equations.arrangement import Arrangement
from kinlearn.equations.equation import Coefficient, Equation
from kinlearn.equations.geometry import radial_advection
from kinlearn.equations.medium import Medium
from kinlearn.equations.operators import advection
from kinlearn.equations.terms import (
    SOURCE,
    Average,
    Field,
    Function,
    Power,
    Product,
    Term,
    Velocity,
)
from kinlearn.equations.transport import Physics
from kinlearn.grids.grid import Array, Grid
from kinlearn.settings import formula


def _times_v(term: Term, power: int) -> Term:
    return (
        Product((Velocity() if power == 1 else Power(Velocity(), power), term)) if power else term
    )


def _scattered(law: Array, g: Term) -> dict[Term, Array]:
    """Σ (2l + 1) σs fₗ Pₗ ⟨Pₗ g⟩ in powers of v, for a law of shape (x, l). ⟨g⟩ is 0."""
    found: dict[Term, Array] = defaultdict(lambda: np.zeros(len(law)))
    for degree in range(1, law.shape[1]):
        powers = legendre.leg2poly(np.eye(degree + 1)[degree])
        for (outer, inner), share in np.ndenumerate(np.outer(powers, powers)):
            if inner and share:
                term = _times_v(Average(_times_v(g, inner)), outer)
                found[term] = found[term] + (2 * degree + 1) * share * law[:, degree]
    return found


def _steady_source(setup: Arrangement, group: int, x: Array) -> Array:
    own = (
        one for one in setup.sources if one.group == group and "t" not in formula.names_in(one.text)
    )
    return sum((one(x, np.zeros(()), np.zeros(())) for one in own), 0 * x)


def equation_of(medium: Medium, setup: Arrangement, x: Array) -> Equation:
    """Coefficients that differ between layers are given at the points x. A source that changes in time is no part of it."""

    def flight(field: Term) -> Term:
        if setup.power:
            return Function(field, radial_advection(setup.geometry))
        return advection(("x",), field)

    numbers = [f"_{group + 1}" * (medium.groups > 1) for group in range(medium.groups)]
    gs, rhos = ([Field(name + number) for number in numbers] for name in ("g", "rho"))
    scattering, total = medium.scattering[medium.layer_at(x)], medium.total[medium.layer_at(x)]
    sides: dict[str, dict[Term, Coefficient]] = {}
    for group, (g, rho, c) in enumerate(zip(gs, rhos, medium.speeds, strict=True)):
        micro = {
            g: -c * total[:, group],
            flight(g): -c,
            Average(flight(g)): c,
            flight(rho): -(c**2),
        }
        macro: dict[Term, Coefficient] = {Average(flight(g)): -1.0}
        for other, speed in enumerate(medium.speeds):
            micro |= _scattered(c * scattering[:, :, other, group], gs[other])
            macro[rhos[other]] = speed * scattering[:, 0, other, group]
        leaving = np.delete(scattering[:, 0, group], group, axis=1).sum(axis=1)
        macro[rho] = -c * (medium.absorption[medium.layer_at(x), group] + leaving)
        sides |= {g.name: micro, rho.name: {**macro, SOURCE: _steady_source(setup, group, x)}}
    terms: dict[str, dict[Term, Coefficient]] = {
        field: {
            term: c if np.ptp(c) else float(np.ravel(c)[0].real)
            for term, c in side.items()
            if np.any(c)
        }
        for field, side in sides.items()
    }
    return Equation(terms, x)


def _speed_of_velocities(grid: Grid) -> tuple[float, float]:
    """The particles' speed for ε = 1, and the mean square of the cosine with x. Hidden velocities have the speed 1.

    On a line, more than two velocities are those along it of particles that fly in space.
    """
    if grid.v is None:
        return 1.0, 1 / 3
    squares = [float(np.asarray(grid.w) @ v**2) for v in grid.velocities.values()]
    square = 3 * squares[0] if len(squares) == 1 and len(grid.v) > 2 else sum(squares)
    return square**0.5, squares[0] / square


def constants_of(equation: Equation, physics: Physics, grid: Grid) -> dict[str, Coefficient]:
    """The medium of one group, from an equation of g and ρ or of f with its `physics`. Empty unless that is transport."""
    eps, sigma_s, sigma_a = (physics.get(name) for name in ("eps", "sigma_s", "sigma_a"))
    if eps is None or sigma_s is None or sigma_a is None:
        return {}
    unit, mean_square = _speed_of_velocities(grid)
    speed, rate = unit / eps, sigma_s / eps**2
    field, side = next(iter(equation.named.items()))
    forward = side.get(f"v*<v*{field}>", side.get(f"vx*<vx*{field}>", 0.0))
    cosine = forward * unit**2 * mean_square / rate if np.any(forward) and np.all(rate) else 0.0
    return {
        "speed": speed,
        "scattering": rate / speed,
        "absorption": sigma_a / speed,
        "mean_cosine": cosine,
    }
