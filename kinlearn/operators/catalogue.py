"""The base operators that a network composes, by name."""

from collections.abc import Callable, Mapping, Sequence
from functools import lru_cache
from typing import Any

import numpy as np
import torch
from torch import Tensor

from kinlearn import formula
from kinlearn.errors import require, require_choice
from kinlearn.grid import Array, Grid
from kinlearn.operators.custom import probed
from kinlearn.operators.primitives import (
    FOKKER_PLANCK,
    GRADIENT,
    PROJECTION,
    VELOCITY,
    Primitive,
    Word,
)

# A base operator as the user gives it: a name, or a function of their own.
Spec = str | Callable[..., Any]


def _times_first_field_squared(u: Tensor, grid: Grid, fields: Mapping[str, Tensor]) -> Tensor:
    return next(iter(fields.values())) ** 2 * u


BASE_OPERATORS: dict[str, Word] = {
    "identity": (),
    "advection": (GRADIENT, VELOCITY),
    "projection": (PROJECTION,),
    "gradient": (GRADIENT,),
    "laplacian": (GRADIENT, GRADIENT),
    "velocity": (VELOCITY,),
    "fokker_planck": (FOKKER_PLANCK,),
    "square": (Primitive("square", lambda u, grid, fields: u * u, degree=2),),
    "cube": (Primitive("cube", lambda u, grid, fields: u**3, degree=3),),
    "g_squared": (Primitive("g_squared", _times_first_field_squared, degree=None, kinetic=True),),
    "gaussian": (Primitive("gaussian", lambda u, grid, fields: torch.exp(-u * u), degree=None),),
}

KINETIC_OPERATORS = ("identity", "advection", "projection")
# Two layers of these reach fourth derivatives and quadratic fluxes.
SCALAR_OPERATORS = ("identity", "gradient", "square")

PRIMITIVES = {step.name: step for word in BASE_OPERATORS.values() for step in word}
CONVOLUTION = "convolution"
_MAX_DENSE_POINTS = 8000


def convolution(kernel: str, periodic: bool) -> Primitive:
    """∫ K(x - y) u(y) dy, for a formula K in x. It commutes with ∂x on a periodic grid only."""

    @lru_cache(maxsize=8)
    def table(grid: Grid) -> Array:
        def values(distance: Array) -> Array:
            return formula.evaluate("model.kernel", kernel, x=distance) + 0 * distance

        if grid.periodic:
            distance = np.fft.fftfreq(len(grid.x)) * grid.length
            return np.fft.rfft(values(distance)) * grid.dx
        require(
            len(grid.x) <= _MAX_DENSE_POINTS,
            f"convolution takes up to {_MAX_DENSE_POINTS} points unless they are periodic.",
        )
        cells = np.diff(np.concatenate([grid.x[:1], (grid.x[1:] + grid.x[:-1]) / 2, grid.x[-1:]]))
        return values(grid.x - grid.x[:, None]) * cells[:, None]

    def action(u: Tensor, grid: Grid, fields: Mapping[str, Tensor]) -> Tensor:
        weights = torch.as_tensor(table(grid), device=u.device)
        return (
            torch.fft.irfft(torch.fft.rfft(u) * weights, u.shape[-1])
            if grid.periodic
            else u @ weights
        )

    return Primitive(CONVOLUTION, action, "x" if periodic else None, kernel=kernel)


def base_words(specs: Sequence[Spec], grid: Grid, kernel: str | None = None) -> tuple[Word, ...]:
    """The words of these base operators."""
    require(specs, "model.operators is empty.")
    words: list[Word] = []
    for spec in specs:
        if callable(spec):
            step = probed(spec, grid)
            taken = [*BASE_OPERATORS, CONVOLUTION, *(word[0].name for word in words if word)]
            require(
                step.name not in taken,
                f"There is another operator called {step.name}. Rename yours.",
            )
            words.append((step,))
        elif spec == CONVOLUTION:
            require(kernel, "convolution needs model.kernel, a formula in the distance x.")
            words.append((convolution(str(kernel), grid.periodic),))
        else:
            require_choice("model.operators", spec, [*BASE_OPERATORS, CONVOLUTION])
            words.append(BASE_OPERATORS[spec])
        require(
            grid.v is not None or not any(step.axis == "v" for step in words[-1]),
            f"The operator {spec} needs velocities, and the data has none.",
        )
    return tuple(dict.fromkeys(words))
