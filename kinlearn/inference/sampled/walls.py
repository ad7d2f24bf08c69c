"""Particles between walls, or in a window of a larger domain, with no boundary condition assumed.

A step of the periodic equation is wrong only as far from the ends as a particle flies. So the residual is that of one
step, times a taper sin²ⁿ(π x / L), which mixes each mode with only 2n others. The step starts from noisy data. To
keep that noise out of the Jacobian, it is taken at what the snapshot before predicts (an instrumental variable).
"""

from functools import reduce

import numpy as np
import torch

from kinlearn.grids.fourier import Modes
from kinlearn.grids.grid import Array, Indices
from kinlearn.inference.objective import root
from kinlearn.inference.observations import Observations
from kinlearn.inference.sampled.fluctuations import (
    CLOSURE,
    NUGGET,
    PERSISTENCES,
    Carriage,
    adjoint,
    likeliest,
    powered,
)
from kinlearn.inference.sampled.moments import Moments
from kinlearn.inference.sampled.renewal import Renewed, Weights, gram
from kinlearn.solvers.propagators import ExponentialStep

# The taper is below this share of the relative noise, at this share of a flight from the wall.
_LEAK, _DEPTH = 0.5, 0.7


def taper(moments: Moments, theta: Array) -> tuple[Modes, Array, Array, Array]:
    """The modes that can be tapered, the taper on the grid, and its matrices on the modes and on their conjugates."""
    grid, waves = moments.grid, moments.modes.waves
    rates = (
        np.linalg.eigvals(moments.terms.matrix(torch.as_tensor(theta)).numpy()[1:])
        * moments.steps.max()
    )
    k = moments.modes.wavenumbers[1:]
    flight = (np.abs(rates.imag).max(axis=1) / k).max()
    flight += 0 if grid.kinetic else 3 * np.sqrt(2 * (np.abs(rates.real).max(axis=1) / k**2)[-1])
    noise = moments.level**0.5 / np.abs(moments.values[0]).max()
    most, factors, powers = np.abs(waves).max(axis=0), [], []
    for axis, limit in zip(grid.axes, most, strict=True):
        height = np.sin(np.pi * np.clip(_DEPTH * flight / axis.length, 1e-3, 0.4)) ** 2
        powers.append(
            0
            if axis.periodic
            else int(np.clip(np.ceil(np.log(_LEAK * noise) / np.log(height)), 1, limit - 1))
        )
        factors.append(np.sin(np.pi * (np.arange(len(axis)) + 0.5) / len(axis)) ** (2 * powers[-1]))
    window = reduce(np.multiply.outer, factors)
    kept = Modes(moments.modes.space, waves[(np.abs(waves) <= most - powers).all(axis=1)])
    spectrum = np.fft.fftn(window)
    scales = np.outer(kept.scale.numpy(), moments.modes.scale.numpy()) / 2
    direct, mirrored = (
        scales * spectrum[tuple((kept.waves[:, None] + s * waves).transpose(2, 0, 1))]
        for s in (-1, 1)
    )
    return kept, window.ravel(), direct, mirrored


