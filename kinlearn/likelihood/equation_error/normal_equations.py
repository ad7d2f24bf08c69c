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
from kinlearn.likelihood.objective import triangle
from kinlearn.noise.drawn import Drawn

# A covariance is known well enough to invert once a typical sample has this leverage in it.
_LEVERAGE = 1 / 6
# The bias scales with the estimated noise, and is known to about this fraction.
_BIAS_ERROR = 0.1
_RANK_CUTOFF = 1e-9


def _constant(rows: Tensor) -> Callable[[slice], Tensor]:
    return lambda _: rows


class NormalEquations:
    """On each of the `spans` of time rows, `rows` gives one equation's weighted design and `noises`
    the draws of its noise. `rule` has the weights of the snapshots that are sampled. The draws are exact to `round_off`."""

    def __init__(
        self,
        rows: Callable[[slice], Tensor],
        noises: Callable[[slice], Iterable[Tensor]],
        spans: Sequence[slice],
        weights: Tensor,
        rule: Tensor,
        round_off: float,
    ) -> None:
        if len(spans) == 1:  # rows that fit into memory at once are kept for all the samples
            rows = _constant(rows(spans[0]))
        self._rule, self._draws, factor, sums = rule, 0, None, rule.new_zeros(())
        for span in spans:
            part, drawn = rows(span).flatten(1), [noise.flatten(1) for noise in noises(span)]
            factor = triangle(part.T, factor)
            sums = sums + torch.stack([torch.stack([n @ n.T, part @ n.T]) for n in drawn], dim=1)
        assert factor is not None
        norms = factor[:, :-1].norm(dim=0).clamp(min=1e-300)
        u, singular, vt = torch.linalg.svd(factor[:, :-1] / norms, full_matrices=False)
        rank = int((singular > max(_RANK_CUTOFF, 4 * round_off)).sum())
        u, to_basis = u[:, :rank], vt[:rank] / norms / singular[:rank, None]
        self._biases, carried = to_basis @ sums[:, :, :-1]
        self._carried = carried / np.sqrt(len(carried))
        self._moments = u.T @ factor - self._biases.mean(dim=0)
        self._beyond = (factor[:, -1] - u @ (u.T @ factor[:, -1])).norm()
        self._rows, self._spans, self._weights, self._to_basis = rows, spans, weights, to_basis
        self._samples, self._leverage = u.new_zeros(0, rank), 1.0

    def sample(self, sides: Tensor) -> None:
        """Take in the sides' responses to a draw of noise, of shape (parts, t, v, tests).

        Each snapshot has noise of its own, so it gives a sample of its own.
        """
        products = sides.new_zeros(sides.shape[1], self._to_basis.shape[1])
        for span in self._spans:
            weighted = self._rows(span)[:-1] * self._weights[span]
            for t in range(0, len(products), len(weighted)):  # no more at once than the rows hold
                some = slice(t, t + len(weighted))
                residuals = self._rule[:, span, some].permute(2, 1, 0) @ sides[:, some].flatten(
                    2
                ).transpose(0, 1)
                products[some].addmm_(residuals.flatten(1), weighted.flatten(1).T)
        self._samples = torch.cat([self._samples, products @ self._to_basis.T])
        self._draws += 1

    def draws_needed(self) -> int:
        """How many more the covariance needs."""
        rank = self._samples.shape[1]
        leverages = torch.linalg.qr(self._samples).Q.square().sum(dim=1)
        self._leverage = float(leverages.square().sum()) / max(rank, 1)
        if self._leverage <= _LEVERAGE or self._draws >= rank / _LEVERAGE:
            return 0
        return ceil(self._draws * (1.2 * self._leverage / _LEVERAGE - 1))

    def whitened(self, theta: Array, snapshots: int) -> tuple[Tensor, Tensor]:
        """The rows, and a root of the Gram matrix of their noise.

        `snapshots` is how many the record has.
        """
        biases = self._biases @ self._biases.new_tensor([*theta, 1.0])
        bias, count = biases.mean(dim=0), len(biases)
        # With this divisor, the inverse of the covariance is unbiased.
        divisor = self._draws * (1 - min(self._leverage, 0.5)) * self._rule.shape[-1] / snapshots
        error_of_mean = (biases - bias) / (count * max(count - 1, 1)) ** 0.5
        deviations = [self._samples / divisor**0.5, error_of_mean, _BIAS_ERROR * bias[None]]
        noise = Drawn.of(torch.cat(deviations).cpu().numpy())
        both = torch.cat([self._moments[None], self._carried]).cpu().numpy()
        white = self._moments.new_tensor(noise.whitened(both[None], slice(None))[0])
        last = self._moments.new_zeros(1, self._moments.shape[1])
        last[0, -1] = self._beyond
        return torch.cat([white[0], last]), triangle(white[1:].flatten(0, 1))
