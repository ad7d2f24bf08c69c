"""The PINN's network for one field, with its inputs and outputs scaled from the data."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor, nn

from kinlearn.data.dataset import Dataset

# Fourier features cover this share of the variance; the layers make the higher harmonics.
_VARIANCE_COVERED = 0.99
# Noise has a flat spectrum, and would otherwise claim every harmonic.
_MAX_HARMONICS = 32


class Jet(NamedTuple):
    """A network's value and derivatives, each of shape (points, v), and its misfit to the data."""

    u: Tensor
    u_t: Tensor
    u_x: Tensor
    misfit: Tensor


def _perceptron(inputs: int, width: int, depth: int, outputs: int) -> nn.Sequential:
    sizes = pairwise([inputs, *[width] * depth])
    hidden = [layer for pair in sizes for layer in (nn.Linear(*pair), nn.Tanh())]
    return nn.Sequential(*hidden, nn.Linear(width, outputs))


def _with_slopes(network: nn.Sequential, inputs: Tensor) -> Tensor:
    """The chain rule, forwards: from the inputs and their derivatives, stacked, to the outputs'."""
    value, slopes = inputs[0], inputs[1:]
    for layer in network:
        value = layer(value)
        slopes = (
            slopes @ layer.weight.T
            if isinstance(layer, nn.Linear)
            else slopes * (1 - value * value)
        )
    return torch.cat([value[None], slopes])


def _harmonics(values: np.ndarray) -> int:
    power = np.square(np.abs(np.fft.rfft(values)[..., 1:])).sum(axis=(0, 1)).cumsum()
    return min(int(np.searchsorted(power, _VARIANCE_COVERED * power[-1])) + 1, _MAX_HARMONICS)


class Surrogate(nn.Module):
    """u(t, x) = steady(x) + moving(t, x), with one output for each velocity.

    The parts are fitted to the mean over time and to the rest, each at its own scale: ρ moves by
    a tiny fraction of its size, which a single network would not resolve.
    """

    t: Tensor
    x: Tensor
    mean: Tensor
    motion: Tensor
    wavenumbers: Tensor

    def __init__(self, data: Dataset, field: str, width: int, depth: int) -> None:
        super().__init__()
        grid = data.grid
        values = data.fields[field].reshape(len(data.t), -1, len(grid.x))
        mean = values.mean(axis=0)
        self.level, self.spread = float(mean.mean()), float(mean.std())
        self.swing = float((values - mean).std())
        self.duration, self.length = float(data.t[-1] - data.t[0]), grid.length
        slopes = np.diff(values, axis=0) / np.diff(data.t)[:, None, None]
        self.rate = float(np.sqrt(np.square(slopes).mean()))
        # Half waves on a bounded interval, so that its ends need not agree.
        waves = 1 if grid.periodic else 2
        harmonics = waves * _harmonics(values)
        tables = {
            "t": (data.t - data.t[0]) / self.duration,
            "x": (grid.x - grid.x[0]) / self.length,
            "mean": ((mean - self.level) / (self.spread or 1)).T,
            "motion": ((values - mean) / (self.swing or 1)).transpose(0, 2, 1),
            "wavenumbers": 2 * np.pi / waves * np.arange(1, harmonics + 1),
        }
        for name, table in tables.items():
            self.register_buffer(name, torch.tensor(table, dtype=torch.float32), persistent=False)
        self.steady = _perceptron(2 * harmonics, width, depth, len(mean)).float()
        self.moving = _perceptron(2 * harmonics + 2, width, depth, len(mean)).float()

    def _features(self, t: Tensor, x: Tensor) -> tuple[Tensor, Tensor]:
        """The inputs in time and in space, each stacked with its derivatives along x and t."""
        phases, count = x * self.wavenumbers, len(self.t)
        # The weights keep high harmonics from filling the initial derivative with ripples.
        weights = (self.wavenumbers[:1] / self.wavenumbers).sqrt()
        sines, cosines = weights * phases.sin(), weights * phases.cos()
        space = torch.cat([sines, cosines], dim=1)
        along_x = torch.cat([self.wavenumbers * cosines, -self.wavenumbers * sines], dim=1)
        # Logarithmic time resolves an initial layer that lasts only a few snapshots.
        stretched, scale = 1 + t * (count - 1), float(np.log(count))
        time = 2 * torch.cat([t, stretched.log() / scale], dim=1) - 1
        along_t = 2 * torch.cat([1 + 0 * t, (count - 1) / scale / stretched], dim=1)
        return torch.stack([time, 0 * time, along_t]), torch.stack([space, along_x, 0 * space])

    def forward(self, times: Tensor, places: Tensor) -> Jet:
        """At these indices of snapshots and grid points, in the data's units."""
        time, space = self._features(self.t[times, None], self.x[places, None])
        steady, moving = (
            _with_slopes(self.steady, space[:2]),
            _with_slopes(self.moving, torch.cat([time, space], dim=2)),
        )
        misfit = (steady[0] - self.mean[places]).square().mean()
        misfit = misfit + (moving[0] - self.motion[times, places]).square().mean()
        u, u_x = self.spread * steady.double() + self.swing * moving[:2].double()
        return Jet(
            self.level + u,
            self.swing * moving[2].double() / self.duration,
            u_x / self.length,
            misfit,
        )
