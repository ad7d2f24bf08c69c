"""A user's own operator: a function of NumPy arrays, whose properties are found by trying it."""

import re
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import torch
from torch import Tensor

from kinlearn.equations.terms import Action, Operator
from kinlearn.errors import InputError, require
from kinlearn.grids.grid import Array, Grid


def checked_name(name: object) -> str:
    """A name that is safe to write into formulas, tables and pages as it is."""
    require(
        isinstance(name, str) and re.fullmatch(r"[A-Za-z]\w{0,39}", name, re.ASCII),
        f"An operator cannot be called {name!r}. Allowed: a function named with letters, digits and _.",
    )
    return str(name)


def name_of(function: Callable[..., Any]) -> str:
    return checked_name(getattr(function, "__name__", type(function).__name__))


def _rows(grid: Grid) -> tuple[int, ...]:
    """The shape of a function of velocity alone."""
    return (1 if grid.v is None else len(grid.v), *(1 for _ in grid.axes))


@torch.inference_mode(False)  # the function may use autograd
def _call(function: Callable[..., Any], u: Array, grid: Grid) -> Array:
    """The function on a copy of u that has a row for every velocity."""
    u = u + np.zeros(_rows(grid))
    try:
        values = np.asarray(function(u, grid))
    except Exception as error:
        raise InputError(f"The operator {name_of(function)}(u, grid) failed: {error!r}") from error
    require(
        values.shape == u.shape and values.dtype.kind in "iuf" and np.isfinite(values).all(),
        f"The operator {name_of(function)} must return finite real values in the shape of u, {u.shape}.",
    )
    return np.require(values, float, ["C", "W"])


def as_action(function: Callable[..., Any], kinetic: bool) -> Action:
    """Gradients do not pass through it, which matters only to Adam's Runge-Kutta stages."""

    def action(u: Tensor, grid: Grid, fields: Mapping[str, Tensor]) -> Tensor:
        values = torch.as_tensor(_call(function, u.detach().cpu().numpy(), grid), device=u.device)
        rows = -1 - len(grid.axes)
        return values if kinetic else values.narrow(rows, 0, u.shape[rows])

    return action


def probed(function: Callable[..., Any], grid: Grid) -> Operator:
    """The function as an operator, with the simplification rules that hold for it on random input."""
    random = np.random.default_rng(0)
    u, other = random.uniform(0.5, 1, (2, 1, _rows(grid)[0], *grid.shape))
    image = _call(function, u, grid)

    def maps(operand: Array, expected: Array) -> bool:
        return bool(
            np.allclose(_call(function, operand, grid), expected, 0, 1e-9 * np.abs(expected).max())
        )

    degree = next((n for n in (1, 2, 3, 4) if maps(0.7 * u, 0.7**n * image)), None)
    if degree == 1 and not maps(u - other, image - _call(function, other, grid)):
        degree = None
    flat = _call(function, u[:, :1], grid)
    kinetic = not np.allclose(flat, flat[:, :1], 0, 1e-9 * np.abs(flat).max())
    action = as_action(function, kinetic)
    operator = Operator(name_of(function), action, degree=degree, kinetic=kinetic)
    by_row = random.uniform(0.5, 1, _rows(grid))
    alike = degree == 1 and grid.periodic and not kinetic and maps(by_row * u, by_row * image)
    shifts = (maps(np.roll(u, 1, axis), np.roll(image, 1, axis)) for axis in range(2, u.ndim))
    return replace(operator, axis="x") if alike and all(shifts) else operator
