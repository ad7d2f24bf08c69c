"""Named functions in terms: pointwise ones, derivatives in v, and the local Maxwellian."""

import re
from collections.abc import Callable, Mapping
from functools import cache, partial
from typing import Any

import torch
from torch import Tensor

from kinlearn.equations.terms import Operator
from kinlearn.grids import velocity
from kinlearn.grids.grid import Grid

# No temperature is taken to be below that of a Gaussian with this share of the velocities' range.
_COLDEST = 1e-2


def as_complex(u: Tensor, rows: int = -2) -> Tensor:
    """From a real and an imaginary row along this axis to one complex row."""
    return torch.complex(*u.split(1, rows))


def in_parts(u: Tensor, rows: int = -2) -> Tensor:
    return torch.cat([u.real, u.imag if u.is_complex() else torch.zeros_like(u)], rows)


def _pointwise(function: Callable[[Tensor], Tensor], u: Tensor, grid: Grid, _: object) -> Tensor:
    rows = -1 - len(grid.axes)
    return in_parts(function(as_complex(u, rows)), rows) if grid.in_parts else function(u)


def _root(u: Tensor) -> Tensor:
    """Noise takes a real field that is near zero below it."""
    return (u if u.is_complex() else u.clamp(min=0)).sqrt()


def _named(name: str, function: Callable[[Tensor], Tensor] | None = None) -> Operator:
    latex = r"\sqrt{#}" if name == "sqrt" else rf"\{name}(#)"
    return Operator(
        name,
        partial(_pointwise, function or getattr(torch, name)),
        degree=None,
        notation=(f"{name}(#)", f"{name}(#)", latex),
        symbolic=lambda sympy, u, fields: getattr(sympy, name)(u),
    )


MODULUS = Operator(
    "abs",
    partial(_pointwise, torch.abs),
    notation=("|#|", "|#|", "|#|"),
    symbolic=lambda sympy, u, fields: sympy.Abs(u),
)
CONJUGATE = Operator(
    "conj",
    partial(_pointwise, torch.conj_physical),
    notation=("conj(#)", "conj(#)", r"\overline{#}"),
    symbolic=lambda sympy, u, fields: sympy.conjugate(u),
)
POINTWISE = (
    *map(_named, ("sin", "cos", "tan", "sinh", "cosh", "tanh", "exp", "log")),
    *(_named("sqrt", _root), MODULUS, CONJUGATE),
)


def _step(u: Tensor, grid: Grid, fields: Mapping[str, Tensor]) -> Tensor:
    """1 where u is positive, and 0 elsewhere, as an average over each point's cell. So it moves smoothly with its edge."""
    low = high = u
    for dim in range(-len(grid.axes), 0):
        halves = u.diff(dim=dim) / 2
        zero = torch.zeros_like(u.narrow(dim, 0, 1))
        before, after = torch.cat([zero, -halves], dim), torch.cat([halves, zero], dim)
        low, high = low + torch.minimum(before, after), high + torch.maximum(before, after)
    return torch.where(high > low, high / (high - low + 1e-300), 1.0 * (u > 0)).clamp(0, 1)


STEP = Operator("step", _step, degree=None, symbolic=lambda sympy, u, fields: sympy.Heaviside(u))


@cache
def velocity_derivative(order: int, axis: str = "") -> Operator:
    """Along the one velocity, or along its component for an `axis`."""
    along = f"v{axis}" * order
    return Operator(
        f"d{along}",
        matrix=lambda grid: velocity.derivative_matrix(grid, order),
        axis="v",
        kinetic=True,
        notation=(f"@_{along}", f"∂{along} @", rf"\partial_{{{along}}} @"),
        symbolic=lambda sympy, u, fields: sympy.Derivative(u, sympy.Symbol(f"v{axis}"), order),
    )


def differentiates_in_v(operator: Operator) -> bool:
    return operator.template("plain").startswith("@_v")


def velocities_of(operator: Operator) -> list[str]:
    """Those that it differentiates along, such as `vx` twice."""
    return re.findall("v[xyz]?", operator.name) if differentiates_in_v(operator) else []


def _maxwellian(f: Tensor, grid: Grid, fields: Mapping[str, Tensor]) -> Tensor:
    """n (2πT)^(-d/2) exp(-|v - u|² / 2T), with the density n, the velocity u and the temperature T of f."""
    rows, column = -1 - len(grid.axes), (-1, *(1 for _ in grid.axes))
    mass = f * torch.as_tensor(velocity.cells(grid)).to(f).view(column)
    density = mass.sum(rows, keepdim=True)
    shares, squares, coldest = mass / torch.where(density == 0, 1, density), f.new_zeros(()), 0.0
    for nodes in grid.velocities.values():
        v = torch.as_tensor(nodes).to(f).view(column)
        squares = (
            squares + (v - (shares * v).sum(rows, keepdim=True).clamp(v.min(), v.max())).square()
        )
        coldest = max(coldest, float(_COLDEST * (v.max() - v.min())) ** 2)
    count = len(grid.velocities)
    temperature = ((shares * squares).sum(rows, keepdim=True) / count).clamp(min=coldest)
    return (
        density
        / (2 * torch.pi * temperature) ** (count / 2)
        * torch.exp(-squares / (2 * temperature))
    )


def _maxwellian_formula(sympy: Any, f: Any, fields: Mapping[str, Any]) -> Any:
    speeds = sorted((s for s in f.free_symbols if s.name.startswith("v")), key=str)

    def integral(integrand: Any) -> Any:
        return sympy.Integral(integrand, *((v, -sympy.oo, sympy.oo) for v in speeds))

    density = integral(f)
    squares = sum((v - integral(v * f) / density) ** 2 for v in speeds)
    temperature = integral(squares * f) / density / len(speeds)
    return (
        density
        / sympy.sqrt(2 * sympy.pi * temperature) ** len(speeds)
        * sympy.exp(-squares / (2 * temperature))
    )


MAXWELLIAN = Operator(
    "maxwellian",
    _maxwellian,
    kinetic=True,
    of_velocity=True,
    notation=("maxwellian(#)", "M[#]", r"\mathcal{M}[#]"),
    symbolic=_maxwellian_formula,
)
