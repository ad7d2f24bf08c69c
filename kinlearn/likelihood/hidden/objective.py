"""The residual of a trajectory that is seen only through some of its moments.

Each wave of the start is linear in the data, so variable projection removes it. What is left is
θ = (log (c k T)² / cosh θ₁, arsinh λT, σA T, G T / size), then the scales of any further moments. T, k and
the size are typical of the data. In the diffusion limit, θ₀ is the logarithm of the diffusivity, and
θ₁ alone is loose.
"""

from collections.abc import Iterator, Sequence
from copy import copy
from typing import NamedTuple

import numpy as np

from kinlearn.equations.dictionary import Dictionary, Ties
from kinlearn.equations.moments import Rates
from kinlearn.equations.terms import SOURCE, Derivative, Field, Power
from kinlearn.grids.grid import Array, Indices
from kinlearn.likelihood.hidden.experiment import DensityExperiment
from kinlearn.likelihood.objective import Objective, with_scores
from kinlearn.solvers.moments import Closure, Flow

SPREADING, COLLISIONS, ABSORPTION, EMISSION = range(4)
# The θ₁ that stands for the diffusion limit. No part of θ is evaluated beyond the second number.
_LIMIT, _FARTHEST = 30.0, 60.0
# The step of the Jacobian's differences.
_STEP = 1e-6
# Four Gauss nodes average the source's smooth part over a bin.
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(4)


class Start(NamedTuple):
    """What is taken to be known of f at the first snapshot: that it is `isotropic`, that it has
    `relaxed` to Fick's law, that it was isotropic `earlier`, at t = 0, or that it has `free` moments."""

    kind: str = "isotropic"
    moments: int = 1

    @property
    def description(self) -> str:
        return {
            "isotropic": "f was taken to be isotropic at the start.",
            "earlier": "f was taken to be isotropic at t = 0, before the first snapshot.",
            "relaxed": "The flux was taken to obey Fick's law at the start.",
            "free": f"f is not isotropic at the start: {self.moments} of its moments were fitted.",
        }[self.kind]


class Hypothesis(NamedTuple):
    """The unknowns that are not numbers."""

    closure: Closure
    start: Start = Start()
    stencil: str = "auto"


class Scales(NamedTuple):
    """The duration, the wavenumber that changes most, and the density's spread."""

    time: float
    wavenumber: float
    size: float

    @classmethod
    def of(cls, experiments: Sequence[DensityExperiment]) -> "Scales":
        longest = max(experiments, key=lambda one: one.t[-1])
        density, grid = next(iter(longest.moments)), longest.data.grid
        change = longest.data.fields[density] - longest.data.fields[density].mean(axis=0)
        slopes = sum(
            np.square(np.diff(change, axis=i) / a.spacing).mean()
            for i, a in enumerate(grid.axes, 1)
        )
        noise = longest.noises[0].level ** 2
        slopes -= 2 * noise * sum(axis.spacing**-2 for axis in grid.axes)
        lowest = np.pi / max(axis.length for axis in grid.axes)
        k = np.sqrt(max(slopes / (np.square(change).mean() + 1e-300), lowest**2))
        return cls(
            float(longest.t[-1] + longest.widths[-1]), float(k), longest.data.spread[density] or 1.0
        )

    def rates(self, theta: Array, closure: Closure) -> Rates:
        spreading, collisions, absorption, _ = np.clip(theta[:4], -_FARTHEST, _FARTHEST)
        collisions = _LIMIT if closure.moments == 1 else collisions
        speed = np.sqrt(np.exp(spreading) * np.cosh(collisions)) / self.wavenumber
        parts = speed, np.sinh(collisions), absorption, theta[EMISSION] * self.size
        return Rates(*(float(part) / self.time for part in parts))

    def theta(self, rates: Rates) -> Array:
        """The inverse of `rates`."""
        speed, collisions, absorption, source = np.multiply(rates, self.time)
        spreading = np.log((speed * self.wavenumber) ** 2 / np.hypot(1, collisions))
        return np.array([spreading, np.arcsinh(collisions), absorption, source / self.size])