class BetweenWalls(Renewed):
    """The estimate is that at which the instruments no longer change, so they are renewed for small moves too."""

    least_move, most_renewals = 0.3, 12

    def __init__(self, observed: Observations) -> None:
        super().__init__(observed)
        moments, self._states = self.moments, self.moments.states
        self._rows = np.r_[: moments.free, moments.functions.shape[1] : moments.seen.shape[1] - 1]
        self._modes, self._window, *self._taper = taper(moments, self._theta)
        self._instruments, self._whiteners = (
            self._states[:, :-1],
            np.eye(len(self._rows)) / moments.level**0.5,
        )
        self._offset = -self._states[:, 1:]

    def _stepped(self, theta: Array, columns: Indices, states: Array) -> Array:
        """[∂M/∂θ[columns], M] times the states, of shape (modes, steps, state, columns + 1)."""
        moments, step = self.moments, ExponentialStep(self.moments.terms)
        found = np.zeros((*states.shape, len(columns) + 1), complex)
        for index, dt in enumerate(moments.steps):
            matrix, slopes = step(theta, columns, dt)
            both, starts = torch.cat([slopes, matrix[None]]), np.flatnonzero(moments.which == index)
            moved = states[:, starts] @ both.permute(1, 3, 2, 0).flatten(2).numpy()
            found[:, starts] = moved.reshape(len(found), len(starts), *found.shape[2:])
        return found

    def _tapered(self, values: Array) -> Array:
        direct, mirrored = self._taper
        return np.tensordot(direct, values, 1) + np.tensordot(mirrored, values.conj(), 1)

    def _residual(self, theta: Array, columns: Indices) -> Array:
        found = self._stepped(theta, columns, self._instruments)
        found[..., -1] += self._offset
        return self._whiteners @ self._tapered(found[:, :, self._rows])

    def factors(self, theta: Array, columns: Indices) -> list[Array]:
        with np.errstate(all="ignore"):
            return [root(gram(self._residual(theta, columns)))]

    def _covariances(
        self, carriage: Carriage, persistence: float, predicted: Array
    ) -> tuple[Array, Array]:
        """That of each step's tapered residual, and the part of it that is only a precaution."""
        moments, size = self.moments, self.moments.seen.shape[1]
        carried = persistence * moments.smoothing[:, None, None, None]
        matrices = np.stack([carriage.matrices[index] for index in moments.which], axis=1)
        inverse = np.pad(
            np.linalg.pinv(moments.seen[:, : moments.free]), [(0, size - moments.free), (0, 0)]
        )
        sampled, fitted = np.array(carriage.sampled), inverse @ moments.seen
        within = np.array(
            [inverse @ moments.within_cells(now) @ inverse.T for now in range(len(sampled))]
        )
        white = (1 - carried) * (fitted @ sampled @ fitted.T) + within
        unseen = (
            (fitted @ matrices - matrices @ fitted)
            @ sampled[:-1]
            @ adjoint(fitted @ matrices - matrices @ fitted)
        )
        total = white[:, 1:] + matrices @ white[:, :-1] @ adjoint(matrices)
        total += carried * (fitted @ np.stack(carriage.added, axis=1) @ fitted.T + unseen)
        power = sum(
            np.square(np.abs(u[..., carriage.last])).sum(axis=2)
            for u in (self._states[:, :-1], predicted)
        )
        power = power / (2 * moments.modes.parts[:, None] * max(len(carriage.last), 1))
        spare = (
            CLOSURE
            * power[..., None, None]
            * np.stack([carriage.closures[i] for i in moments.which], axis=1)
        )
        spare = spare + NUGGET * moments.level * np.eye(size)
        parts = np.outer(1 / self._modes.parts, moments.modes.parts)
        direct, mirrored = (np.square(np.abs(matrix)) * parts for matrix in self._taper)
        direct[:, 0], mirrored[:, 0] = 2 * direct[:, 0], 2 * mirrored[:, 0]
        density, squared = moments.shares @ moments.intensity, np.square(self._window)
        crowding = (
            density @ squared / (density.mean(axis=1) * squared.sum())
        )  # of particles, under the taper
        total *= np.maximum(crowding[1:] + crowding[:-1], 0.01)[:, None, None] / 2
        total, spare = (m[..., self._rows, :][..., self._rows] for m in (total + spare, spare))
        return tuple(
            np.tensordot(direct, m, 1) + np.tensordot(mirrored, m.conj(), 1) for m in (total, spare)
        )

    def _instrumented(self, theta: Array, predicted: Array, persistence: float) -> None:
        """Each step starts at the prediction from the snapshot before, less what is white noise in it."""
        moments, states = self.moments, self._states
        power = (
            np.square(np.abs(states)).mean(axis=1, keepdims=True)
            / moments.modes.parts[:, None, None]
        )
        white = (1 - persistence * moments.smoothing[:, None, None]) * moments.level
        clear = states[:, :-1] * np.maximum(1 - white / (power + 1e-300), 0)
        clear[..., -1] = states[:, :-1, -1]
        self._instruments = np.concatenate(
            [clear[:, :1], self._stepped(theta, np.arange(0), clear)[:, :-1, :, 0]], axis=1
        )
        self._instruments[..., moments.free : moments.functions.shape[1]] = 0
        self._offset = (
            predicted
            - states[:, 1:]
            - self._stepped(theta, np.arange(0), self._instruments)[..., 0]
        )

    def take_weights(self, theta: Array) -> Weights:
        moments = self.moments
        self._modes, self._window, *self._taper = taper(moments, theta)
        carriage = Carriage(moments, theta, moments.free)
        predicted = self._stepped(theta, np.arange(0), self._states[:, :-1])[..., 0]
        errors = self._tapered((predicted - self._states[:, 1:])[:, :, self._rows, None])
        parts, options, deviances = self._modes.parts, {}, {}
        for share in PERSISTENCES:
            total, spare = self._covariances(carriage, share, predicted)
            whiteners, variances = powered(total, -0.5)
            unreal = np.einsum("mtij,mtji->m", whiteners @ whiteners, spare).real
            options[share] = whiteners, parts @ (variances[0].size - (1 - 1 / CLOSURE) * unreal)
            squares = np.square(np.abs(whiteners @ errors)).sum(axis=(1, 2, 3))
            deviances[share] = squares + parts * np.log(variances).sum(axis=(1, 2))
        # A misfit passes for white noise in the long waves, and the closure in the short ones. True noise is in both.
        short = self._modes.wavenumbers >= np.median(self._modes.wavenumbers)
        persistence = max(
            likeliest({s: d[half].sum() for s, d in deviances.items()}) for half in (short, ~short)
        )
        self._whiteners, rows = options[persistence]
        self._instrumented(theta, predicted, persistence)
        slopes = self._residual(theta, np.arange(len(theta)))[..., :-1]
        return Weights(gram(slopes), self._scores(slopes, persistence), rows, persistence)

    def _scores(self, slopes: Array, persistence: float) -> Array:
        moments = self.moments
        total, to_cells = (
            gram(slopes[:, :, moments.free :]),
            moments.cells @ moments.seen[: len(moments.sizes), : moments.free],
        )
        for now in range(slopes.shape[1]):
            in_cells = (to_cells @ slopes[:, now, : moments.free]).swapaxes(0, 1)
            local = moments.local_noise(now + 1, persistence) * self._window**2
            total += self._modes.weighted_gram(in_cells, local / (local.mean() + 1e-300))
        return total
