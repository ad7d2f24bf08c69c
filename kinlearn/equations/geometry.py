"""The Laplacian, and the flight, of a field that depends on the radius alone."""

from collections.abc import Mapping
from dataclasses import replace
from functools import cache, lru_cache, partial
from typing import Any, NoReturn

import torch
from torch import Tensor

from kinlearn.equations.algebra import Algebra
from kinlearn.equations.equation import Coefficient, Equation
from kinlearn.equations.terms import HOLE, Derivative, Function, Operator, Product, Term, Velocity
from kinlearn.errors import InputError, require
from kinlearn.grids.grid import GEOMETRIES, Grid
from kinlearn.grids.space import Space


@lru_cache(maxsize=8)
def _space(grid: Grid) -> Space:
    space = Space(grid)
    space.dense = True
    return space


def _radial(power: int, u: Tensor, grid: Grid, fields: Mapping[str, Tensor]) -> Tensor:
    """u_rr + power · u_r / r. At the centre, u_r / r is u_rr. A periodic grid only serves to try short waves, which
    do not feel the curvature."""
    second = _space(grid).derivative(u, 0, 2)
    if grid.periodic:
        return second
    r = torch.as_tensor(grid.x).to(u)
    bend = _space(grid).derivative(u, 0, 1) / torch.where(r == 0, 1, r)
    return second + power * torch.where(r == 0, second, bend)


def _formula(axis: str, power: int, sympy: Any, u: Any, fields: Mapping[str, Any]) -> Any:
    r = sympy.Symbol(axis)
    return sympy.Derivative(u, r, 2) + power * sympy.Derivative(u, r) / r


@cache
def radial_laplacian(axis: str, geometry: str) -> Operator:
    return Operator(
        "lap",
        partial(_radial, GEOMETRIES[geometry]),
        words=(Derivative(HOLE, 2 * axis),),
        axis="r",
        notation=("lap(#)", "∇²@", r"\nabla^{2} @"),
        symbolic=partial(_formula, axis, GEOMETRIES[geometry]),
        geometry=geometry,
    )


def _flight(power: int, sympy: Any, f: Any, fields: Mapping[str, Any]) -> Any:
    r, v = sympy.symbols("r v")
    if power == 1:  # where f depends on a second angle too
        return sympy.Function("v_grad")(f)
    return v * sympy.Derivative(f, r) + (1 - v**2) / r * sympy.Derivative(f, v)


def _only_in_media(*_: object) -> NoReturn:
    raise InputError("In a cylinder or a sphere, v.grad is only for transport through a medium.")


@cache
def radial_advection(geometry: str) -> Operator:
    """v·∇, where v is the cosine of the direction with the radius. A straight flight changes that."""
    return Operator(
        "v.grad",
        _only_in_media,
        words=(Product((Velocity(), Derivative(HOLE, "r"))),),
        kinetic=True,
        notation=("v.grad(#)", "v·∇@", r"v \cdot \nabla @"),
        symbolic=partial(_flight, GEOMETRIES[geometry]),
        geometry=geometry,
    )


def curved(term: Term, geometry: str) -> Term | None:
    """What a term of a slab is in this geometry: each pair of derivatives is a Laplacian. None if it has no such form."""
    if geometry == "slab" or term.order < 2:
        return term
    if not isinstance(term, Derivative) or len(term.along) % 2 or term.operand.order:
        return None
    found = term.operand
    for _ in range(len(term.along) // 2):
        found = Function(found, radial_laplacian(term.along[0], geometry))
    return found


def in_geometry(equation: Equation, geometry: str) -> Equation:
    """The equation of the same medium in another geometry."""

    def flat(term: Term) -> Term:
        if not (isinstance(term, Function) and term.operator.geometry):
            return term
        return Algebra().simplified(term.operator.words[0], flat(term.operand))[1]

    sides: dict[str, dict[Term, Coefficient]] = {field: {} for field in equation.terms}
    for field, term, value in equation:
        other = curved(flat(term), geometry)
        require(
            other and len(term.axes) < 2 and other.axes == term.axes,
            f"{term.name} has no meaning in a {geometry}.",
        )
        assert other
        sides[field][other] = value
    return replace(equation, terms=sides)
