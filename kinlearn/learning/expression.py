"""The user's data in the fields of the model, and the fitted coefficients back in the user's terms."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from kinlearn.dataset import Dataset, forms
from kinlearn.equation import Equation
from kinlearn.errors import require
from kinlearn.grid import Array
from kinlearn.learning.physics import implied_physics

# From θ to the equation that the user is shown.
Express = Callable[[Array], Equation]

FROM_F = "Learned for f - rho, and rewritten for g = (f - rho)/ε with the learned ε."
WITHOUT_EPS = "The fit gives no ε, so g stands for f - rho."


def in_model_fields(data: Dataset, model: str) -> Dataset:
    """One field u for `scalar`. For `micro_macro`, g and ρ; or from f, h = f - ρ in the place of g."""
    if model == "scalar":
        require(
            len(data.fields) == 1,
            "model=scalar takes one field, and the data has g and rho. Use model=micro_macro.",
        )
        return replace(data, fields={"u": next(iter(data.fields.values()))})
    require(
        data.grid.v is not None,
        "The data is one field without velocities. Use model=scalar.",
    )
    return forms.split(data, 1.0) if forms.is_whole(data) else data


def in_terms_of_g(equation: Equation) -> Equation:
    """An equation learned for h = ε g, rewritten for g.

    `v*h_x` has the coefficient -1/ε, as `v*g_x` does. Without that term, ε counts as 1.
    """
    eps = float(implied_physics(equation)["eps"] or 1.0)
    sides: dict = {field: {} for field in equation.terms}
    for field, term, value in equation:
        degrees = [step.degree for step in term.word]
        require(
            None not in degrees,
            f"{term.name} cannot be rewritten from f - rho to g. Give g and rho, or use model=scalar.",
        )
        power = (term.field == "g") * np.prod(np.array(degrees, dtype=int)) - int(field == "g")
        sides[field][term] = value * eps ** int(power)
    return Equation(sides, equation.x)
