"""Terms evaluated on arrays of shape (..., v, x), at grid points or on Fourier modes."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import torch
from torch import Tensor

from kinlearn.errors import require, require_choice
from kinlearn.grid import Grid, Indices
from kinlearn.operators import stencils
from kinlearn.operators.primitives import Segment, Word, split
from kinlearn.operators.terms import Term

Fields = Mapping[str, Tensor]


class Space:
    """A grid with a stencil for ∂x."""

    def __init__(
        self, grid: Grid, stencil: str = "auto", device: str = "cpu", varying: bool = False
    ) -> None:
        require_choice("stencil", stencil, ["auto", *stencils.STENCILS])
        if (
            stencil == "auto"
        ):  # a jump in a coefficient that varies must spoil its neighbourhood only
            stencil = "spectral" if grid.periodic and not varying else "central8"
        require(grid.periodic or stencil != "spectral", "stencil=spectral needs periodic data.")
        self.grid, self.stencil, self.device = grid, stencil, device
        self._tables: dict[object, Any] = {}

    def tensor(self, values: object) -> Tensor:
        return torch.as_tensor(values, device=self.device)

    def symbol(self, derivatives: int, wind: int = 0) -> Tensor:
        if (derivatives, wind) not in self._tables:
            values = stencils.symbol(self.grid, self.stencil, derivatives, wind)
            self._tables[derivatives, wind] = self.tensor(values)
        return self._tables[derivatives, wind]

    def derivative(self, u: Tensor, derivatives: int, wind: int = 0) -> Tensor:
        """∂xⁿ u, biased against a wind of this sign."""
        if self.grid.periodic:
            return torch.fft.irfft(torch.fft.rfft(u) * self.symbol(derivatives, wind), u.shape[-1])
        if (derivatives, wind) not in self._tables:
            table = stencils.bounded(self.grid, self.stencil, derivatives, wind)
            self._tables[derivatives, wind] = [self.tensor(part.T.copy()) for part in table]
        total = torch.zeros_like(u)
        for neighbours, weights in zip(*self._tables[derivatives, wind], strict=True):
            total = torch.addcmul(total, u.index_select(-1, neighbours) - u, weights)
        return total

    def steps(self, word: Word, u: Tensor, fields: Fields) -> Tensor:
        """Apply primitives one by one, the innermost first."""
        for step in reversed(word):
            u = step.action(u, self.grid, fields)
        return u

    def along_x(self, segment: Segment, u: Tensor) -> Tensor:
        """Apply a segment's derivatives and other steps along x."""
        u = self.steps(segment.along_x, u, {})
        if self.biased(segment):
            rightwards = self.tensor(self.grid.v)[:, None] > 0
            return torch.where(rightwards, self.derivative(u, 1, +1), self.derivative(u, 1, -1))
        return self.derivative(u, segment.derivatives) if segment.derivatives else u

    def biased(self, segment: Segment) -> bool:
        return segment.upwind and stencils.STENCILS[self.stencil][1]

    def operand(self, inner: Word, field: str, fields: Fields, cache: dict[Any, Tensor]) -> Tensor:
        """What a term's outer linear steps act on."""
        if (inner, field) not in cache:
            if inner:
                below = self.apply(Term(inner[1:], field), fields, cache)
                cache[inner, field] = inner[0].action(below, self.grid, fields)
            elif field in fields:
                cache[inner, field] = fields[field]
            else:
                cache[inner, field] = torch.ones_like(next(iter(fields.values()))[..., :1, :])
        return cache[inner, field]

    def apply(self, term: Term, fields: Fields, cache: dict[Any, Tensor] | None = None) -> Tensor:
        """The term's values. Calls on the same fields share their work through `cache`."""
        cache = {} if cache is None else cache
        segment = split(term.word)
        key = (self, segment._replace(along_v=()), self.biased(segment), term.field)
        if key not in cache:
            operand = self.operand(segment.inner, term.field, fields, cache)
            cache[key] = self.along_x(segment, operand)
        return self.steps(segment.along_v, cache[key], fields)


class FourierSpace(Space):
    """The same operators on chosen Fourier modes of a periodic space, for modal terms only."""

    def __init__(self, space: Space, modes: Indices) -> None:
        super().__init__(space.grid, space.stencil, space.device)
        self.modes = self.tensor(modes)
        count = len(self.grid.x)
        # With this scaling, the modes have the same sum of squares as the values at the points.
        self.scale = self.tensor(np.sqrt(np.where(2 * modes % count, 2, 1) / count))

    def transform(self, u: Tensor) -> Tensor:
        """The chosen modes of u, computed in pieces to bound the memory."""
        pieces = u.split(max(1, 2**19 // u[0].numel())) if u.ndim > 2 else (u,)
        return torch.cat([torch.fft.rfft(piece)[..., self.modes] for piece in pieces]) * self.scale

    def restore(self, modes: Tensor, points: int) -> Tensor:
        """Values at this many evenly spaced points, from the chosen modes."""
        full = modes.new_zeros(*modes.shape[:-1], points // 2 + 1)
        full[..., self.modes] = modes / self.scale * (points / len(self.grid.x))
        return torch.fft.irfft(full, points)

    def derivative(self, u: Tensor, derivatives: int, wind: int = 0) -> Tensor:
        return u * self.symbol(derivatives, wind)[self.modes]

    def along_x(self, segment: Segment, u: Tensor) -> Tensor:
        if segment.along_x:
            impulse = self.tensor(np.eye(1, len(self.grid.x)))
            u = u * torch.fft.rfft(self.steps(segment.along_x, impulse, {}))[..., self.modes]
        return super().along_x(segment._replace(along_x=()), u)
