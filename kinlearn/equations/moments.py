"""Transport as its density shows it: which moments a file's fields are, and the three equations to choose from.

With the speed c = 1/ε and the collision rate λ = σS/ε², the distribution obeys

    ∂t f + c v·∇f = λ (ρ - f) - σA f + G
"""

import re
from collections.abc import Collection
from typing import NamedTuple

from kinlearn.equations.equation import Entry, Equation
from kinlearn.equations.operators import advection, laplacian
from kinlearn.equations.terms import (
    SOURCE,
    Average,
    Field,
    Product,
    Rate,
    Term,
    Velocity,
    rate_name,
)
from kinlearn.errors import require

# The names of the first and the second moment, without regard to case. The letters of their axes follow.
_MOMENTS = {1: "flux|current|j", 2: "pressure|stress|p"}


class Rates(NamedTuple):
    """c, λ, σA and G. `forward` is λ times the mean cosine of scattering."""

    speed: float
    collisions: float
    absorption: float = 0.0
    source: float = 0.0
    forward: float = 0.0


def _axes_of(name: str, axes: tuple[str, ...]) -> tuple[int, ...]:
    for order, words in _MOMENTS.items():
        letters = f"[{''.join(axes)}]{{{order}}}"
        if match := re.fullmatch(f"(?:{words})_?({letters})?", name.lower()):
            require(
                match[1] or not axes[1:],
                f"{name} needs its axes in its name, as in {name}_{'xy'[:order]}.",
            )
            return tuple(map(axes.index, match[1] or "x" * order))
    return ()


def moments_of(fields: Collection[str], axes: tuple[str, ...]) -> dict[str, tuple[int, ...]]:
    """For each field, the axes of the velocities that it averages f with. The density, with none, is first."""
    found = {name: _axes_of(name, axes) if len(fields) > 1 else () for name in fields}
    densities = [name for name, own in found.items() if not own]
    require(
        len(densities) == 1,
        f"Without velocities, model=micro_macro takes one density, and beside it only a flux (flux, current "
        f"or j) or a second moment (pressure, stress or p). The data has {', '.join(fields)}. "
        "Choose with data.fields=[NAME,...], or use model=scalar.",
    )
    return {densities[0]: (), **found}


def _nonzero(sides: dict[str, dict[Term, float]], second: Collection[str] = ()) -> Equation:
    terms = {f: {term: float(c) for term, c in side.items() if c} for f, side in sides.items()}
    return Equation(terms, second=frozenset(second))


def streaming(axes: tuple[str, ...]) -> dict[Entry, float]:
    """The terms that v·∇f has in the equations of f - ρ and ρ, with their signs."""
    flight = advection(axes, Field("g"))
    return {
        ("g", flight): 1,
        ("g", Average(flight)): -1,
        ("g", advection(axes, Field("rho"))): 1,
        ("rho", Average(flight)): 1,
    }


def equation_of(physics: str, rates: Rates, axes: tuple[str, ...], mean_square: float) -> Equation:
    """That of `transport`, of its first two moments (`telegraph`), or of its limit for a small ε
    (`diffusion`). `mean_square` is ⟨vx²⟩."""
    (c, rate, sigma_a, source, forward), g, rho = rates, Field("g"), Field("rho")
    if physics == "transport":
        flux = Average(advection(axes, g))
        micro = {g: -rate - sigma_a, advection(axes, g): -c, flux: c, advection(axes, rho): -(c**2)}
        for v in [Velocity(axis) for axis in axes] if axes[1:] else [Velocity()]:
            micro[Product((v, Average(Product((v, g)))))] = forward / mean_square
        return _nonzero({"g": micro, "rho": {flux: -1.0, rho: -sigma_a, SOURCE: source}})
    spreading = laplacian(axes, rho)
    if physics == "diffusion":
        return _nonzero(
            {"rho": {spreading: mean_square * c**2 / rate, rho: -sigma_a, SOURCE: source}}
        )
    side = {
        spreading: mean_square * c**2,
        Rate(rate_name("rho")): -rate - 2 * sigma_a,
        rho: -sigma_a * (rate + sigma_a),
        SOURCE: source * (rate + sigma_a),
    }
    return _nonzero({"rho": side}, ["rho"])
