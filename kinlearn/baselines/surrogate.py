"""The PINN's network for one field, with its inputs and outputs scaled from the data."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor, nn
from torch.autograd.functional import jvp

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

    def _parts(self, points: Tensor) -> Tensor:
        t, x = points.split(1, dim=1)
        phases = x * self.wavenumbers
        # The weights keep high harmonics from filling the initial derivative with ripples.
        weights = (self.wavenumbers[:1] / self.wavenumbers).sqrt().repeat(2)
        space = torch.cat([phases.sin(), phases.cos()], dim=1) * weights
        # Logarithmic time resolves an initial layer that lasts only a few snapshots.
        early = torch.log1p(t * (len(self.t) - 1)) / float(np.log(len(self.t)))
        time = 2 * torch.cat([t, early], dim=1) - 1
        return torch.stack([self.steady(space), self.moving(torch.cat([time, space], dim=1))])

    def forward(self, times: Tensor, places: Tensor) -> Jet:
        """At these indices of snapshots and grid points, in the data's units."""
        points = torch.stack([self.t[times], self.x[places]], dim=1)
        directions = torch.eye(2).to(points).repeat_interleave(len(points), dim=0)
        # One product gives ∂t, on the first copy of the points, and ∂x of every velocity's output.
        parts, slopes = jvp(self._parts, points.repeat(2, 1), directions, torch.is_grad_enabled())
        steady, moving = parts[:, : len(points)]
        misfit = (steady - self.mean[places]).square().mean()
        misfit = misfit + (moving - self.motion[times, places]).square().mean()
        u = self.level + self.spread * steady.double() + self.swing * moving.double()
        u_t, u_x = (self.spread * slopes[0].double() + self.swing * slopes[1].double()).chunk(2)
        return Jet(u, u_t / self.duration, u_x / self.length, misfit)
