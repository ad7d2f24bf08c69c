"""Variable projection: unknowns that enter a residual linearly are fitted for each θ, and so drop out."""

import torch
from torch import Tensor

# Keeps the normal equations solvable where a solution grows, or forgets a part of its start.
_RIDGE = 1e-10


class Projection:
    """For residuals of shape (blocks, rows, ·), where each block has unknowns of its own.

    `responses` are the residual's derivatives by those, and `precision` the weight of each row.
    """

    def __init__(self, responses: Tensor, precision: Tensor | float = 1.0) -> None:
        self._responses = responses
        self._adjoint = (responses * precision).conj_physical_().mT
        normal = self._adjoint @ responses
        self._factor, failed = torch.linalg.cholesky_ex(normal)
        if failed.any():
            ridge = _RIDGE * normal.diagonal(dim1=1, dim2=2).diag_embed()
            self._factor = torch.linalg.cholesky_ex(normal + ridge).L

    def amplitudes(self, values: Tensor) -> Tensor:
        """The unknowns whose responses come nearest to these values."""
        return torch.cholesky_solve(self._adjoint @ values, self._factor)

    def remove(self, values: Tensor) -> Tensor:
        """Take from the values, in place, what the unknowns explain, and return those unknowns. Applied to the
        derivatives by θ, this gives Kaufman's Jacobian."""
        amplitudes = self.amplitudes(values)
        values.baddbmm_(self._responses, amplitudes, alpha=-1)
        return amplitudes
