"""Variable projection: the amplitudes of the start enter a residual linearly. They are fitted for each θ, and so drop
out."""

from typing import Protocol

import torch
from torch import Tensor

# These shares of the diagonal keep the normal equations solvable where a solution forgets a part of its start. The
# second is for where the first is not enough.
_DAMPINGS = (1e-14, 1e-10)


class Responses(Protocol):
    """J, the derivatives of a white residual by the amplitudes. Those have the shape (blocks, amplitudes, ·)."""

    def normal(self) -> Tensor:
        """Jᴴ J."""

    def adjoint(self, values: Tensor) -> Tensor:
        """Jᴴ values."""

    def subtract(self, values: Tensor, amplitudes: Tensor) -> None:
        """Take J amplitudes from the values, in place."""


class InBlocks:
    """Responses of shape (blocks, t, rows, amplitudes), where each block has its own. `precision` weighs each row."""

    def __init__(self, responses: Tensor, precision: Tensor | None) -> None:
        self._responses = responses.flatten(1, 2)
        weighted = responses.clone() if precision is None else responses * precision[:, None]
        self._conjugate = weighted.conj_physical_().flatten(1, 2)

    def normal(self) -> Tensor:
        return self._conjugate.mT @ self._responses

    def adjoint(self, values: Tensor) -> Tensor:
        return (values.flatten(1, 2).mT @ self._conjugate).mT

    def subtract(self, values: Tensor, amplitudes: Tensor) -> None:
        # Transposed, since a product with few rows is twice as fast as one with few columns.
        values.flatten(1, 2).sub_((amplitudes.mT @ self._responses.mT).mT)


class Projection:
    """`prior`, of shape (blocks, amplitudes), is one over the size that each amplitude is expected to stay within."""

    def __init__(self, responses: Responses, prior: Tensor | None) -> None:
        self._responses, self._prior = responses, None if prior is None else prior[..., None]
        normal = responses.normal()
        diagonal = normal.diagonal(dim1=1, dim2=2)
        if prior is not None:
            diagonal += prior**2
        for damping in _DAMPINGS:
            diagonal *= 1 + damping
            self._factor, failed = torch.linalg.cholesky_ex(normal)
            if not failed.any():
                break

    def change(self, values: Tensor, amplitudes: Tensor | None = None) -> Tensor:
        """The amplitudes that explain most of each column. The last column is the residual at these `amplitudes`."""
        right = self._responses.adjoint(values)
        if self._prior is not None and amplitudes is not None:
            right[..., -1:] += self._prior**2 * amplitudes
        return torch.cholesky_solve(right, self._factor)

    def remove(self, values: Tensor, amplitudes: Tensor | None) -> tuple[Tensor, Tensor]:
        """Take from contiguous values, in place, what the amplitudes explain. For the derivatives by θ, that gives Kaufman's
        Jacobian. Return the best amplitudes, and the rows that the prior adds to the values."""
        moved = -self.change(values, amplitudes)
        self._responses.subtract(values, -moved)
        if amplitudes is not None:
            moved[..., -1:] += amplitudes
        held = moved[:, :0] if self._prior is None else self._prior * moved
        return moved[..., -1:], held.flatten(0, 1)
