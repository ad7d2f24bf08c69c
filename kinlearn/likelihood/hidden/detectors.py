"""How the data sees a sum of waves Re Σ aₖ Rₖ(t) exp(i k·x), and the amplitudes a that fit it best.

Responses R are real, of shape (fields, waves, t, starts). Amplitudes have the shape (waves, starts, 2), for
their real and imaginary parts. The data is held as its values on orthonormal test functions, of shape
(fields, t, tests), with the noise's correlation in space taken out. An odd moment lags by a quarter wave.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from functools import reduce

import numpy as np
from scipy.linalg import cho_factor, cho_solve

from kinlearn.data.noise.correlation import NUGGET
from kinlearn.grids.fourier import Modes
from kinlearn.grids.grid import Array
from kinlearn.likelihood.experiment import Experiment
from kinlearn.likelihood.hidden.pulses import spectrum

# From values to the amplitudes that fit them.
Solver = Callable[[Array], Array]

# A window's normal equations have at most this many unknowns, and this many for each moment of the start
# on a line. They keep no more digits than the last number leaves.
MOST_UNKNOWNS, _MOST_ON_A_LINE, _LEAST_RIDGE = 1300, 420, 1e-14
# What is weaker than this share of the strongest wave is left out.
_WEAKEST = 1e-7
# What those two limits leave of the change, at most.
_WINDOW_ACCURACY = 5e-5
# A test function is one that the waves span with at least this share of their strength.
_CLEAR = 0.1
# A long wave has at most this many periods for each point. At least this many waves are kept.
_LONG, _FEWEST_WAVES = 1 / 8, 8


class Detector(ABC):
    """`waves` are angular wave vectors, with the mean first. `shares` is the variance that each field's
    noise keeps in a test function, and `uniform` the values of the constant 1.

    `tests` counts the test functions, and `unknowns` the real amplitudes of one moment. The waves
    represent the data to the share `accuracy`. `aliasing` is the share of unresolved detail that folds onto each."""

    waves: Array
    values: Array
    uniform: Array
    shares: list[float]
    tests: int
    unknowns: int
    accuracy: float = 0.0
    aliasing: Array = np.ones(1)

    @abstractmethod
    def signal(self, responses: Array, amplitudes: Array) -> Array:
        """The values of the sum."""

    @abstractmethod
    def solver(self, responses: Array, ridge: float) -> Solver:
        """Least squares, with a penalty of (ridge · amplitude)²."""

    @abstractmethod
    def on_points(self, field: int, values: Array) -> Array:
        """The adjoint of the test functions: from shape (t, tests) to (t, points)."""

    @abstractmethod
    def summed(self, amplitudes: Array, averaged: bool) -> Array:
        """Re Σ aₖ exp(i k·x) on the data's points or bins, for complex amplitudes along the last axis."""


def _over_bins(k: Array, widths: Array | None) -> Array:
    """What the average over each bin multiplies each wave by, of shape (bins, waves)."""
    return np.sinc(np.outer([0.0] if widths is None else widths, k) / (2 * np.pi))


