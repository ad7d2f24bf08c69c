"""Equations ∂t u = Σ coefficient · term for one field or several, given by their terms' names."""

import re
from dataclasses import KW_ONLY

import numpy as np

from kinlearn.equations.algebra import Algebra
from kinlearn.equations.equation import Coefficient, Equation
from kinlearn.equations.parser import parse
from kinlearn.equations.terms import Term
from kinlearn.errors import InputError, require
from kinlearn.grids.grid import Array
from kinlearn.settings import formula
from kinlearn.settings.checks import Formula, checked
from kinlearn.solvers.problem import ModelProblem


@checked
class Scalar(ModelProblem):
    """`terms` maps names such as `(u^2)_x` to numbers or formulas in x, and `initial` is a formula
    in x, y and z. For several fields, each maps the fields' names to such values."""

    _: KW_ONLY
    terms: dict[str, Formula] | dict[str, dict[str, Formula]]
    initial: Formula | dict[str, Formula]
    integrator: str = "exact"

    def __post_init__(self) -> None:
        require(self.terms, "simulation.terms is empty.")
        super().__post_init__()
        for name in self._sides:
            require(
                re.fullmatch(r"(?![txyz]$)[^\W\d_]\w{0,29}", name),
                f"simulation.terms has a field called {name!r}. Allowed: a name that is no coordinate's.",
            )
        self.equation(np.zeros(0))

    @property
    def _sides(self) -> dict[str, dict[str, float | str]]:
        nested = {name: side for name, side in self.terms.items() if isinstance(side, dict)}
        return nested or {
            "u": {name: c for name, c in self.terms.items() if not isinstance(c, dict)}
        }

    @property
    def rows(self) -> int:
        return len(self._sides)

    def _term(self, name: str) -> tuple[float, Term]:
        try:
            term = parse(name, self._sides, self.grid.names)
        except InputError as error:
            raise InputError(f"simulation.terms: {error}") from None
        require(not term.needs_velocities, f"simulation.terms: {name} needs velocities.")
        return Algebra().simplified(term)

    def equation(self, x: Array | None = None) -> Equation:
        x = self.grid.x if x is None else x
        sides: dict[str, dict[Term, Coefficient]] = {field: {} for field in self._sides}
        for field, side in self._sides.items():
            for name, text in side.items():
                factor, term = self._term(name)
                value = factor * formula.evaluate(f"simulation.terms.{name}", text, x=x)
                sides[field][term] = sides[field].get(term, 0.0) + (
                    value if np.ndim(value) else float(value)
                )
        return Equation(sides, x)

    def start(self) -> dict[str, Array]:
        grid = self.grid
        given = (
            self.initial
            if isinstance(self.initial, dict)
            else dict.fromkeys(self._sides, self.initial)
        )
        require(
            set(given) == set(self._sides),
            f"simulation.initial needs a formula for each of {', '.join(self._sides)}.",
        )
        return {
            name: formula.evaluate("simulation.initial", given[name], **grid.coordinates())
            + np.zeros(grid.shape)
            for name in self._sides
        }
