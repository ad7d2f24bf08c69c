"""The parts of output error for one record of a density, and of any further moments, under transport in a uniform medium."""

from collections.abc import Callable, Sequence
from copy import copy
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from kinlearn.data.noise.correlation import NUGGET
from kinlearn.data.noise.model import Noise
from kinlearn.equations.equation import Entry
from kinlearn.equations.moments import moments_of
from kinlearn.grids import stencils
from kinlearn.grids.fourier import Modes
from kinlearn.grids.grid import Array
from kinlearn.likelihood.experiment import Experiment
from kinlearn.likelihood.hypothesis import Start
from kinlearn.likelihood.objective import Block, trusted
from kinlearn.likelihood.output_error import window
from kinlearn.likelihood.output_error.objective import OutputError, Reweighting, Weights
from kinlearn.likelihood.output_error.some_moments import SomeMoments, Timing
from kinlearn.likelihood.output_error.uneven import UnevenNoise
from kinlearn.likelihood.pulses import unresolved
from kinlearn.noise.detector import ByField, OnWaves
from kinlearn.noise.kalman import KalmanFilter, Trial
from kinlearn.noise.particles import Population, dependence
from kinlearn.solvers.modal import ModalTerms
from kinlearn.solvers.modal_flow import ModalModel, in_pieces
from kinlearn.solvers.moments import AlongWaves, Closure

# Unresolved detail is notable from this share of the density's spread.
_NOTABLE = 1e-3
# An amplitude is expected to stay within this many times the largest snapshot.
_PRIOR_SIZE = 30.0
# A long wave has at most one period in this many points. At least as many waves are kept, and as many stand for a window's.
_LONG = 8
# The noise of particles is carried by this many moments at least, as fewer would bring short waves back. What that
# misses is within this share of the variance.
_MOMENTS, _NUGGET = 32, 1e-3


class Transport(NamedTuple):
    """An equation for f on a line, and how it is solved. θ starts with the coefficients of a flight and of collisions,
    and its fifth is the part of the collisions that keeps the flux."""

    entries: Sequence[Entry]
    closure: Closure
    stencil: str
    start: Start


def _by_snapshot(noise: Noise, count: int) -> Array:
    """Each snapshot's variance, which may follow the signal."""
    if noise.scale is None or noise.law[0] == 1:
        return np.full(count, noise.variance)
    variances = np.square(noise.scale).reshape(count, -1).mean(axis=1, dtype=float)
    return noise.variance * np.maximum(variances / variances.mean(), NUGGET)


