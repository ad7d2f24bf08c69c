"""The base operators that a network composes, by name. Each gives one word or several."""

from collections.abc import Callable, Mapping, Sequence
from functools import cache, lru_cache
from typing import Any

import numpy as np
import torch
from torch import Tensor

from kinlearn.equations.custom import probed
from kinlearn.equations.functions import MAXWELLIAN, MODULUS, POINTWISE, velocity_derivative
from kinlearn.equations.terms import (
    HOLE,
    Average,
    Derivative,
    Field,
    Function,
    Given,
    Operator,
    Power,
    Product,
    Term,
    Velocity,
    field_symbol,
)
from kinlearn.errors import require, require_choice
from kinlearn.grids.grid import Array, Grid
from kinlearn.settings import formula

# A base operator as the user gives it: a name, or a function of their own.
Spec = str | Callable[..., Any]

CONVOLUTION = "convolution"
_MAX_DENSE_POINTS = 8000


@lru_cache(maxsize=8)
def _fokker_planck_matrix(grid: Grid) -> Array:
    """∂v (1 - v²) ∂v, whose eigenfunctions are the Legendre polynomials, as far as the nodes fix them."""
    require(list(grid.velocities) == ["v"], "fokker_planck needs velocities with one component.")
    assert grid.v is not None and grid.w is not None
    basis, root = np.polynomial.legendre.legvander(grid.v, len(grid.v) - 1), np.sqrt(grid.w)
    while np.linalg.cond(basis * root[:, None]) > 1e3:
        basis = basis[:, :-1]
    degrees = np.arange(basis.shape[1])
    return -(basis * degrees * (degrees + 1)) @ np.linalg.pinv(basis * root[:, None]) * root


def _fokker_planck_formula(sympy: Any, u: Any, fields: Mapping[str, Any]) -> Any:
    v = sympy.Symbol("v")
    return sympy.Derivative((1 - v**2) * sympy.Derivative(u, v), v)


# Each of these is a base operator, and may stand in a term's name.
FUNCTIONS = {
    operator.name: operator
    for operator in (
        Operator(
            "fokker_planck",
            matrix=_fokker_planck_matrix,
            axis="v",
            notation=("fokker_planck(#)", "∂v(1−v²)∂v(#)", r"\partial_v (1-v^{2}) \partial_v (#)"),
            symbolic=_fokker_planck_formula,
        ),
        Operator(
            "gaussian",
            lambda u, grid, fields: torch.exp(-u * u),
            degree=None,
            notation=("exp(-@^2)", "exp(−@²)", r"\exp(-@^{2})"),
            symbolic=lambda sympy, u, fields: sympy.exp(-(u**2)),
        ),
        MAXWELLIAN,
        *POINTWISE,
    )
}


@cache
def isotropic(axes: tuple[str, ...]) -> tuple[Operator, Operator]:
    """v · ∇ and ∇², as sums over these axes."""
    along = tuple(Product((Velocity(axis), Derivative(HOLE, axis))) for axis in axes)
    second = tuple(Derivative(HOLE, 2 * axis) for axis in axes)
    return (
        Operator(
            "v.grad",
            words=along,
            axis="v",
            kinetic=True,
            notation=("v.grad(#)", "v·∇@", r"v \cdot \nabla @"),
        ),
        Operator("lap", words=second, axis="x", notation=("lap(#)", "∇²@", r"\nabla^{2} @")),
    )


@cache
def in_velocity(axes: tuple[str, ...]) -> tuple[Operator, Operator]:
    """Friction, ∇v · (v □), and diffusion in velocity, ∇v², as sums over these axes."""
    own = axes if axes[1:] else ("",)
    friction = (Function(Product((Velocity(a), HOLE)), velocity_derivative(1, a)) for a in own)
    return (
        Operator(
            "div_v",
            words=tuple(friction),
            axis="v",
            kinetic=True,
            notation=("div_v(v*#)", "∇v·(v #)", r"\nabla_v \cdot (v #)"),
        ),
        Operator(
            "lap_v",
            words=tuple(Function(HOLE, velocity_derivative(2, axis)) for axis in own),
            axis="v",
            kinetic=True,
            notation=("lap_v(#)", "∇v²@", r"\nabla_v^{2} @"),
        ),
    )


def advection(axes: tuple[str, ...], operand: Term = HOLE) -> Term:
    """v ∂x u on a line, and v · ∇u otherwise."""
    if len(axes) == 1:
        return Product((Velocity(), Derivative(operand, "x")))
    return Function(operand, isotropic(axes)[0])


def laplacian(axes: tuple[str, ...], operand: Term = HOLE) -> Term:
    if len(axes) == 1:
        return Derivative(operand, 2 * axes[0])
    return Function(operand, isotropic(axes)[1])


def _times_square_of(field: str) -> Operator:
    plain, unicode, latex = (field_symbol(field, style) for style in ("plain", "unicode", "latex"))
    return Operator(
        "g_squared",
        lambda u, grid, fields: fields[field] ** 2 * u,
        degree=None,
        kinetic=True,
        notation=(f"{plain}^2*#", f"{unicode}² #", f"{latex}^{{2}} #"),
        symbolic=lambda sympy, u, fields: fields[field] ** 2 * u,
    )


def _components(grid: Grid) -> list[Velocity]:
    return [Velocity()] if len(grid.axes) == 1 else [Velocity(axis) for axis in grid.names]


