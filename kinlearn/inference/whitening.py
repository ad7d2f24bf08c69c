"""The weak form's normal equations under noise: freed of bias, and whitened by their covariance.

With noisy columns A + δA, least squares is biased by the Gram matrix of δA (errors in variables),
which is subtracted. The rows are correlated, so the covariance of the normal equations is sampled.
"""

from collections.abc import Callable, Iterable, Sequence
from math import ceil

import numpy as np
import torch
from torch import Tensor

from kinlearn.grids.grid import Array
from kinlearn.inference.objective import triangle

# A covariance is known well enough to invert once a typical sample has this leverage in it.
_LEVERAGE = 1 / 6
# The bias scales with the estimated noise, and is known to about this fraction.
_BIAS_ERROR = 0.1
_RANK_CUTOFF = 1e-9


class NormalEquations:
    """On each of the `spans` of time rows, `rows` gives one equation's weighted design and `noises`
    the draws of its noise. `rule` has the weights of the snapshots that are sampled."""

    def __init__(
        self,
        rows: Callable[[slice], Tensor],
        noises: Callable[[slice], Iterable[Tensor]],
        spans: Sequence[slice],
        weights: Tensor,
        rule: Tensor,
    ) -> None:
        self._rule, self._draws, factor, sums = rule, 0, None, rule.new_zeros(())
        for span in spans:
            part, drawn = rows(span).flatten(1), [noise.flatten(1) for noise in noises(span)]
            factor = triangle(part.T, factor)
            sums = sums + torch.stack([torch.stack([n @ n.T, part @ n.T]) for n in drawn], dim=1)
        assert factor is not None
        norms = factor[:, :-1].norm(dim=0).clamp(min=1e-300)
        u, singular, vt = torch.linalg.svd(factor[:, :-1] / norms, full_matrices=False)
        rank = int((singular > _RANK_CUTOFF).sum())
        u, to_basis = u[:, :rank], vt[:rank] / norms / singular[:rank, None]
        self._biases, carried = to_basis @ sums[:, :, :-1]
        self._carried = carried / np.sqrt(len(carried))
        self._moments = u.T @ factor - self._biases.mean(dim=0)
        self._beyond = (factor[:, -1] - u @ (u.T @ factor[:, -1])).norm()
        self._basis = factor.new_empty(
            len(weights), *rows(slice(0, 1)).shape[2:], rank, dtype=torch.float32
        )
        self._unit = float(weights.max())  # samples need single precision only, but not its range
        for span in spans:
            self._basis[span] = (
                rows(span)[:-1].movedim(0, -1)
                @ to_basis.T
                * (weights[span, ..., None] / self._unit)
            )
        self._samples, self._leverage = u.new_zeros(0, rank), 1.0

    def sample(self, responses: Tensor) -> None:
        """Take in the two sides' responses to draws of noise, of shape (draws, 2, t, v, tests).

        Each snapshot has noise of its own, so it gives a sample of its own.
        """
        basis, rank, sides = (
            self._basis.flatten(1),
            self._samples.shape[1],
            responses.flatten(3).movedim(0, 2),
        )
        stride, found = max(1, len(basis) // 4), [self._samples]
        for start in range(0, responses.shape[2], stride):
            rule, part = self._rule[..., start : start + stride], sides[:, start : start + stride]
            sizes = rule.abs().amax(dim=(1, 2), keepdim=True).clamp(min=1e-300)
            by_snapshot = ((rule / sizes).float().mT @ basis).unflatten(-1, (-1, rank))
            part = (part * (self._unit * sizes[..., None])).float()
            found.append((part @ by_snapshot).sum(dim=0).flatten(0, 1).double())
        self._samples, self._draws = torch.cat(found), self._draws + len(responses)

    def draws_needed(self) -> int:
        """How many more the covariance needs."""
        rank = self._samples.shape[1]
        leverages = torch.linalg.qr(self._samples).Q.square().sum(dim=1)
        self._leverage = float(leverages.square().sum()) / max(rank, 1)
        if self._leverage <= _LEVERAGE or self._draws >= rank / _LEVERAGE:
            return 0
        return ceil(self._draws * (1.2 * self._leverage / _LEVERAGE - 1))

    def whitened(self, theta: Array, snapshots: int) -> tuple[Tensor, Tensor]:
        """The rows, and as one more row the sum of squares of each column's noise in them.

        `snapshots` is how many the record has.
        """
        biases = self._biases @ self._biases.new_tensor([*theta, 1.0])
        bias, count = biases.mean(dim=0), len(biases)
        # With this divisor, the inverse of the covariance is unbiased.
        covariance = (
            self._samples.T @ self._samples / (self._draws * (1 - min(self._leverage, 0.5)))
        )
        covariance *= snapshots / self._rule.shape[-1]
        covariance += (
            (biases - bias).T @ (biases - bias) / (count * max(count - 1, 1))
        )  # the mean's own error
        root = torch.linalg.cholesky(covariance + _BIAS_ERROR**2 * torch.outer(bias, bias))
        last = self._moments.new_zeros(1, self._moments.shape[1])
        last[0, -1] = self._beyond
        rows, carried = (
            torch.linalg.solve_triangular(root, m, upper=False)
            for m in (self._moments, self._carried)
        )
        return torch.cat([rows, last]), carried.square().sum(dim=(0, 1))[None]
