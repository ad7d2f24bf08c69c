"""Any points or bins, as a window on a larger periodic domain.

The start is unknown outside the window too, so no boundary condition is assumed. The data is held as its values on test
functions that span the domain's waves. They are orthonormal, once the noise's correlation in space is taken out.
"""

from functools import reduce

import numpy as np
import torch
from torch import Tensor

from kinlearn.grids.grid import Array
from kinlearn.likelihood.experiment import Experiment
from kinlearn.likelihood.pulses import spectrum

# The normal equations have at most this many unknowns, and this many for each moment of the start on a line. That leaves
# at most the share `ACCURACY` of the change.
MOST_UNKNOWNS, _MOST_ON_A_LINE, ACCURACY = 1300, 420, 5e-5
# What is weaker than this share of the strongest wave is left out, since normal equations lose it to round-off.
_WEAKEST = 1e-7
# A test function is one that the waves span with at least this share of their strength.
_CLEAR = 0.1


def over_bins(k: Array, widths: Array | None) -> Array:
    """What the average over each bin multiplies each wave by, of shape (bins, waves)."""
    return np.sinc(np.outer([0.0] if widths is None else widths, k) / (2 * np.pi))


def _detail(observed: Experiment, position: int) -> float:
    """The highest wavenumber along an axis at which some snapshot stands clear of its noise."""
    axis, data, last = observed.data.grid.axes[position], observed.data, 2
    for name, u in data.fields.items():
        power, noise = spectrum(u, axis, position), observed.noise[name]
        usual = noise.along(axis.name).spectrum(2 * np.pi * np.fft.rfftfreq(len(axis)))
        for part in (power[: 1 + len(power) // 8], power):
            samples = len(part) * data.grid.size / len(axis) / noise.dependence
            floor = np.maximum(observed.floor(name, usual, samples / 4), _WEAKEST**2 * part.max())
            last = max(last, *np.flatnonzero(part.mean(axis=0) > floor), 0)
    return 2 * np.pi * min(1.25 * last + 2, len(axis) / 2) / (len(axis) * axis.spacing)


def _waves(observed: Experiment, margin: float) -> Array:
    """The angular wave vectors, with the mean first. Along an open axis, the domain is longer by `margin` or twofold."""
    axes = observed.data.grid.axes
    periods = np.array(
        [a.length + (not a.periodic) * max(a.length + 2 * a.spacing, margin) for a in axes]
    )
    most = np.array([_detail(observed, i) for i in range(-len(axes), 0)]) * periods / (2 * np.pi)
    whole = np.stack(
        np.meshgrid(*(np.arange(-int(n), int(n) + 1) for n in most), indexing="ij"), -1
    )
    half = whole.reshape(-1, len(axes))[whole.size // len(axes) // 2 :]
    radii = np.linalg.norm(half / most, axis=1)
    count = min((radii <= 1).sum(), (MOST_UNKNOWNS if axes[1:] else _MOST_ON_A_LINE) // 2)
    return 2 * np.pi * half[np.argsort(radii, kind="stable")[:count]] / periods


def _outer(parts: list[Array]) -> Array:
    """From a matrix (·, waves) for each axis to one for all."""
    return reduce(lambda a, b: (a[:, None] * b).reshape(-1, a.shape[-1]), parts)


class Window:
    """From waves of shape (waves, t, fields, ·) to Re Σ wave · exp(i k·x) on the tests, of shape (tests, t, fields, ·).

    `values` are the data's, and `one` has the amplitudes of the constant 1.
    """

    def __init__(self, observed: Experiment, margin: float) -> None:
        data, axes = observed.data, observed.data.grid.axes
        self.waves, self._size = _waves(observed, margin), data.grid.size
        self.one = torch.from_numpy(self._size**0.5 * ~self.waves.any(axis=1) + 0j)
        pairs = list(zip(axes, self.waves.T, strict=True))
        self._at_points = [np.exp(1j * np.outer(a.points - a.points[0], k)) for a, k in pairs]
        self._on_bins = [
            values * over_bins(k, data.bins.get(axis.name))
            for (axis, k), values in zip(pairs, self._at_points, strict=True)
        ]
        self._tests = [
            [self._spanning(observed, name, index) for index in range(len(axes))]
            for name in data.fields
        ]
        seen = [_outer(list(map(np.matmul, tests, self._on_bins))) for tests in self._tests]
        self.seen = torch.from_numpy(np.array(seen) / self._size**0.5)
        self.grams = self.seen.mH @ self.seen, self.seen.mT @ self.seen
        tested = [
            self._along_axes(u, tests, 1)
            for u, tests in zip(data.fields.values(), self._tests, strict=True)
        ]
        self.values = torch.from_numpy(np.transpose(tested))

    def _spanning(self, observed: Experiment, field: str, axis: int) -> Array:
        """Rows that span the real and the imaginary parts of the waves along one axis."""
        waves = self._on_bins[axis]
        vectors, sizes, _ = np.linalg.svd(np.hstack([waves.real, waves.imag]), full_matrices=False)
        tests = vectors[:, sizes > _CLEAR * sizes[0]].T
        if correlation := observed.noise[field].along(observed.data.grid.names[axis]):
            factor = np.asarray(np.linalg.qr(correlation.on_white(tests).T, mode="r"))
            tests = np.linalg.solve(factor.T, tests)
        return tests

    @staticmethod
    def _along_axes(values: Array, tests: list[Array], side: int) -> Array:
        for matrix in tests:
            values = np.tensordot(values, matrix, axes=(1, side))
        return values.reshape(len(values), -1)

    def __call__(self, values: Tensor) -> Tensor:
        return torch.einsum("fxw,wtfc->xtfc", self.seen, values).real.contiguous()

    def responses(self, white: Tensor) -> "_Separable":
        return _Separable(self, white)

    def in_blocks(self, amplitudes: Tensor) -> Tensor:
        """All real parts stand before the imaginary ones."""
        return torch.complex(*amplitudes.reshape(2, len(self.waves), -1, amplitudes.shape[-1]))

    def weighted_gram(self, field: int, slopes: Array, weights: Array) -> Array:
        """Σ weights · a b over the points, for each pair of columns a and b of shape (tests, ·)."""
        tests = self._tests[field]
        on_points = self._along_axes(slopes.T.reshape(-1, *map(len, tests)), tests, 0)
        return on_points * weights @ on_points.T

    def summed(self, amplitudes: Array, averaged: bool) -> Array:
        """On the data's points or bins, for complex amplitudes along the last axis."""
        *others, last = self._on_bins if averaged else self._at_points
        before = _outer([np.ones((1, len(self.waves))), *others])
        found = [((before * row) @ last.T).real for row in amplitudes.reshape(-1, len(self.waves))]
        return np.reshape(found, (*amplitudes.shape[:-1], -1)) / self._size**0.5


class _Separable:
    """Each response is one in time times one in space. So the normal equations are such a product too, entry by entry."""

    def __init__(self, window: Window, white: Tensor) -> None:
        self._window, self._white = window, white

    def normal(self) -> Tensor:
        waves, _, _, starts = self._white.shape
        flat = self._white.permute(2, 1, 0, 3).flatten(2)
        direct, mirrored = (
            (time.view(-1, waves, starts, waves, starts) * space[:, :, None, :, None])
            .sum(0)
            .view(flat.shape[2], -1)
            for time, space in zip(
                (flat.mH @ flat, flat.mT @ flat), self._window.grams, strict=True
            )
        )
        both, apart = direct + mirrored, direct - mirrored
        normal = (
            torch.cat(
                [torch.cat([both.real, -both.imag], 1), torch.cat([apart.imag, apart.real], 1)]
            )
            / 2
        )
        normal.diagonal().add_(_WEAKEST**2 * normal.diagonal().max())
        return normal[None]

    def adjoint(self, values: Tensor) -> Tensor:
        waves = torch.einsum("fxw,xtfc->wtfc", self._window.seen.conj(), values.to(self._white))
        found = (self._white.flatten(1, 2).mH @ waves.flatten(1, 2)).flatten(0, 1)
        return torch.cat([found.real, found.imag])[None]

    def subtract(self, values: Tensor, amplitudes: Tensor) -> None:
        waves = self._white.flatten(1, 2) @ self._window.in_blocks(amplitudes)
        values -= self._window(waves.unflatten(1, self._white.shape[1:3]))
