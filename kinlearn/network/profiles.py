"""Trainable functions of x, which are added to the network's constant coefficients."""

import numpy as np
import torch
from torch import Tensor, nn

from kinlearn.equations.dictionary import Dictionary
from kinlearn.grids.grid import Array

_HIDDEN_UNITS = 48
# Each hidden unit starts as a step about as wide as four of them lie apart.
_SLOPE = _HIDDEN_UNITS / 6


class SplineProfiles(nn.Module):
    """The paper's piecewise polynomials: the weights are θ's own, in each entry's `units`.

    They start at those of `theta`. Elements of θ are held at zero where `kept` is false.
    """

    units: Tensor
    kept: Tensor

    def __init__(self, dictionary: Dictionary, units: Array, theta: Array | None = None) -> None:
        super().__init__()
        self._constants = len(dictionary.entries)
        self.register_buffer("units", torch.tensor(units[dictionary.owner[self._constants :]]))
        self.register_buffer("kept", torch.ones(dictionary.size, dtype=torch.bool))
        start = np.zeros(dictionary.size) if theta is None else theta
        self.weights = nn.Parameter(torch.tensor(start[self._constants :]) / self.units)

    def forward(self) -> Tensor:
        return self.kept * nn.functional.pad(self.units * self.weights, (self._constants, 0))


class MlpProfiles(nn.Module):
    """One perceptron with a tanh layer for each entry that varies.

    Its output is expanded in the dictionary's fine spline basis, so that the schemes need not
    know how a coefficient is parametrised.
    """

    units: Tensor
    kept: Tensor
    positions: Tensor
    to_theta: Tensor

    def __init__(self, dictionary: Dictionary, units: Array) -> None:
        super().__init__()
        basis = dictionary.basis
        assert basis is not None
        positions = np.linspace(-1, 1, 4 * basis.size)
        shapes = dictionary.shapes(basis.start + (positions + 1) / 2 * (basis.end - basis.start))
        to_theta = [
            np.linalg.pinv(shapes * (dictionary.owner == entry)[:, None])
            * (dictionary.owner == entry)
            for entry in dictionary.varying
        ]
        self.register_buffer("positions", torch.tensor(positions), persistent=False)
        self.register_buffer("to_theta", torch.tensor(np.stack(to_theta)), persistent=False)
        self.register_buffer("units", torch.tensor(units[dictionary.owner]))
        self.register_buffer("kept", torch.ones(dictionary.size, dtype=torch.bool))
        centres = np.linspace(-1.2, 1.2, _HIDDEN_UNITS)
        start = np.stack([_SLOPE + 0 * centres, -_SLOPE * centres, 0 * centres])
        self.weights = nn.Parameter(torch.tensor(np.stack([start] * len(to_theta))))

    def _hidden(self) -> Tensor:
        slope, shift, _ = self.weights[..., None].unbind(1)
        return torch.tanh(slope * self.positions + shift)

    def forward(self) -> Tensor:
        theta = torch.einsum("eh,ehx,ext->t", self.weights[:, 2], self._hidden(), self.to_theta)
        return self.kept * self.units * theta

    @torch.no_grad()
    def jacobian(self) -> Tensor:
        """∂θ / ∂weights."""
        hidden = self._hidden()
        inner = self.weights[:, 2, :, None] * (1 - hidden**2)
        slopes = torch.cat([inner * self.positions, inner, hidden], dim=1)
        return (slopes @ self.to_theta * self.kept * self.units).flatten(0, 1).T
