"""Equations ∂t u = Σ coefficient · term for one field or several, given by their terms' names."""

import re
from dataclasses import KW_ONLY
from typing import Annotated

import numpy as np

from kinlearn.equations.algebra import Algebra
from kinlearn.equations.conditions import Boundary
from kinlearn.equations.derived import with_derived
from kinlearn.equations.equation import Coefficient, Equation
from kinlearn.equations.parser import Vocabulary, parse_term
from kinlearn.equations.terms import Term, rate_name
from kinlearn.errors import InputError, require
from kinlearn.grids.grid import SPACE_AXES, Array, Grid
from kinlearn.settings import formula
from kinlearn.settings.checks import Formula, Number, Whole, checked, within
from kinlearn.solvers.inputs import Inputs, from_formula
from kinlearn.solvers.named_starts import NAMED_STARTS, named_start
from kinlearn.solvers.problem import ModelProblem


@checked
class Scalar(ModelProblem):
    """`terms` maps names such as `(u^2)_x` to numbers or formulas in x, and `initial` is a formula
    in x, y and z. For several fields, each maps the fields' names to such values. Either may be complex.

    `given` maps the names of known inputs to formulas that may also use t. With `time_order=2`,
    `initial` may also give a rate, such as `u_t`. With `v_max`, the fields depend on velocity, and
    have `nv` even velocities from -`v_max` to `v_max`. With `nx` = 0, there is no space axis. `define` has any derived
    fields.
    """

    _: KW_ONLY
    terms: dict[str, Formula] | dict[str, dict[str, Formula]]
    initial: Formula | dict[str, Formula] = "auto"
    integrator: str = "exact"
    given: dict[str, Formula] | None = None
    time_order: Annotated[Whole | None, within(1, 2)] = None
    v_max: Annotated[Number | None, within(1e-100)] = None
    define: dict[str, Formula | None] | None = None

    def __post_init__(self) -> None:
        require(self.terms, "simulation.terms is empty.")
        super().__post_init__()
        require(
            self.v_max is None or len(self._counts) == 1, "simulation.v_max needs one space axis."
        )
        for name in self.given or ():
            require(name not in self._sides, f"simulation.given.{name} has the name of a field.")
        for name in (*self._sides, *(self.given or ())):
            require(
                re.fullmatch(r"[^\W\d_]\w{0,29}", name)
                and name not in ("t", *SPACE_AXES * (not self.is_ordinary)),
                f"simulation.terms has a field called {name!r}. Allowed: a name that is no coordinate's.",
            )
        self.equation(np.zeros(0))

    @property
    def is_ordinary(self) -> bool:
        return not (self.nx or self.ny or self.nz)

    @property
    def _sides(self) -> dict[str, dict[str, float | str]]:
        nested = {name: side for name, side in self.terms.items() if isinstance(side, dict)}
        return nested or {
            "f" if self.v_max else "u": {
                name: c for name, c in self.terms.items() if not isinstance(c, dict)
            }
        }

    @property
    def walls(self) -> Boundary:
        """With the centre of a cylinder or a sphere, which is closed by symmetry."""
        centre = {"left": {f"{name}_r": 0.0 for name in self._sides}} if self.is_curved else {}
        return {**centre, **super().walls}

    @property
    def rows(self) -> int:
        return len(self._sides) * (self.nv if self.v_max else 1)

    @property
    def grid(self) -> Grid:
        grid = super().grid
        if not self.v_max:
            return grid
        v = self.v_max * (2 * (np.arange(self.nv) + 0.5) / self.nv - 1)
        return Grid(grid.axes, {"v": v}, np.full(self.nv, 1 / self.nv))

    def inputs(self, grid: Grid) -> Inputs:
        given = (self.given or {}).items()
        return {name: from_formula(f"simulation.given.{name}", text, grid) for name, text in given}

    def _term(self, name: str) -> tuple[float, Term]:
        geometry = str(self.geometry) if self.is_curved else "slab"
        names = Vocabulary(self._sides, self.grid.names, given=self.given or (), geometry=geometry)
        texts = {key: str(text) for key, text in (self.define or {}).items() if text is not None}
        names = with_derived(names, texts, False, bool(self.v_max))
        try:
            term = parse_term(name, names)
        except InputError as error:
            raise InputError(f"simulation.terms: {error}") from None
        require(
            self.v_max or not term.needs_velocities,
            f"simulation.terms: {name} needs velocities. Set simulation.v_max.",
        )
        require(
            self.time_order == 2 or not term.rates,
            f"simulation.terms: {name} needs simulation.time_order=2.",
        )
        return Algebra().simplified(term)

    def equation(self, x: Array | None = None) -> Equation:
        x = self.grid.x if x is None else x
        sides: dict[str, dict[Term, Coefficient]] = {field: {} for field in self._sides}
        for field, side in self._sides.items():
            for name, text in side.items():
                factor, term = self._term(name)
                value = factor * formula.evaluate_complex(
                    f"simulation.terms.{name}",
                    text,
                    **dict.fromkeys(("x", *self.grid.names[:1]), x),
                )
                sides[field][term] = sides[field].get(term, 0.0) + (
                    value if np.ndim(value) else value.item()
                )
        return Equation(sides, x, frozenset(sides if self.time_order == 2 else ()))

    def _start(self, text: float | str, index: int) -> Array:
        """`auto` is `waves`, shifted for each field so that no two are alike."""
        grid = self.grid
        if self.is_ordinary:
            require(
                text != "auto",
                "With simulation.nx=0, simulation.initial needs a number for each field.",
            )
            return formula.evaluate_complex("simulation.initial", text)
        points = grid.coordinates(kinetic=True)
        points = {"x": points[grid.names[0]], **points}
        if text == "auto":
            shift = grid.axes[0].length * index / (2 * len(self._sides) + 1)
            return named_start("waves", grid, {**points, "x": points["x"] - shift})
        if text in NAMED_STARTS:
            return named_start(str(text), grid, points)
        return formula.evaluate_complex("simulation.initial", text, **points)

    def start(self) -> dict[str, Array]:
        grid = self.grid
        given = (
            self.initial
            if isinstance(self.initial, dict)
            else dict.fromkeys(self._sides, self.initial)
        )
        rates = dict.fromkeys(map(rate_name, self._sides if self.time_order == 2 else ()), 0.0)
        require(
            set(given) - set(rates) == set(self._sides),
            f"simulation.initial needs a formula for each of {', '.join(self._sides)}.",
        )
        zero = np.zeros(grid.field_shape(kinetic=True))
        starts = enumerate((rates | given).items())
        return {name: self._start(text, index) + zero for index, (name, text) in starts}
