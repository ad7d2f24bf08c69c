"""The K-layer symbolic RNN with the multiscale ansatz.

    C₁, C₂ = W [A₁ … Aₙ, B₁ … Bₖ₋₁] + b I,    Bₖ = C₁ ⊙ C₂,    Fᵐ = w · [A₁ … Aₙ, B₁ … B_K]
    F = Σₘ Fᵐ / ε_predᵐ

There is one such network for each equation, field and scale m. All are evaluated together, on
the coefficients of words. Those arrays are so small that autograd's bookkeeping would be most of
a training step, so the backward pass is written out (docs/benchmarks.md).
"""

from collections.abc import Callable
from math import prod
from typing import Any

import numpy as np
import scipy

from kinlearn.equations.expansion import Expansion
from kinlearn.equations.readout import Readout
from kinlearn.grids.grid import Array

# From the gradient of a loss with respect to an output, to that with respect to the input.
Backward = Callable[..., Array]

# Hidden weights start wide enough that every product has a gradient; outputs start near zero.
_HIDDEN_SPREAD = 0.3
_OUTPUT_SPREAD = 1e-3
# Small enough that the complex-step derivative is exact in float64.
_COMPLEX_STEP = 1e-30


def eps_interval(index: int) -> tuple[float, float]:
    """The paper's intervals for ε_pred: [0.1, 1], [0.01, 0.1], …"""
    return 0.1 ** (index + 1), 0.1**index


