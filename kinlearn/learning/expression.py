"""The user's data in the fields of the model, and the fitted coefficients back in the user's terms."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from kinlearn.dataset import Dataset, forms
from kinlearn.dictionary import Dictionary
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


def factors_for_g(dictionary: Dictionary, theta: Array, x: Array) -> Array:
    """What a θ learned for h = ε g is multiplied by, to give the equation for g.

    `v*h_x` has the coefficient -1/ε, as `v*g_x` does. Without that term, ε counts as 1.
    """
    eps = float(implied_physics(dictionary.equation(theta, x))["eps"] or 1.0)
    factors = np.ones_like(theta)
    for entry in np.unique(dictionary.owner[theta != 0]):
        field, term = dictionary.entries[entry]
        degrees = [step.degree for step in term.word]
        require(
            None not in degrees,
            f"{term.name} cannot be rewritten from f - rho to g. Give g and rho, or use model=scalar.",
        )
        power = (term.field == "g") * np.prod(np.array(degrees, dtype=int)) - int(field == "g")
        factors[dictionary.owner == entry] = eps ** int(power)
    return factors
