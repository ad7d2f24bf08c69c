"""Chosen Fourier modes of a periodic grid."""

from functools import cached_property
from math import prod
from typing import Any, Protocol

import numpy as np
import torch
from torch import Tensor

from kinlearn.grids.grid import Array, Indices
from kinlearn.grids.space import Orders, Space, along

# In several dimensions, matrices are faster than an FFT for fewer periods than this.
_FEW_MODES = 24


def all_waves(shape: tuple[int, ...]) -> Indices:
    """The integer wave vectors k of a real field, one of each pair ±k, of shape (modes, axes).

    The mean comes first.
    """
    ranges = [np.arange(n) for n in shape[:-1]] + [np.arange(shape[-1] // 2 + 1)]
    waves = np.stack(np.meshgrid(*ranges, indexing="ij"), axis=-1).reshape(-1, len(shape))
    own, opposite = (np.ravel_multi_index(tuple(k.T), shape, mode="wrap") for k in (waves, -waves))
    waves = waves[(own <= opposite) | (2 * waves[:, -1] % shape[-1] > 0)]
    return np.where(2 * waves > shape, waves - shape, waves)


class Waves(Protocol):
    """What linear terms need to know of some modes."""

    space: Space
    scale: Tensor

    @property
    def one(self) -> Tensor: ...

    def symbol(self, orders: Orders, wind: int = 0) -> Tensor: ...


class Modes:
    """The modes with the wave vectors `waves`, scaled to have the field's own sum of squares."""

    def __init__(self, space: Space, waves: Indices | None = None) -> None:
        shape = space.grid.shape
        self.space, self.waves = space, all_waves(shape) if waves is None else waves
        paired = (2 * self.waves % shape).any(axis=1)
        self.parts = np.where(paired, 2.0, 1.0)  # the real numbers in each mode
        self.real_values = int(self.parts.sum())
        self.scale = space.tensor(np.sqrt((1 + paired) / prod(shape)))
        # An inverse real FFT supplies the mode -k itself only where k has a last component.
        lacks_opposite = paired & (2 * self.waves[:, -1] % shape[-1] == 0)
        self._restoring = space.tensor(1 + lacks_opposite + 0j) / self.scale
        self._index: tuple[Any, ...]
        if np.array_equal(self.waves, np.arange(len(self))[:, None]):
            self._index = (slice(len(self)),)  # a slice is faster than a list of places
        else:
            self._index = tuple(space.tensor(np.ascontiguousarray(k)) for k in self.waves.T)
        self._last = int(self.waves[:, -1].max()) + 1
        self._few = space.dense and waves is not None and np.abs(self.waves).max() < _FEW_MODES
        self._symbols: dict[tuple[Orders, int], Tensor] = {}

    def __len__(self) -> int:
        return len(self.waves)

    @property
    def one(self) -> Tensor:
        """The transform of the constant 1."""
        mean = self.space.tensor(~self.waves.any(axis=1))
        return (self.scale * self.space.grid.size * mean).to(torch.complex128)

    @property
    def wavenumbers(self) -> np.ndarray:
        """The angular wavenumber |k| of each mode."""
        return np.linalg.norm(
            2 * np.pi * self.waves / [a.length for a in self.space.grid.axes], axis=1
        )

    @cached_property
    def _matrices(self) -> tuple[list[Tensor], Tensor, Tensor]:
        """For each axis, the cosines and sines of the periods that occur along it. exp(-i k·x) is a sum of
        2, 4 or 8 of their products, whose places and factors follow."""
        found, places, factors = [], np.zeros((1, len(self)), int), np.ones((1, len(self)), complex)
        for k, count in zip(self.waves.T, self.space.grid.shape, strict=True):
            periods, which = np.unique(np.abs(k), return_inverse=True)
            angles = 2 * np.pi * (np.outer(periods, np.arange(count)) % count) / count
            found.append(self.space.tensor(np.vstack([np.cos(angles), np.sin(angles)])))
            places = 2 * len(periods) * places + which
            places = np.vstack([places, places + len(periods)])
            factors = np.vstack([factors, -1j * np.sign(k) * factors])
        return found, self.space.tensor(places.ravel()), self.space.tensor(factors) * self.scale

    def _by_matrices(self, u: Tensor) -> Tensor:
        matrices, places, factors = self._matrices
        for axis, matrix in enumerate(matrices):
            u = along(u, matrix, prod(self.space.grid.shape[axis + 1 :]))
        products = (
            u.view(-1, u.shape[-1]).index_select(1, places).view(*u.shape[:-1], *factors.shape)
        )
        return (products * factors.to(u.dtype.to_complex())).sum(dim=-2)

    def _by_fft(self, u: Tensor) -> Tensor:
        shape = self.space.grid.shape
        if len(shape) == 1:
            modes = torch.fft.rfft(u)
        else:
            modes = torch.fft.rfft(u.unflatten(-1, shape))[..., : self._last]
            modes = torch.fft.fftn(modes, dim=tuple(range(-len(shape), -1)))
        return modes[(..., *self._index)] * self.scale.to(u)

    def transform(self, u: Tensor) -> Tensor:
        """From points to modes, along the last axis and in the same precision."""
        return self._by_matrices(u) if self._few else self._by_fft(u)

    def restore(self, modes: Tensor, shape: tuple[int, ...] | None = None) -> Tensor:
        """From modes to the points of the grid, or of an even grid of this shape."""
        modes = modes * self._restoring
        if shape:
            modes *= prod(shape) / self.space.grid.size
        shape = shape or self.space.grid.shape
        if isinstance(self._index[0], slice):  # the first modes of a line, which the FFT pads
            return torch.fft.irfft(modes, shape[0])
        full = modes.new_zeros(*modes.shape[:-1], *shape[:-1], shape[-1] // 2 + 1)
        full[(..., *self._index)] = modes
        if len(shape) > 1:
            full = torch.fft.ifftn(full, dim=tuple(range(-len(shape), -1)))
        return torch.fft.irfft(full, shape[-1]).flatten(-len(shape))

    def weighted_gram(self, modes: Array, weights: Array) -> Array:
        """Σ weights · a b over rows and points, for each pair of fields a and b. Their `modes` have the shape
        (rows, modes, fields), and the weights (rows, points). No field is ever put on the grid."""
        shape = self.space.grid.shape
        spectra = np.fft.fftn(weights.reshape(-1, *shape), axes=range(1, 1 + len(shape))).reshape(
            len(weights), -1
        )
        apart, together = (
            spectra[
                :,
                np.ravel_multi_index(
                    (self.waves + sign * self.waves[:, None]).T, shape, mode="wrap"
                ),
            ]
            for sign in (-1, 1)
        )
        scaled = modes * self.scale.cpu().numpy()[:, None]
        mixed = apart @ scaled + together @ scaled.conj()
        return (
            scaled.reshape(-1, modes.shape[2]).conj().T @ mixed.reshape(-1, modes.shape[2])
        ).real / 2

    def symbol(self, orders: Orders, wind: int = 0) -> Tensor:
        """What the derivative multiplies each mode by."""
        if (orders, wind) not in self._symbols:
            total = torch.ones_like(self.scale, dtype=torch.complex128)
            for axis, order in enumerate(orders):
                if order:
                    total = total * self.space.symbol(axis, order, wind)[self._index[axis]]
            self._symbols[orders, wind] = total
        return self._symbols[orders, wind]
