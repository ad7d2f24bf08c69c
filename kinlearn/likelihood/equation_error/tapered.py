"""Particles between walls, or in a window of a larger domain, with no boundary condition assumed.

A step of the periodic equation is wrong only as far from the ends as a particle flies. So the residual is that of one
step, times a taper sin²ⁿ(π x / L), which mixes each mode with only 2n others. The step starts from noisy data. To
keep that noise out of the Jacobian, it is taken at what the snapshot before predicts (an instrumental variable).
"""

from collections.abc import Iterator
from copy import copy
from functools import reduce

import numpy as np
import torch

from kinlearn.errors import FitError
from kinlearn.grids.fourier import Modes
from kinlearn.grids.grid import Array, Indices
from kinlearn.likelihood.experiment import Experiment
from kinlearn.likelihood.moments import Moments
from kinlearn.likelihood.objective import Objective, gram, root
from kinlearn.likelihood.renewal import FOR_FIXED_POINT
from kinlearn.noise import Whitening
from kinlearn.noise.one_step import StepNoise, step_covariances
from kinlearn.noise.particles import Transitions, adjoint
from kinlearn.solvers.propagators import ExponentialStep

# The taper is below this share of the relative noise, at this share of a flight from the wall.
_LEAK, _DEPTH = 0.5, 0.7
# The least share of an instrument that comes from the last snapshot.
_GAIN = 0.25
# The first step has no earlier snapshot. So it starts from the moments that have this many times the power of their noise.
_CLEAR = 6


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


def _gram(rows: Array) -> Array:
    return gram(torch.from_numpy(rows).flatten(0, -2)).numpy()