class Density:
    """`t` counts from the first snapshot, or from the start of its bin, which is at the time `origin`.

    Periodic data is fitted on its own Fourier `modes`, and any other through a `window` with this `margin`. Where the
    grid does not resolve the data (`folded`), the short waves are mostly aliases and are left out, unless the `whole`
    is asked for.
    """

    def __init__(self, observed: Experiment, margin: float = 0.0, whole: bool = False) -> None:
        self.observed, self.data, self.margin = observed, observed.data, margin
        data, self.moments = self.data, moments_of(observed.fields, observed.data.grid.names)
        self.widths = data.bins.get("t", 0 * data.t)
        self.origin = float(data.t[0] - self.widths[0] / 2)
        self.t = data.t - self.widths / 2 - self.origin
        self._noises = list(data.models.values())
        self._unresolved = [unresolved(data, name) * (not whole) for name in data.fields]
        self.folded = bool(self._unresolved[0].max() > (_NOTABLE * data.spread["rho"]) ** 2)
        self.window = None if data.grid.periodic else window.Window(observed, margin)
        self._terms: dict[tuple[Closure, str], ModalTerms] = {}
        self._aliasing = np.ones(1)
        if self.window:
            self.waves, self._one, self._values = (
                self.window.waves,
                self.window.one,
                self.window.values,
            )
        else:
            self._take_modes()
        self._weigh()

    def _take_modes(self) -> None:
        grid, waves = self.data.grid, self.observed.fourier.waves
        shortness = np.abs(waves / grid.shape).max(axis=1)
        kept = shortness <= (max(1 / _LONG, np.sort(shortness)[:_LONG].max()) if self.folded else 1)
        self.modes = Modes(self.observed.space, waves[kept])
        self.waves = 2 * np.pi * waves[kept] / [axis.length for axis in grid.axes]
        spectra = torch.cat(list(self.observed.spectra.values()), dim=1).cpu()
        self._one, self._values = self.modes.one.cpu(), spectra[..., kept].permute(2, 0, 1)
        if self.folded and set(grid.names) <= set(
            self.data.bins
        ):  # bins keep the long waves nearly free of aliases
            shares = np.square(np.sin(np.pi * shortness[kept]))
            self._aliasing = np.maximum(shares, shares[1:].min())

    @property
    def unknowns(self) -> int:
        """The real amplitudes of one moment."""
        return 2 * len(self.waves) if self.window else self.modes.real_values

    def _weigh(self) -> None:
        variances = [
            _by_snapshot(noise, len(self.t)) + np.outer(self._aliasing, detail)
            for noise, detail in zip(self._noises, self._unresolved, strict=True)
        ]
        floors = {name: own.min() ** 0.5 for name, own in zip(self.moments, variances, strict=True)}
        levels, filters = trusted(floors, self.data.spread), []
        for noise, own, level in zip(self._noises, variances, levels, strict=True):
            in_time = noise.along("t")
            even = OnWaves(np.ones((1, 1)), in_time, in_time.whitened_share)
            even = even if self.window else OnWaves.of(noise, self.modes)
            filters.append(replace(even, gains=even.gains / np.sqrt(np.maximum(own, level**2))))
        rows = [slice(field, field + 1) for field in range(len(filters))]
        self._weights = Weights(ByField(filters, rows), rows)
        count = (len(self.t) - 1) * (len(self._values) if self.window else self.unknowns)
        self.blocks = [
            Block(
                name,
                count * one.share,
                (floors[name] / level) ** 2,
                energy,
                noise.doubt,
                unresolved=energy * window.ACCURACY**2 * bool(self.window),
                inflation=noise.inflation,
            )
            for name, one, level, energy, noise in zip(
                self.moments, filters, levels, self._energies(), self._noises, strict=True
            )
        ]

    def _energies(self) -> list[float]:
        assert self._weights.noise
        change = self._values - self._values.mean(dim=1, keepdim=True)
        white = self._weights.noise.whitened(change[..., None].numpy(), slice(None))
        return list(np.square(np.abs(white)).sum(axis=(0, 1, 3)))

    def _scores(self, snapshot: int, field: int, slopes: Array) -> Array:
        noise, block = self._noises[field], self.blocks[field]
        local = noise.local_variances(snapshot, (1, self.data.grid.size))
        local *= block.noise * block.inflation / (_by_snapshot(noise, len(self.t))[snapshot] or 1)
        if self.window:
            return self.window.weighted_gram(field, slopes[:, 0], local)
        return self.modes.weighted_gram(slopes.swapaxes(0, 1), local)

    def wave_vectors(self, stencil: str) -> tuple[Array, Array]:
        """As a solver with this stencil feels them, and the damping of an upwind one."""
        if stencil in ("auto", "spectral"):
            return self.waves, 0 * self.waves[:, 0]
        wind, pairs = (
            int(stencils.STENCILS[stencil][1]),
            zip(self.data.grid.axes, self.modes.waves.T, strict=True),
        )
        symbols = [stencils.symbol(axis, stencil, 1, wind)[k] for axis, k in pairs]
        return np.imag(symbols).T, wind * symbols[0].real

    def _terms_of(self, transport: Transport) -> ModalTerms:
        if (key := (transport.closure, transport.stencil)) not in self._terms:
            waves, damping = self.wave_vectors(transport.stencil)
            along = AlongWaves(transport.closure, np.linalg.norm(waves, axis=1), damping, self._one)
            self._terms[key] = along.terms(transport.entries)
        return self._terms[key]

    def _start(self, transport: Transport, size: int) -> Callable[[Array], Tensor]:
        """The first moments are free. Where f has relaxed, y₁ = c |k| a₁ y₀ / λ, which is Fick's law."""
        closure, (kind, count) = transport.closure, transport.start
        start = torch.zeros(len(self.waves), size, count + 1, dtype=torch.complex128)
        start[:, :count, :count] = torch.eye(count)
        start[:, closure.moments, -1] = self._one
        flux = torch.zeros_like(start)
        if kind != "relaxed" or closure.moments == 1:
            return lambda theta: start
        sizes = np.linalg.norm(self.wave_vectors(transport.stencil)[0], axis=1)
        flux[:, 1, 0] = torch.from_numpy(sizes * closure.couplings[0])
        return lambda theta: start - flux * theta[0] / max(theta[1] - theta[4], 1 / self.t[-1])

    def timing(self, start: Start, t: Array, widths: Array) -> Timing:
        return Timing.of(t + self.origin * (start.kind == "earlier"), widths)

    def model(self, transport: Transport, timing: Timing, count: int) -> ModalModel:
        """The solution whose first `count` moments are to be observed."""
        terms = self._terms_of(transport)
        terms = terms.integrating(count) if timing.averages else terms
        size = terms.size * max(len(timing.times), terms.size)
        pieces = partial(
            in_pieces, len(self.waves), 0 if self.window else size, transport.start.moments
        )
        return ModalModel(
            terms,
            timing.times,
            pieces,
            self._start(transport, terms.size),
            depends=transport.start.kind == "relaxed",
            fixed=(1 / timing.times[-1],) * timing.averages,
        )

    def observation(self, transport: Transport, timing: Timing) -> SomeMoments:
        return SomeMoments.of(
            self.moments, self.wave_vectors(transport.stencil)[0], transport.closure, timing
        )

    def objective(self, transport: Transport) -> OutputError:
        observe = self.observation(transport, self.timing(transport.start, self.t, self.widths))
        free = transport.start.moments
        shape = (1, free * self.unknowns) if self.window else (len(self.waves), free)
        largest = float(self._values[..., 0].norm(dim=0).max())
        spent = (free - 1) * self.unknowns / len(self.blocks)
        uneven = any(noise.uneven for noise in self._noises)
        return OutputError(
            self.model(transport, observe.timing, observe.count),
            observe,
            self._values,
            self._weights,
            [replace(block, spent=spent) for block in self.blocks],
            torch.full(shape, 1 / (_PRIOR_SIZE * largest), dtype=torch.float64),
            self.window,
            UnevenNoise(self._scores) if uneven else Reweighting(),
            places=(
                "long and short waves" * (not self.window and len(self.data.grid.axes) == 1),
                "",
            ),
        )

    def _population(self, closure: Closure) -> Population:
        """A fluctuation of positions is taken to be isotropic."""
        nodes, w = closure.nodes
        spacings = [axis.spacing * (axis.name in self.data.bins) for axis in self.data.grid.axes]
        aliases = np.outer(self._aliasing, self._unresolved[0]) + np.zeros((len(self.waves), 1))
        return Population(
            self.t,
            np.eye(1, closure.moments + 1),
            1,
            closure.polynomials(nodes)[:, : closure.moments],
            w,
            np.zeros(closure.moments, dtype=np.intp),
            np.outer(_by_snapshot(self._noises[0], len(self.t)), np.ones(len(w))),
            None,
            np.zeros((len(self.t), 1, 1)),
            aliases,
            np.square(np.sinc(self.waves * spacings / (2 * np.pi))).prod(axis=1),
            np.where(self.waves.any(axis=1), 2, 1),
            _NUGGET,
            fitted=1,
        )

    def carried(self, transport: Transport, theta: Array) -> "Density":
        """The same for particles, whose noise this equation carries along.

        A window mixes the waves, so it cannot be weighted by that, nor tell whether the noise persists. It takes the wider
        error bars.
        """
        closure, other = transport.closure, copy(self)
        if closure.moments > 2:
            closure = closure._replace(moments=max(closure.moments, _MOMENTS))
        terms, population = (
            self._terms_of(transport._replace(closure=closure)),
            self._population(closure),
        )
        rates = terms.matrix(torch.from_numpy(theta[: len(terms)]))
        if population.blows_up(rates):
            return self
        (block,) = self.blocks
        if self.window:
            longest = np.argsort(np.linalg.norm(self.waves, axis=1))[1:_LONG]
            inflation = max(1.0, float(dependence(population, rates)[longest].mean()))
            other.blocks = [replace(block, inflation=inflation, persistence=1.0)]
            return other
        deviations = (self._values - self.objective(transport).fitted(theta)[1]).numpy()
        kalman = KalmanFilter(population, Trial(rates, deviations[..., :0], deviations))
        other._weights = self._weights._replace(noise=kalman)
        (energy,) = other._energies()
        other.blocks = [
            replace(
                block, rows=kalman.rows, noise=1.0, energy=energy, persistence=kalman.persistence
            )
        ]
        return other

    def summed(self, amplitudes: Array, averaged: bool) -> Array:
        """Re Σ amplitude · exp(i k·x) on the data's points or bins, for complex amplitudes along the last axis."""
        if self.window:
            return self.window.summed(amplitudes, averaged)
        for name, k in zip(self.data.grid.names, self.waves.T, strict=True):
            amplitudes = (
                amplitudes / window.over_bins(k, None if averaged else self.data.bins.get(name))[0]
            )
        return self.modes.restore(self.modes.space.tensor(amplitudes)).cpu().numpy()
