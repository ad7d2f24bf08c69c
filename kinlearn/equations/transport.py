"""Linear transport: its micro-macro form f = ρ + ε g, and how its coefficients read as physics.

∂t g = -(v·∇g - ⟨v·∇g⟩) / ε - v·∇ρ / ε² - (σS / ε² + σA) g
∂t ρ = -⟨v·∇g⟩ - σA ρ + G
"""

from collections.abc import Mapping

import numpy as np

from kinlearn.equations.equation import Coefficient, Equation
from kinlearn.equations.functions import differentiates_in_v
from kinlearn.equations.moments import moments_of
from kinlearn.errors import require
from kinlearn.grids.grid import Array, Grid

# Fields of shape (t, v, x, ...) or (t, x, ...).
Fields = Mapping[str, Array]
Physics = Mapping[str, Coefficient | None]

_ROUND_OFF = 1e-14
ABSENT = {"sigma_a": "rho", "source": "1"}
SYMBOLS = {
    "eps": "ε",
    "sigma_s": "σS",
    "sigma_a": "σA",
    "source": "G",
    "knudsen": "Kn",
    "diffusivity": "D",
    "eps_limit": "Upper limit of ε",
}


def by_moment(fields: Fields, grid: Grid) -> Fields:
    """Fields without velocities: the density as `rho`, and then any further moments."""
    density, *others = moments_of(fields, grid.names)
    return {"rho": fields[density], **{name: fields[name] for name in others}}


def split(fields: Fields, grid: Grid, physics: Physics) -> Fields:
    """g and ρ, from both or from f. While ε is unknown, h = f - ρ stands in the place of g. Without
    velocities, there is only ρ."""
    if not grid.kinetic:
        return {"rho": by_moment(fields, grid)["rho"]}
    if set(fields) == {"g", "rho"}:
        return {name: fields[name] for name in ("g", "rho")}
    require(
        len(fields) == 1,
        f"model=micro_macro takes g and rho, or f, and the data has {', '.join(fields)}. Use model=scalar.",
    )
    (f,) = fields.values()
    rho = np.einsum("v,tv...->t...", np.asarray(grid.w), f)
    g = f - rho[:, None]
    g /= physics.get("eps") or 1.0
    return {"g": g, "rho": rho}


def joined(fields: Fields, grid: Grid, physics: Physics, names: list[str]) -> Fields:
    """f from g and ρ, if one field is asked for."""
    if len(names) > 1 or "g" not in fields:
        return fields
    return {names[0]: fields["rho"][:, None] + (physics.get("eps") or 1.0) * fields["g"]}


def factors_for_g(equation: Equation, names: list[str]) -> tuple[Equation, str] | None:
    """What the coefficients learned for h = ε g are multiplied by, to give the equation for g.

    `v*h_x` has the coefficient -1/ε, as `v*g_x` does. Without that term, ε counts as 1.
    """
    if len(names) > 1:
        return None
    eps = micro_macro_physics(equation)["eps"]
    for _, term, _ in equation:
        require(
            all(operator.degree for operator in term.operators),
            f"{term.name} cannot be rewritten from f - rho to g. Give g and rho, or use model=scalar.",
        )
    factors = {
        field: {
            term: float((eps or 1.0).real) ** (term.powers["g"] - (field == "g")) for term in side
        }
        for field, side in equation.terms.items()
    }
    return Equation(factors), (
        "Learned for f - rho, and rewritten for g = (f - rho)/ε with the learned ε."
        if eps
        else "The fit gives no ε, so g stands for f - rho."
    )


def _speed(side: Mapping[str, Coefficient], field: str) -> Coefficient | None:
    return side.get(f"v*{field}_x", side.get(f"v.grad({field})"))


def _physics(
    speed: Coefficient | None, rate: Coefficient, sigma_a: Coefficient, source: Coefficient
) -> Physics:
    eps = -1 / float(np.mean(speed).real) if speed is not None and np.mean(speed) < 0 else None
    sigma_s = None if eps is None else rate * eps**2
    return {"eps": eps, "sigma_s": sigma_s, "sigma_a": sigma_a, "source": source}


def micro_macro_physics(equation: Equation) -> Physics:
    """ε from `v*g_x` = -1/ε; σA and G from the ρ-equation; σS from `g` = -(σS/ε² + σA).

    A quantity that the terms do not give is None.
    """
    sides = equation.named
    micro, macro = sides["g"], sides.get("rho", {})
    sigma_a = 0.0 - macro.get("rho", 0.0)
    return _physics(
        _speed(micro, "g"), -micro.get("g", 0.0) - sigma_a, sigma_a, macro.get("1", 0.0)
    )


def kinetic_physics(equation: Equation) -> Physics:
    """The same from the equation for f itself, where `<f>` = σS/ε². For BGK, the Knudsen number: the
    coefficient of transport over that of the Maxwellian. Other equations give none."""
    ((f, side), *others) = equation.named.items()
    speed = _speed(side, f)
    if rate := [c for name, c in side.items() if name == f"maxwellian({f})" and not others]:
        return {"knudsen": np.abs(1.0 if speed is None else speed) / rate[0]}
    linear = all(
        t.modal and not any(map(differentiates_in_v, t.operators)) for _, t in equation.entries
    )
    if speed is None or others or (f == "f" and not linear):
        return {}
    gain = side.get(f"<{f}>", 0.0)
    absorption = -side.get(f, 0.0) - gain
    if np.all(
        np.abs(absorption) <= _ROUND_OFF * np.abs(gain)
    ):  # as where a form ties gain and loss
        absorption = 0.0
    return _physics(speed, gain, absorption, side.get("1", 0.0))