def unknowns(
    experiment: DensityExperiment,
    barred: Sequence[int],
    kept: Sequence[int] = (),
    collisions: float = 0.0,
) -> Dictionary:
    """θ as the entries of a dictionary, so that σA and G are chosen as any term is. `collisions` fixes a θ₁ that is kept."""
    rho = Field("rho")
    entries = [("rho", Derivative(rho, "xx")), ("g", Field("g")), ("rho", rho), ("rho", SOURCE)]
    entries += [
        (name, Power(rho, 2 + n))
        for name, axes in experiment.moments.items()
        for n in range(len(axes))
    ]
    stated = (*(entries[i] for i in (SPREADING, *kept)), *entries[4:])
    fixed = collisions * np.array([entry == entries[COLLISIONS] for entry in stated])
    ties = Ties(stated, fixed, np.diag(1.0 * (fixed == 0)))
    return Dictionary(tuple(entries), ties=ties, barred=frozenset(entries[i] for i in barred))


def _triangle(rows: Array) -> Array:
    return np.asarray(np.linalg.qr(rows.reshape(-1, rows.shape[-1]), mode="r"))


class HiddenTrajectory(Objective):
    """One experiment under one hypothesis, with Kaufman's Jacobian."""

    def __init__(
        self, experiment: DensityExperiment, hypothesis: Hypothesis, scales: Scales
    ) -> None:
        self.experiment, self.hypothesis, self.scales = experiment, hypothesis, scales
        self.blocks = experiment.blocks
        waves, damping = experiment.wavenumbers(hypothesis.stencil)
        k = np.linalg.norm(waves, axis=1)
        self.directions = (
            np.where(k[:, None], waves, np.eye(1, waves.shape[1])) / np.where(k, k, 1)[:, None]
        )
        _, first, self._which = np.unique(
            (k / (k.max() or 1)).round(13), return_index=True, return_inverse=True
        )
        self._k, self._damping = k[first], damping[first]
        self._last: tuple[tuple[float, float], Flow] | None = None
        self._age = experiment.origin * (hypothesis.start.kind == "earlier")
        self._count = 1 + max(map(len, experiment.moments.values()))

    def rates(self, theta: Array) -> Rates:
        return self.scales.rates(theta, self.hypothesis.closure)

    def _flow(self, speed: float, collisions: float, nudged: bool) -> Flow:
        """`nudged` says that these are a Jacobian's step from the last ones."""
        key, near = self._last or (None, None)
        if near and key == (speed, collisions):
            return near
        flow = Flow(
            self.hypothesis.closure,
            speed,
            collisions,
            self._k,
            self._damping,
            near if nudged else None,
        )
        self._last = self._last if nudged else ((speed, collisions), flow)
        return flow

    def moments(
        self, theta: Array, t: Array, widths: Array, count: int, nudged: bool = False
    ) -> tuple[Array, Array]:
        """The first `count` moments of each start, of shape (waves, t, count, starts), and the density that
        the source has added."""
        closure, start, _ = self.hypothesis
        speed, collisions, absorption, source = self.rates(theta)
        starts = np.tile(np.eye(max(closure.moments, 2), start.moments), (len(self._k), 1, 1))
        if start.kind == "relaxed":
            starts[:, 1, 0] = (
                speed * self._k * closure.couplings[0] / max(collisions, 1 / self.scales.time)
            )
        found = self._flow(speed, collisions, nudged).moments(
            starts, t + self._age, widths, absorption, count
        )
        times = t[:, None] + widths[:, None] * (1 + _NODES) / 2
        added = -np.expm1(-absorption * times) / absorption if absorption else times
        return found[self._which], source * added @ _WEIGHTS / 2

    def shapes(self, theta: Array) -> Iterator[tuple[int, Array]]:
        """For each scale in θ[4:], its field, and what each moment of each wave adds to that field."""
        closure = self.hypothesis.closure
        speed, collisions, *_ = self.rates(theta)
        unit = np.eye(3)[:, None] + 0 * self.directions[:, :1]
        for field, axes in enumerate(self.experiment.moments.values()):
            along = self.directions[:, axes].prod(axis=1)[:, None]
            if len(axes) == 1:
                yield field, unit[1] * along * speed * closure.couplings[0]
            elif axes:
                same = axes[0] == axes[1]
                trace = same * (1 / 3 if not closure.circle else 1 / 2)
                yield field, unit[0] * same
                yield field, unit[2] * (along - trace) * np.hypot(1, collisions * self.scales.time)

    def fields(
        self, theta: Array, t: Array, widths: Array, nudged: bool = False
    ) -> tuple[Array, Array]:
        """Each field's responses, of shape (fields, waves, t, starts), and what the source adds to it."""
        moments, added = self.moments(theta, t, widths, self._count, nudged)
        weights = np.zeros((len(self.blocks), len(moments), 3))
        weights[0, :, 0] = 1
        for scale, (field, shape) in zip(theta[4:], self.shapes(theta), strict=True):
            weights[field] += scale * shape
        responses = np.einsum("fkn,ktns->fkts", weights[..., : moments.shape[2]], moments)
        return responses, weights[:, :1, 0] * added

    def _whitened(self, theta: Array, nudged: bool = False) -> tuple[Array, Array]:
        experiment = self.experiment
        responses, added = self.fields(theta, experiment.t, experiment.widths, nudged)
        forced = experiment.whitened(added[..., None] * experiment.detector.uniform[:, None])
        return experiment.whitened_responses(responses), forced

    def amplitudes(self, theta: Array) -> Array:
        """Those of the start that fits best."""
        responses, forced = self._whitened(theta)
        return self.experiment.detector.solver(responses, self.experiment.ridge)(
            self.experiment.values - forced
        )

    def with_scales(self, theta: Array) -> Array:
        """θ with the scales of the further moments that suit the start which the density alone gives."""
        if not len(theta[4:]):
            return theta
        bare, experiment = np.append(theta[:4], 0 * theta[4:]), self.experiment
        try:
            amplitudes, columns = self.amplitudes(bare), []
        except np.linalg.LinAlgError:
            return theta
        for unit in np.eye(len(theta))[4:]:
            responses, forced = self._whitened(bare + unit)
            columns.append((experiment.detector.signal(responses, amplitudes) + forced)[1:].ravel())
        norms = np.linalg.norm(columns, axis=1) + 1e-300
        found = np.linalg.lstsq(np.transpose(columns) / norms, experiment.values[1:].ravel())[0]
        return np.append(theta[:4], found / norms)

    def _rows(self, theta: Array, columns: Indices) -> Array:
        """[∂r/∂θ[columns], r], of shape (fields, t, tests, columns + 1)."""
        experiment, detector = self.experiment, self.experiment.detector
        responses, forced = self._whitened(theta)
        solve = detector.solver(responses, experiment.ridge)
        amplitudes = solve(experiment.values - forced)
        seen, found = detector.signal(responses, amplitudes) + forced, []
        for column in columns:
            step = _STEP * max(1, abs(theta[column]) * (column >= EMISSION))
            moved, added = self._whitened(
                theta + step * (np.arange(len(theta)) == column), nudged=True
            )
            slope = (detector.signal(moved, amplitudes) + added - seen) / step
            found.append(slope - detector.signal(responses, solve(slope)))
        return (
            np.stack([*found, seen - experiment.values], axis=-1)
            * experiment.levels[:, None, None, None]
        )

    def residual(self, theta: Array) -> Array:
        """Of shape (fields, values)."""
        return self._rows(theta, np.arange(0)).reshape(len(self.blocks), -1)

    def factors(self, theta: Array, columns: Indices) -> list[Array]:
        try:
            with np.errstate(all="ignore"):
                rows = self._rows(theta, columns)
        except np.linalg.LinAlgError:
            return [np.full((1, len(columns) + 1), np.inf)] * len(self.blocks)
        return list(map(_triangle, rows))

    def weighted(self, theta: Array) -> Objective:
        """Test functions cannot be weighted by a variance that changes from point to point. So its effect
        on Jᵀ r is kept."""
        experiment, result = self.experiment, copy(self)
        if all(noise.scale is None or noise.white for noise in experiment.noises):
            return self
        slopes, result.blocks = (
            self._rows(theta, np.arange(len(theta)))[..., :-1],
            list(self.blocks),
        )
        for field, (noise, own) in enumerate(zip(experiment.noises, slopes, strict=True)):
            if noise.scale is not None:
                weights = experiment.weights[field] * experiment.levels[field]
                sizes = experiment.dependence**0.5 * noise.level * noise.scale.reshape(len(own), -1)
                parts = [
                    experiment.detector.on_points(field, part * weights) * sizes
                    for part in np.moveaxis(own, -1, 0)
                ]
                scores = _triangle(np.stack(parts, -1))
                result.blocks[field] = with_scores(self.blocks[field], scores, _triangle(own))
        return result