class SymbolicRNN:
    """Weights to the constant coefficient of each dictionary entry.

    `weights` has shape (scales, pairs, ·), a pair being an (equation, field) of `readout`. Entries
    that no word reaches by itself (sources, and the parts of `v.grad`) have a weight of their own in
    `direct`. With `w_eps`, these are views of the vector `parameters`. Each coefficient is measured in
    its entry's `units`, and is held at zero where `kept` is false. ε_pred starts at `eps` and stays
    within `eps_range`.
    """

    def __init__(
        self,
        expansion: Expansion,
        readout: Readout,
        units: Array,
        multiscale: int = 2,
        eps: float = 0.5,
        eps_range: tuple[float, float] = (0.0, 1.0),
        seed: int = 0,
    ) -> None:
        self.units, self.kept, self.eps_range = units, readout.start.copy(), eps_range
        self._readout, self._products = (
            np.stack(list(readout.matrices.values())),
            expansion.tables(),
        )
        self._base = np.eye(len(expansion.words))[expansion.base]
        self._unreached = np.eye(len(units))[readout.direct]
        self._powers = np.arange(multiscale + 1)
        inputs, layers = len(expansion.base), len(self._products)
        self.sizes = [2 * (inputs + layer + 1) for layer in range(layers)] + [inputs + layers]
        spread = np.repeat([_HIDDEN_SPREAD] * layers + [_OUTPUT_SPREAD], self.sizes)
        self._shape = multiscale + 1, len(self._readout), len(spread)
        self.parameters = np.zeros(prod(self._shape) + (multiscale + 1) * len(self._unreached) + 1)
        self.weights[:] = np.random.default_rng(seed).normal(size=self._shape) * spread
        low, high = eps_range
        position = np.clip(2 * (eps - low) / (high - low) - 1, -1 + 1e-12, 0.9)
        self.w_eps[...] = np.arctanh(position if eps > low else -0.9)

    def parts(self, vector: Array) -> tuple[Array, Array, Array]:
        """Views of a vector like `parameters`, in the shapes of `weights`, `direct` and `w_eps`."""
        end, shape = prod(self._shape), (len(self._powers), len(self._unreached))
        return (
            vector[:end].reshape(self._shape),
            vector[end:-1].reshape(shape),
            vector[-1:].reshape(()),
        )

    @property
    def weights(self) -> Array:
        return self.parts(self.parameters)[0]

    @property
    def direct(self) -> Array:
        return self.parts(self.parameters)[1]

    @property
    def w_eps(self) -> Array:
        return self.parts(self.parameters)[2]

    def state(self) -> dict[str, Array]:
        """All that fixes the coefficients, given the expansion."""
        names = "weights", "direct", "w_eps", "eps_range", "units", "kept"
        return {name: np.array(getattr(self, name)) for name in names}

    @property
    def eps(self) -> float:
        low, high = self.eps_range
        return float(
            low + (high - low) * scipy.special.expit(2 * self.parameters[-1])
        )  # (tanh + 1) / 2, without loss

    @property
    def scales(self) -> Array:
        """1 / ε_predᵐ."""
        return np.float64(self.eps) ** -self._powers

    @property
    def scale_slopes(self) -> Array:
        """∂ scales / ∂ w_eps."""
        (low, high), eps = self.eps_range, np.float64(self.eps)
        return -self._powers * self.scales * 2 * (eps - low) * (high - eps) / (high - low) / eps

    def _expand(self, weights: Array) -> tuple[Array, Backward]:
        """The coefficient of each word, for weights of shape (networks, ·)."""
        count, (inputs, words) = len(weights), self._base.shape
        nodes = np.zeros((count, self.sizes[-1], words), dtype=weights.dtype)
        nodes[:, :inputs] = self._base
        layers: list[tuple[int, Array, Array, Any]] = []
        start = 0
        for node, (size, (width, table)) in enumerate(
            zip(self.sizes, self._products, strict=False), inputs
        ):
            matrix, start = weights[:, start : start + size].reshape(count, 2, -1), start + size
            sums = matrix[..., :-1] @ nodes[:, :node, :width]
            sums[..., 0] += matrix[..., -1]
            nodes[:, node] = (sums[:, 0, :, None] * sums[:, 1, None]).reshape(count, -1) @ table
            layers.append((node, matrix, sums, table))
        output = weights[:, None, start:]

        def backward(by_word: Array) -> Array:
            by_node, found = output.mT * by_word[:, None], [nodes @ by_word[..., None]]
            for node, matrix, sums, table in reversed(layers):
                width = sums.shape[-1]
                pairs = (by_node[:, node] @ table.T).reshape(count, width, width)
                by_sum = np.concatenate([sums[:, 1:] @ pairs.mT, sums[:, :1] @ pairs], axis=1)
                by_node[:, :node, :width] += matrix[..., :-1].mT @ by_sum
                found.append(
                    np.concatenate([by_sum @ nodes[:, :node, :width].mT, by_sum[..., :1]], -1)
                )
            return np.concatenate([part.reshape(count, -1) for part in reversed(found)], axis=1)

        return (output @ nodes)[:, 0], backward

    def forward(self) -> tuple[Array, Array, Backward]:
        """The coefficients; those of each Fᵐ, of shape (scales, entries), which sparsity acts on;
        and the map from a loss's gradients with respect to both to that for `parameters`."""
        words, expand_backward = self._expand(self.weights.reshape(-1, self._shape[-1]))
        readout, scales = self._readout.reshape(-1, len(self.units)), self.scales
        by_scale = words.reshape(len(scales), -1) @ readout + self.direct @ self._unreached
        by_scale *= self.kept

        def backward(of_coefficients: Array, of_scales: Array) -> Array:
            of_sum = self.units * of_coefficients
            total = (of_scales + scales[:, None] * of_sum) * self.kept
            weights = expand_backward((total @ readout.T).reshape(words.shape))
            eps = self.scale_slopes @ by_scale @ of_sum
            return np.concatenate([weights.ravel(), (total @ self._unreached.T).ravel(), [eps]])

        return self.units * (scales @ by_scale), by_scale, backward

    def __call__(self) -> Array:
        return self.forward()[0]

    def jacobian(self) -> Array:
        """∂ (the coefficients of each Fᵐ) / ∂ parameters, of shape (scales, entries, parameters).

        The networks share no weight, so one complex step moves the same weight in all of them.
        """
        scales, pairs, count = self._shape
        stepped = self.weights[:, :, None] + 1j * _COMPLEX_STEP * np.eye(count)
        words = self._expand(stepped.reshape(-1, count))[0].imag / _COMPLEX_STEP
        own = (words.reshape(scales, pairs, count, -1) @ self._readout).reshape(
            scales, pairs * count, -1
        )
        found = np.zeros((scales, len(self.parameters), len(self.units)))
        weights, direct, _ = self.parts(np.arange(len(self.parameters)))
        for scale in range(scales):
            found[scale, weights[scale].ravel()] = own[scale]
            found[scale, direct[scale]] = self._unreached
        return (found * self.kept).mT
