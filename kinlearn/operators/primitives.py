"""The primitive operators that terms are made of."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Literal, NamedTuple

import numpy as np
import torch
from torch import Tensor

from kinlearn.grid import Array, Grid

Action = Callable[[Tensor, Grid, Mapping[str, Tensor]], Tensor]


@dataclass(frozen=True)
class Primitive:
    """One step of a term.

    `action` takes the operand, of shape (..., v, x), the grid and all fields. An operand that
    does not depend on velocity has one row. `axis` is "x" for a linear step that acts alike at
    every x and v, "v" for a linear step that only mixes velocities, and None for any other.
    Steps along x commute with each other and with steps along v; nothing is assumed of the rest.
    `degree` is n where op(c u) = cⁿ op(u), and None where there is no such n. `kinetic` says
    that the step can make a dependence on velocity where there was none. `kernel` is a
    convolution's formula.
    """

    name: str
    action: Action = field(compare=False, repr=False)
    axis: Literal["x", "v"] | None = field(default=None, compare=False, repr=False)
    degree: int | None = field(default=1, compare=False, repr=False)
    kinetic: bool = field(default=False, compare=False, repr=False)
    kernel: str | None = None


# A composition of primitives, the outermost first. The empty word is the identity.
Word = tuple[Primitive, ...]


def _by_stencil(u: Tensor, grid: Grid, fields: Mapping[str, Tensor]) -> Tensor:
    raise NotImplementedError("A Space takes all of a term's derivatives at once, by its stencil.")


def _times_velocity(u: Tensor, grid: Grid, fields: Mapping[str, Tensor]) -> Tensor:
    return u * torch.tensor(grid.v, device=u.device)[:, None]


def _average(u: Tensor, grid: Grid, fields: Mapping[str, Tensor]) -> Tensor:
    return u if u.shape[-2] == 1 else torch.tensor(grid.w).to(u)[None] @ u


@lru_cache(maxsize=8)
def _fokker_planck_matrix(grid: Grid) -> Array:
    """∂v (1 - v²) ∂v, whose eigenfunctions are the Legendre polynomials, as far as the nodes fix them."""
    assert grid.v is not None and grid.w is not None
    basis, root = np.polynomial.legendre.legvander(grid.v, len(grid.v) - 1), np.sqrt(grid.w)
    while np.linalg.cond(basis * root[:, None]) > 1e3:
        basis = basis[:, :-1]
    degrees = np.arange(basis.shape[1])
    return -(basis * degrees * (degrees + 1)) @ np.linalg.pinv(basis * root[:, None]) * root


def _fokker_planck(u: Tensor, grid: Grid, fields: Mapping[str, Tensor]) -> Tensor:
    return 0 * u if u.shape[-2] == 1 else torch.tensor(_fokker_planck_matrix(grid)).to(u) @ u


GRADIENT = Primitive("gradient", _by_stencil, "x")
VELOCITY = Primitive("velocity", _times_velocity, "v", kinetic=True)
PROJECTION = Primitive("projection", _average, "v")
FOKKER_PLANCK = Primitive("fokker_planck", _fokker_planck, "v")


class Segment(NamedTuple):
    """A word's outer linear steps, sorted by kind, and the word that they act on."""

    derivatives: int
    along_x: Word
    along_v: Word
    inner: Word

    @property
    def upwind(self) -> bool:
        """Whether the derivative is that of advection, v ∂x, which a stencil may bias."""
        return self.derivatives == 1 and self.along_v[-1:] == (VELOCITY,)


def split(word: Word) -> Segment:
    """Cut a word before its first step that commutes with nothing."""
    end = next((i for i, step in enumerate(word) if step.axis is None), len(word))
    outer = word[:end]
    along_x = sorted((s for s in outer if s.axis == "x" and s != GRADIENT), key=lambda s: s.name)
    along_v = (step for step in outer if step.axis == "v")
    return Segment(outer.count(GRADIENT), tuple(along_x), tuple(along_v), word[end:])
