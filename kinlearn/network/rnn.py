"""The K-layer symbolic RNN with the multiscale ansatz.

    C₁, C₂ = W [A₁ … Aₙ, B₁ … Bₖ₋₁] + b I,    Bₖ = C₁ ⊙ C₂,    Fᵐ = w · [A₁ … Aₙ, B₁ … B_K]
    F = Σₘ Fᵐ / ε_predᵐ

There is one such network for each equation, field and scale m. All are evaluated together, on
the coefficients of words.
"""

from collections.abc import Mapping

import numpy as np
import torch
from torch import Tensor, nn

from kinlearn.grid import Array
from kinlearn.network.expansion import Expansion

# Hidden weights start wide enough that every product has a gradient; outputs start near zero.
_HIDDEN_SPREAD = 0.3
_OUTPUT_SPREAD = 1e-3
# Small enough that the complex-step derivative is exact in float64.
_COMPLEX_STEP = 1e-30


def eps_interval(index: int) -> tuple[float, float]:
    """The paper's intervals for ε_pred: [0.1, 1], [0.01, 0.1], …"""
    return 0.1 ** (index + 1), 0.1**index


class SymbolicRNN(nn.Module):
    """Weights to the constant coefficient of each dictionary entry.

    `weights` has shape (scales, pairs, ·), a pair being an (equation, field) of `readout`. Entries
    that no word reaches (sources) have a weight of their own in `direct`. Each coefficient is
    measured in its entry's `units`. ε_pred starts at `eps` and stays within `eps_range`.
    """

    units: Tensor
    readout: Tensor
    base: Tensor
    unreached: Tensor

    def __init__(
        self,
        expansion: Expansion,
        readout: Mapping[tuple[str, str], Array],
        units: Array,
        multiscale: int = 2,
        eps: float = 0.5,
        eps_range: tuple[float, float] = (0.0, 1.0),
        seed: int = 0,
    ) -> None:
        super().__init__()
        matrices = np.stack(list(readout.values()))
        buffers = {
            "units": units,
            "readout": matrices,
            "base": np.eye(len(expansion.words))[expansion.base],
            "unreached": np.eye(len(units))[~matrices.any(axis=(0, 1))],
        }
        for layer, product in enumerate(expansion.products):
            buffers |= {f"{part}{layer}": np.array(table) for part, table in vars(product).items()}
        for name, values in buffers.items():
            self.register_buffer(name, torch.tensor(values), persistent=name == "units")
        inputs, layers = len(expansion.base), len(expansion.products)
        self.sizes = [2 * (inputs + layer + 1) for layer in range(layers)] + [inputs + layers]
        spread = np.repeat([_HIDDEN_SPREAD] * layers + [_OUTPUT_SPREAD], self.sizes)
        draw = np.random.default_rng(seed).normal(size=(multiscale + 1, len(readout), len(spread)))
        self.weights = nn.Parameter(torch.tensor(draw * spread))
        self.direct = nn.Parameter(torch.zeros(multiscale + 1, len(self.unreached)).double())
        self.eps_range = low, high = eps_range
        position = np.clip(2 * (eps - low) / (high - low) - 1, -1 + 1e-12, 0.9)
        self.w_eps = nn.Parameter(torch.tensor(np.arctanh(position if eps > low else -0.9)))

    @property
    def eps(self) -> Tensor:
        low, high = self.eps_range
        return low + (high - low) * torch.sigmoid(2 * self.w_eps)  # (tanh + 1) / 2, without loss

    @property
    def scales(self) -> Tensor:
        """1 / ε_predᵐ."""
        return self.eps ** -torch.arange(len(self.weights), device=self.weights.device)

    @property
    def scale_slopes(self) -> Tensor:
        """∂ scales / ∂ w_eps."""
        low, high = self.eps_range
        slope = 2 * (self.eps - low) * (high - self.eps) / (high - low)
        return -torch.arange(len(self.weights)).to(slope) * self.scales * slope / self.eps

    def expand(self, weights: Tensor) -> Tensor:
        """The coefficient of each word, for weights of shape (..., ·)."""
        *hidden, output = weights.split(self.sizes, dim=-1)
        nodes = self.base.to(weights).expand(*weights.shape[:-1], -1, -1)
        for layer, flat in enumerate(hidden):
            matrix = flat.unflatten(-1, (2, -1))
            sums = matrix[..., :-1] @ nodes
            first, second = torch.cat([sums[..., :1] + matrix[..., -1:], sums[..., 1:]], -1).unbind(
                -2
            )
            left, right, result, factor = (
                self.get_buffer(f"{part}{layer}") for part in ("left", "right", "result", "factor")
            )
            products = first.index_select(-1, left) * second.index_select(-1, right) * factor
            node = torch.zeros_like(first).index_add(-1, result, products)
            nodes = torch.cat([nodes, node.unsqueeze(-2)], dim=-2)
        return (output.unsqueeze(-2) @ nodes).squeeze(-2)

    def by_scale(self) -> Tensor:
        """The coefficients of each Fᵐ, of shape (scales, entries), which sparsity acts on."""
        words = self.expand(self.weights).flatten(1)
        return words @ self.readout.flatten(0, 1) + self.direct @ self.unreached

    @property
    def sparsity_unit(self) -> float:
        """What the penalty multiplies each coefficient by.

        Without the ansatz the coefficients are as large as the fastest rate, and an unscaled
        penalty would outweigh the whole loss. ε_pred is then fixed at the inverse of that rate.
        """
        return 1.0 if len(self.weights) > 1 else self.eps.item()

    def combine(self, by_scale: Tensor) -> Tensor:
        return self.units * (self.scales @ by_scale)

    def forward(self) -> Tensor:
        return self.combine(self.by_scale())

    @torch.no_grad()
    def jacobian(self) -> Tensor:
        """∂ by_scale / ∂ parameters, of shape (scales, entries, parameters).

        The networks share no weight, so one complex step moves the same weight in all of them.
        """
        scales, _, count = self.weights.shape
        steps = torch.eye(count).to(self.weights)[:, None, None] * (1j * _COMPLEX_STEP)
        words = self.expand(self.weights + steps).imag / _COMPLEX_STEP
        own = torch.einsum("wspn,pne->sepw", words, self.readout).flatten(2)
        blocks = (
            own,
            self.unreached.T.expand(scales, -1, -1),
            own.new_zeros(1, scales * own.shape[1], 1),
        )
        return torch.cat([torch.block_diag(*b) for b in blocks], dim=1).unflatten(0, (scales, -1))
