"""A scalar equation u_t = Σ coefficient · term, given by its terms' names."""

from dataclasses import dataclass

import numpy as np

from kinlearn import formula
from kinlearn.equation import Coefficient, Equation
from kinlearn.errors import require, require_choice
from kinlearn.grid import Array
from kinlearn.operators.catalogue import BASE_OPERATORS
from kinlearn.operators.primitives import GRADIENT
from kinlearn.operators.terms import SOURCE, Term
from kinlearn.simulation.problem import ModelProblem

_WORDS = [
    *((GRADIENT,) * n for n in range(7)),
    *(
        (GRADIENT,) * n + BASE_OPERATORS[name]
        for name in ("square", "cube", "gaussian")
        for n in range(3)
    ),
    (*BASE_OPERATORS["square"], GRADIENT),
]
_TERMS = {term.name: term for term in (SOURCE, *(Term(word, "u") for word in _WORDS))}


@dataclass(frozen=True, kw_only=True)
class Scalar(ModelProblem):
    """`terms` maps names such as `(u^2)_x` to numbers or formulas in x. `initial` is a formula in x."""

    terms: dict[str, float | str]
    initial: float | str
    integrator: str = "exact"

    def __post_init__(self) -> None:
        super().__post_init__()
        require(self.terms, "simulation.terms is empty.")
        for name in self.terms:
            require_choice("simulation.terms key", name, _TERMS)

    def equation(self, x: Array | None = None) -> Equation:
        x = self.grid.x if x is None else x
        terms: dict[Term, Coefficient] = {}
        for name, text in self.terms.items():
            value = formula.evaluate(f"simulation.terms.{name}", text, x=x)
            terms[_TERMS[name]] = value if np.ndim(value) else float(value)
        return Equation({"u": terms}, x)

    def start(self) -> dict[str, Array]:
        return {
            "u": formula.evaluate("simulation.initial", self.initial, x=self.grid.x)
            + np.zeros(self.nx)
        }
