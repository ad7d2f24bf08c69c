"""A user's own operator: a function of NumPy arrays, whose properties are found by trying it."""

import re
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import torch
from torch import Tensor

from kinlearn.errors import InputError, require
from kinlearn.grid import Array, Grid
from kinlearn.operators.primitives import Action, Primitive


def checked_name(name: object) -> str:
    """A name that is safe to write into formulas, tables and pages as it is."""
    require(
        isinstance(name, str) and re.fullmatch(r"[A-Za-z]\w{0,39}", name, re.ASCII),
        f"An operator cannot be called {name!r}. Allowed: a function named with letters, digits and _.",
    )
    return str(name)


def name_of(function: Callable[..., Any]) -> str:
    return checked_name(getattr(function, "__name__", type(function).__name__))


def _call(function: Callable[..., Any], u: Array, grid: Grid) -> Array:
    """The function on a copy of u that has a row for every velocity."""
    u = u + np.zeros((1 if grid.v is None else len(grid.v), 1))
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
        return values if kinetic else values[..., : u.shape[-2], :]

    return action


def probed(function: Callable[..., Any], grid: Grid) -> Primitive:
    """The function as a primitive, with the simplification rules that hold for it on random input."""
    rows = 1 if grid.v is None else len(grid.v)
    u, other = np.random.default_rng(0).uniform(0.5, 1, (2, 1, rows, len(grid.x)))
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
    step = Primitive(name_of(function), as_action(function, kinetic), None, degree, kinetic)
    by_row = other[..., :1]
    alike = degree == 1 and grid.periodic and not kinetic and maps(by_row * u, by_row * image)
    return (
        replace(step, axis="x")
        if alike and maps(np.roll(u, 1, -1), np.roll(image, 1, -1))
        else step
    )