class Periodic(Detector):
    """The test functions are the waves themselves, so each wave is fitted alone. Even bins only scale it.

    Where the grid does not resolve the data (`folded`), the short waves are mostly aliases, and are left out.
    """

    def __init__(self, observed: Experiment, lags: Mapping[str, complex], folded: bool) -> None:
        grid, self._bins, waves = observed.data.grid, observed.data.bins, observed.fourier.waves
        shortness = np.abs(waves / grid.shape).max(axis=1)
        kept = shortness <= (max(_LONG, np.sort(shortness)[:_FEWEST_WAVES].max()) if folded else 1)
        self._modes = Modes(observed.space, waves[kept])
        self.indices, self.tests, self.unknowns = (
            waves[kept],
            self._modes.real_values,
            self._modes.real_values,
        )
        self.waves = 2 * np.pi * self._modes.waves / [axis.length for axis in grid.axes]
        power = np.array([observed.noise[n].power(grid, self._modes.waves) for n in lags])
        self._gains = (power + NUGGET * (power != 1)) ** -0.5
        self._factors = self._gains / np.array(list(lags.values()))[:, None]
        self.shares = list((power * self._gains**2).mean(axis=1))
        spectra = np.array([observed.spectra[name][:, 0].cpu().numpy()[:, kept] for name in lags])
        self.values = np.ascontiguousarray(spectra * self._factors[:, None]).view(float)
        if folded and set(grid.names) <= set(self._bins):
            shares = np.square(np.sin(np.pi * shortness[kept]))
            self.aliasing = np.maximum(shares, shares[1:].min())
        self._one = self._modes.one.cpu().numpy()
        self.uniform = (self._one * self._factors).view(float)

    def signal(self, responses: Array, amplitudes: Array) -> Array:
        found = responses @ amplitudes * self._gains[..., None, None]
        return found.swapaxes(1, 2).reshape(self.values.shape)

    def solver(self, responses: Array, ridge: float) -> Solver:
        count, starts = len(self.waves), responses.shape[-1]
        basis = (responses * self._gains[..., None, None]).swapaxes(0, 1).reshape(count, -1, starts)
        penalty = np.broadcast_to(ridge * np.eye(starts), (count, starts, starts))
        q, r = np.linalg.qr(np.concatenate([basis, penalty], axis=1))
        inverse = np.linalg.solve(r, q[:, :-starts].mT)
        return lambda values: inverse @ values.reshape(-1, count, 2).swapaxes(0, 1)

    def _restored(self, modes: Array) -> Array:
        return self._modes.restore(self._modes.space.tensor(modes)).cpu().numpy()

    def on_points(self, field: int, values: Array) -> Array:
        return self._restored(
            np.ascontiguousarray(values).view(complex) * self._factors[field].conj()
        )

    def summed(self, amplitudes: Array, averaged: bool) -> Array:
        for name, k in zip(self._modes.space.grid.names, self.waves.T, strict=True):
            amplitudes = (
                amplitudes if averaged else amplitudes / _over_bins(k, self._bins.get(name))[0]
            )
        return self._restored(amplitudes)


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