# From the grid and the names of the fields to the words.
BASE_OPERATORS: dict[str, Callable[[Grid, Sequence[str]], Sequence[Term]]] = {
    "identity": lambda grid, fields: [HOLE],
    "advection": lambda grid, fields: [advection(grid.names)],
    "projection": lambda grid, fields: [Average(HOLE)],
    "gradient": lambda grid, fields: [Derivative(HOLE, axis) for axis in grid.names],
    "laplacian": lambda grid, fields: [laplacian(grid.names)],
    "velocity": lambda grid, fields: [Product((v, HOLE)) for v in _components(grid)],
    "square": lambda grid, fields: [Power(HOLE, 2)],
    "cube": lambda grid, fields: [Power(HOLE, 3)],
    "product": lambda grid, fields: [Product((Field(name), HOLE)) for name in fields],
    "g_squared": lambda grid, fields: [Function(HOLE, _times_square_of(fields[0]))],
    "modulus": lambda grid, fields: [
        Product((Power(Function(Field(name), MODULUS), 2), HOLE)) for name in fields
    ],
    "velocity_gradient": lambda grid, fields: [
        Function(HOLE, velocity_derivative(1)),
        Function(HOLE, velocity_derivative(2)),
        Function(Product((Velocity(), HOLE)), velocity_derivative(1)),
    ],
    "moments": lambda grid, fields: [
        Product((Average(moment), HOLE))
        for f in map(Field, fields)
        for moment in (f, *(Product((v, f)) for v in _components(grid)))
    ],
}
# A user's operator may not have one of these names. It may have that of any later one, since a
# released program may.
_RESERVED = (
    *("identity", "advection", "projection", "gradient", "laplacian", "velocity", "square", "cube"),
    *("g_squared", "fokker_planck", "gaussian", CONVOLUTION),
)


def given_terms(given: Mapping[str, Sequence[str]], grid: Grid) -> list[Term]:
    """Each given field, and its derivative along each space axis among those that it depends on."""
    return [
        Derivative(Given(name), axis) if axis else Given(name)
        for name, axes in given.items()
        for axis in ("", *(axis for axis in axes if axis in grid.names))
    ]


def along_paths(given: Mapping[str, Sequence[str]], grid: Grid) -> list[Term]:
    """v·∇ of each given field that depends on the place: the change that a particle meets on its path."""
    placed = (name for name, axes in given.items() if set(axes) & set(grid.names))
    return [advection(grid.names, Given(name)) for name in placed if grid.kinetic]


def convolution(kernel: str, periodic: bool) -> Operator:
    """∫ K(x - y) u(y) dy, for a formula K. It commutes with derivatives on a periodic grid only."""

    @lru_cache(maxsize=8)
    def table(grid: Grid) -> Array:
        def values(distances: Sequence[Array]) -> Array:
            named = dict(zip(grid.names, distances, strict=True))
            return formula.evaluate("model.kernel", kernel, **named) + 0 * sum(distances)

        if grid.periodic:
            distances = np.ix_(*(np.fft.fftfreq(len(axis)) * axis.length for axis in grid.axes))
            return np.fft.rfftn(values(distances)) * np.prod([axis.spacing for axis in grid.axes])
        require(
            len(grid.axes) == 1 and grid.size <= _MAX_DENSE_POINTS,
            f"convolution takes one axis of up to {_MAX_DENSE_POINTS} points, unless the data is periodic.",
        )
        cells = np.diff(np.concatenate([grid.x[:1], (grid.x[1:] + grid.x[:-1]) / 2, grid.x[-1:]]))
        return values([grid.x - grid.x[:, None]]) * cells[:, None]

    def action(u: Tensor, grid: Grid, fields: Mapping[str, Tensor]) -> Tensor:
        weights = torch.as_tensor(table(grid), device=u.device)
        if not grid.periodic:
            return u @ weights
        return torch.fft.irfftn(torch.fft.rfftn(u, grid.shape) * weights, grid.shape)

    notation = ("convolution(#)", "K∗@", r"K \ast @")
    return Operator(
        CONVOLUTION, action, axis="x" if periodic else None, notation=notation, kernel=kernel
    )


def base_words(
    specs: Sequence[Spec], grid: Grid, fields: Sequence[str], kernel: str | None = None
) -> tuple[Term, ...]:
    """The words of these base operators."""
    require(specs, "model.operators is empty.")
    known = [*BASE_OPERATORS, *FUNCTIONS, CONVOLUTION]
    words: list[Term] = []
    for spec in specs:
        if callable(spec):
            own = probed(spec, grid)
            taken = [
                *_RESERVED,
                *(["lap"] if grid.axes[1:] else []),
                *(operator.name for word in words for operator in word.operators),
            ]
            require(
                own.name not in taken, f"There is another operator called {own.name}. Rename yours."
            )
            words.append(Function(HOLE, own))
        elif spec == CONVOLUTION:
            require(kernel, "convolution needs model.kernel, a formula in the distance x.")
            words.append(Function(HOLE, convolution(str(kernel), grid.periodic)))
        else:
            require_choice("model.operators", spec, known)
            words += (
                [Function(HOLE, FUNCTIONS[spec])]
                if spec in FUNCTIONS
                else BASE_OPERATORS[spec](grid, fields)
            )
        require(
            grid.kinetic or not words[-1].needs_velocities,
            f"The operator {spec} needs velocities, and the data has none.",
        )
    return tuple(dict.fromkeys(words))