class Tapered(Objective):
    """It has even weights until `weighted` gives it those of an equation."""

    def __init__(self, observed: Experiment) -> None:
        self.moments = moments = Moments(observed)
        self.blocks, self._states = [moments.block()], moments.states
        self._renewal = FOR_FIXED_POINT
        self._rows = np.r_[: moments.free, moments.functions.shape[1] : moments.seen.shape[1] - 1]
        self._modes, self._window, *self._taper = taper(moments, np.zeros(observed.dictionary.size))
        self._instruments, self._offset = self._states[:, :-1], -self._states[:, 1:]
        self._noise: Whitening = moments.population

    def _stepped(self, theta: Array, columns: Indices, states: Array) -> Iterator[Array]:
        """For each step, [∂M/∂θ[columns], M] times its state, of shape (modes, state, columns + 1)."""
        moments, step = self.moments, ExponentialStep(self.moments.terms)
        for now, index in enumerate(moments.which):
            if not now or index != moments.which[now - 1]:
                matrix, slopes = step(theta, columns, moments.steps[index])
                both = torch.cat([slopes, matrix[None]]).permute(1, 2, 0, 3).flatten(1, 2).numpy()
            yield (both @ states[:, now, :, None]).reshape(len(states), states.shape[2], -1)

    def _matrices(self, theta: Array) -> list[Array]:
        """M for each step."""
        step = ExponentialStep(self.moments.terms)
        distinct = [step(theta, np.arange(0), dt)[0].numpy() for dt in self.moments.steps]
        return [distinct[index] for index in self.moments.which]

    def _predicted(self, theta: Array, states: Array) -> Array:
        return np.stack(list(self._stepped(theta, np.arange(0), states)), axis=1)[..., 0]

    def _tapered(self, values: Array) -> Array:
        direct, mirrored = self._taper
        return np.tensordot(direct, values, 1) + np.tensordot(mirrored, values.conj(), 1)

    def _residuals(self, theta: Array, columns: Indices) -> Iterator[Array]:
        """For each step, [∂r/∂θ[columns], r]."""
        for now, found in enumerate(self._stepped(theta, columns, self._instruments)):
            found[..., -1] += self._offset[:, now]
            tapered = self._tapered(found[:, self._rows])
            yield self._noise.whitened(tapered[None], slice(now, now + 1))[0]

    def factors(self, theta: Array, columns: Indices) -> list[Array]:
        with np.errstate(all="ignore"):
            return [root(reduce(np.add, map(_gram, self._residuals(theta, columns))))]

    def _covariances(self, theta: Array, predicted: Array) -> Iterator[tuple[Array, Array]]:
        """For each step: that of its tapered residual under every persistence, and a further one that is only a
        precaution."""
        moments, squared = self.moments, np.square(self._window)
        transitions = Transitions(moments.population, self._rates(theta), count=moments.free)
        parts = np.outer(1 / self._modes.parts, moments.modes.parts)
        direct, mirrored = (np.square(np.abs(matrix)) * parts for matrix in self._taper)
        direct[:, 0], mirrored[:, 0] = 2 * direct[:, 0], 2 * mirrored[:, 0]

        def crowding(now: int) -> float:
            """Of particles, under the taper."""
            density = moments.shares @ moments.intensity(now)
            return float(density @ squared / (density.mean() * squared.sum()))

        def tapered(matrices: Array) -> Array:
            kept = matrices[..., self._rows, :][..., self._rows]
            flat = kept.reshape(*kept.shape[:-2], -1)
            return (direct @ flat + mirrored @ flat.conj()).reshape(
                *kept.shape[:-3], -1, *kept.shape[-2:]
            )

        for now, (covariance, spare) in enumerate(
            step_covariances(transitions, self._states, predicted)
        ):
            crowded = max(crowding(now) + crowding(now + 1), 0.01) / 2
            yield crowded * tapered(covariance), tapered(spare)

    def _instrumented(self, theta: Array, predicted: Array, persistence: float) -> None:
        """Each step starts at the prediction from the snapshot before, less what is white noise in it. Fresh samples
        are averaged with the predictions from earlier ones too."""
        moments, states = self.moments, self._states
        power = (
            np.square(np.abs(states)).mean(axis=1, keepdims=True)
            / moments.modes.parts[:, None, None]
        )
        white = (1 - persistence * moments.smoothing[:, None, None]) * moments.level
        clear = states[:, :-1] * np.maximum(1 - white / (power + 1e-300), 0)
        first = np.square(np.abs(states[:, 0])) / moments.modes.parts[:, None]
        clear[:, 0] *= first > _CLEAR * white[:, 0] * (not persistence)
        clear[..., -1] = states[:, :-1, -1]
        self._instruments = clear.copy()
        for now, matrix in enumerate(self._matrices(theta)[: len(moments.which) - 1]):
            gain = max(persistence, 1 / (now + 1), _GAIN)
            blend = gain * clear[:, now] + (1 - gain) * self._instruments[:, now]
            self._instruments[:, now + 1] = (matrix @ blend[..., None])[..., 0]
        self._instruments[..., moments.free : moments.functions.shape[1]] = 0
        self._offset = predicted - states[:, 1:] - self._predicted(theta, self._instruments)

    def _take_weights(self, theta: Array) -> None:
        moments = self.moments
        self._modes, self._window, *self._taper = taper(moments, theta)
        predicted = self._predicted(theta, self._states[:, :-1])
        errors = self._tapered((predicted - self._states[:, 1:])[:, :, self._rows, None])
        short = self._modes.wavenumbers >= np.median(self._modes.wavenumbers)
        self._noise = noise = StepNoise(
            self._covariances(theta, predicted), errors, self._modes.parts, short
        )
        self._instrumented(theta, predicted, noise.persistence)
        normal, scores = self._slopes_and_scores(theta, noise.persistence)
        scores = scores if noise.persistence else self._scores_of_samples(theta)
        self._renewal = self._renewal.at(theta, normal)
        self.blocks = [self._renewal.block(self.blocks[0], scores, noise.rows, noise.persistence)]

    def _rates(self, theta: Array) -> torch.Tensor:
        return self.moments.terms.matrix(torch.as_tensor(theta))

    def weighted(self, theta: Array) -> Objective:
        if self._renewal.is_at(theta):
            return self
        if self.moments.population.blows_up(self._rates(theta)):
            raise FitError("The fit diverged: its solution blows up between two snapshots.")
        result = copy(self)
        result._take_weights(theta)
        return result

    def reweighted(self, theta: Array) -> Objective | None:
        due = self._renewal.is_due(self, theta)
        stable = due and not self.moments.population.blows_up(self._rates(theta))
        return self.weighted(theta) if stable else None

    def _slopes_and_scores(self, theta: Array, persistence: float) -> tuple[Array, Array]:
        moments, (normal, scores) = self.moments, np.zeros((2, len(theta), len(theta)))
        to_cells = moments.cells @ moments.seen[: len(moments.sizes), : moments.free]
        for now, rows in enumerate(self._residuals(theta, np.arange(len(theta)))):
            slopes, local = (
                rows[..., :-1],
                moments.local_noise(now + 1, persistence) * self._window**2,
            )
            in_cells = (to_cells @ slopes[:, : moments.free]).swapaxes(0, 1)
            normal += _gram(slopes)
            scores += _gram(slopes[:, moments.free :])
            scores += self._modes.weighted_gram(in_cells, local / (local.mean() + 1e-300))
        return normal, scores

    def _scores_of_samples(self, theta: Array) -> Array:
        """The covariance of Jᵀ r for fresh samples. A snapshot's noise ends one step and starts the next, where most of it
        cancels."""
        moments, (direct, mirrored) = self.moments, self._taper
        matrices, free = self._matrices(theta), moments.free
        to_cells = moments.cells @ np.linalg.pinv(moments.seen[: len(moments.sizes), :free]).T
        scores, ended = np.zeros((len(theta), len(theta))), np.zeros(1)

        def of_snapshot(now: int, pulls: Array) -> Array:
            in_cells = (to_cells @ pulls[:, :free]).swapaxes(0, 1)
            return moments.modes.weighted_gram(in_cells, moments.intensity(now))

        for now, rows in enumerate(self._residuals(theta, np.arange(len(theta)))):
            twice = self._noise.whitened(rows[None, ..., :-1], slice(now, now + 1))[0]
            pulls = np.zeros((len(moments.modes), moments.seen.shape[1], len(theta)), complex)
            pulls[:, self._rows] = np.tensordot(direct.conj().T, twice, 1) + np.tensordot(
                mirrored.T, twice.conj(), 1
            )
            scores += of_snapshot(now, adjoint(matrices[now]) @ pulls - ended)
            ended = pulls
        return scores + of_snapshot(len(moments.t) - 1, ended)