class Window(Detector):
    """Any points or bins, as a part of a larger periodic domain. The start is unknown outside them too, so
    no boundary condition is assumed. Along an open axis, the domain is longer by `margin` or twofold."""

    def __init__(self, observed: Experiment, lags: Mapping[str, complex], margin: float) -> None:
        data, axes = observed.data, observed.data.grid.axes
        periods = np.array(
            [a.length + (not a.periodic) * max(a.length + 2 * a.spacing, margin) for a in axes]
        )
        most = (
            np.array([_detail(observed, i) for i in range(-len(axes), 0)]) * periods / (2 * np.pi)
        )
        whole = np.stack(
            np.meshgrid(*(np.arange(-int(n), int(n) + 1) for n in most), indexing="ij"), -1
        )
        half = whole.reshape(-1, len(axes))[whole.size // len(axes) // 2 :]
        radii = np.linalg.norm(half / most, axis=1)
        count = min((radii <= 1).sum(), (MOST_UNKNOWNS if axes[1:] else _MOST_ON_A_LINE) // 2)
        self.waves = 2 * np.pi * half[np.argsort(radii, kind="stable")[:count]] / periods
        self._at_points = [
            np.exp(1j * np.outer(a.points - a.points[0], k))
            for a, k in zip(axes, self.waves.T, strict=True)
        ]
        self._on_bins = [
            values * _over_bins(k, data.bins.get(axis.name))
            for axis, k, values in zip(axes, self.waves.T, self._at_points, strict=True)
        ]
        self._tests, self.shares, seen = list[list[Array]](), [], []
        for name, lag in lags.items():
            filters = [observed.noise[name].along(axis.name) for axis in axes]
            tests = [self._spanning(waves) for waves in self._on_bins]
            for index, correlation in enumerate(filters):
                if correlation:
                    factor = np.asarray(
                        np.linalg.qr(correlation.on_white(tests[index]).T, mode="r")
                    )
                    tests[index] = np.linalg.solve(factor.T, tests[index])
            self._tests.append(tests)
            self.shares.append(1.0)
            parts = (own @ waves for own, waves in zip(tests, self._on_bins, strict=True))
            seen.append(
                lag * reduce(lambda a, b: (a[:, None] * b).reshape(-1, len(self.waves)), parts)
            )
        self._seen = np.stack([np.real(seen), -np.imag(seen)], axis=-1) / data.grid.size**0.5
        flat = self._seen.reshape(*self._seen.shape[:2], -1)
        self._grams = (flat.mT @ flat).reshape(-1, len(self.waves), 1, 2, len(self.waves), 1, 2)
        self._size = data.grid.size
        self.values = np.array([self._tested(i, data.fields[name]) for i, name in enumerate(lags)])
        self.tests, self.unknowns, self.accuracy = (
            self.values.shape[2],
            2 * len(self.waves),
            _WINDOW_ACCURACY,
        )
        self.uniform = np.array(
            [self._tested(i, np.ones((1, *data.grid.shape)))[0] for i in range(len(lags))]
        )

    @staticmethod
    def _spanning(waves: Array) -> Array:
        """Orthonormal rows that span these columns' real and imaginary parts."""
        vectors, sizes, _ = np.linalg.svd(np.hstack([waves.real, waves.imag]), full_matrices=False)
        return vectors[:, sizes > _CLEAR * sizes[0]].T

    def _tested(self, field: int, values: Array) -> Array:
        for tests in self._tests[field]:
            values = np.tensordot(values, tests, axes=(1, 1))
        return values.reshape(len(values), -1)

    def signal(self, responses: Array, amplitudes: Array) -> Array:
        waves = (responses @ amplitudes).swapaxes(1, 2).reshape(*self.values.shape[:2], -1)
        return waves @ self._seen.reshape(*self._seen.shape[:2], -1).mT

    def solver(self, responses: Array, ridge: float) -> Solver:
        """The normal equations are the product, entry by entry, of those in time and those in space."""
        fields, count, times, starts = responses.shape
        flat = responses.swapaxes(2, 3).reshape(fields, -1, times)
        in_time = (flat @ flat.mT).reshape(fields, count, starts, 1, count, starts, 1)
        normal = (in_time * self._grams).sum(axis=0).reshape(2 * count * starts, -1)
        normal[np.diag_indices_from(normal)] += ridge**2 + _LEAST_RIDGE * normal.diagonal().max()
        factor = cho_factor(normal, check_finite=False)

        def solved(values: Array) -> Array:
            waves = (values @ self._seen.reshape(*self._seen.shape[:2], -1)).reshape(
                fields, times, count, 2
            )
            right = (responses.mT @ waves.swapaxes(1, 2)).sum(axis=0)
            return cho_solve(factor, right.ravel(), check_finite=False).reshape(right.shape)

        return solved

    def on_points(self, field: int, values: Array) -> Array:
        values = values.reshape(len(values), *map(len, self._tests[field]))
        for tests in self._tests[field]:
            values = np.tensordot(values, tests, axes=(1, 0))
        return values.reshape(len(values), -1)

    def summed(self, amplitudes: Array, averaged: bool) -> Array:
        *others, last = self._on_bins if averaged else self._at_points
        before = reduce(
            lambda a, b: (a[:, None] * b).reshape(-1, len(self.waves)), others, last[:1] * 0 + 1
        )
        rows = amplitudes.reshape(-1, len(self.waves))
        found = np.array([((before * row) @ last.T).real for row in rows])
        return found.reshape(*amplitudes.shape[:-1], -1) / self._size**0.5
