"""The objective for particles without identities. For each test function φ, the residual of a step is

    r = Δ Σ φ - ∫ Σ L φ dt,

where the sums are over the particles, and L is the equation's generator. If the same particles are in every snapshot, its
noise is that of the kicks within the step. If each snapshot is a fresh sample, it is that of two samples. The share that
is **fresh** is chosen by the likelihood.

The sums of L φ share that noise, which would bias θ. So the noise that the residual shows is taken out of them first, as
in the Gauss-Helmert method.
"""

from collections.abc import Callable, Sequence
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from kinlearn.data.particles.lists import Particles, Piece
from kinlearn.equations.generator import (
    Along,
    Generator,
    Swarm,
    combined,
    evaluated,
    generator,
    shifted,
)
from kinlearn.equations.terms import Term
from kinlearn.errors import FitError
from kinlearn.grids.grid import Array
from kinlearn.likelihood.motion.arena import Arena, wrapped
from kinlearn.likelihood.motion.steps import Coefficients
from kinlearn.likelihood.motion.test_functions import Basis
from kinlearn.likelihood.motion.white import INTEGRATOR, White
from kinlearn.noise.groups import inverse_root, without
from kinlearn.noise.tridiagonal import Tridiagonal
from kinlearn.settings.progress import Progress

# The noise is found from a sample of this many particles in all, with at least the second number from each snapshot. Each
# covariance is a mean over snapshots with the third number together.
_SAMPLE, _FEWEST, _POOLED = 2**16, 32, 1500
# The functions and the terms of a block of particles hold this many values. With fewer, threads wait for each other.
_BLOCK = 2**21
# The effect of the kicks is a difference over this share of them.
_NUDGE = 1e-4
# The mixtures that are tried. A camera's blur counts as a negative variance.
_FRESH, _CAMERAS = np.geomspace(1, 1e-7, 15), (-0.15, -0.07, 0.1, 0.2, 0.4, 0.8, 1.6, 3, 6, 12)
# Integrals in time are those of splines of this degree. Their error is about their difference from the next lower and
# higher ones.
_SPLINE = 5
# A share between those of fresh samples and of none has to lower minus twice the log-likelihood by this much.
_MIXED = 10.0
# Each snapshot's covariance gains this share of the mean one, since a place without particles could have had one.
_LEAST = 1e-3
# Steps persist if this many together have that multiple of their own variances, and by these standard errors more than
# chance gives.
_TOGETHER, _PERSISTENT, _SIGMAS = 8, 1.5, 5


def sample_of(particles: Particles) -> dict[str, Array]:
    """Equally many from each snapshot, of shape (t, particles). `w` has their weights, and `share` the share of the
    snapshot's particles that they are. `total` is the weight of all of those. One that only fills its row has no
    weight."""
    count = min(max(_SAMPLE // len(particles.t), _FEWEST), max(particles.slots))
    random, parts = np.random.default_rng(0), [list[dict[str, Array]]() for _ in particles.t]
    numbers, totals = np.zeros((2, len(particles.t)))
    for piece in particles.pieces():
        size = piece.x.shape[1]
        wanted = min(size, int(np.ceil(2 * count * size / particles.slots[piece.snapshot])))
        chosen = random.choice(size, max(wanted, min(size, count)), replace=False, shuffle=False)
        numbers[piece.snapshot] += size
        columns = {"w": np.ones(size), **piece.columns}
        totals[piece.snapshot] += columns["w"].sum(dtype=float)
        parts[piece.snapshot].append({name: u[chosen].astype(float) for name, u in columns.items()})
    rows = []
    for t, number, total, own in zip(particles.t, numbers, totals, parts, strict=True):
        columns = {name: np.concatenate([one[name] for one in own]) for name in own[0]}
        order = random.permutation(len(columns["w"]))[:count]
        row = {name: u[np.resize(order, count)] for name, u in columns.items()}
        row["w"][len(order) :] = 0
        whole = {"t": t, "share": len(order) / number, "total": total}
        rows.append(row | {name: np.full(count, value) for name, value in whole.items()})
    return {name: np.array([row[name] for row in rows]) for name in rows[0]}


def is_conserved(sample: Swarm) -> bool:
    """Whether all snapshots have the same total."""
    return bool(np.ptp(sample["total"]) <= 1e-9 * sample["total"].max())


def _gram(first: Array, second: Array) -> Array:
    """From values of shape (functions, t, particles), for each snapshot."""
    return np.asarray(first.transpose(1, 0, 2) @ second.transpose(1, 2, 0))


class Moments:
    """`sums` has the shape (t, functions, terms + 1). It holds Σ L φ for each term, and last, Σ φ."""

    def __init__(
        self,
        particles: Particles | None,
        arena: Arena,
        sample: Swarm,
        terms: Sequence[Term],
        progress: Progress | None = None,
    ) -> None:
        """Without `particles`, they are those of the sample."""
        self.terms, self.sample, self.t = terms, wrapped(sample, arena), sample["t"][:, 0]
        self.basis = Basis(arena, self.sample)
        orders = dict.fromkeys(along for term in terms for along in generator(term) or ())
        self._coefficients = {along: Coefficients(terms, along) for along in orders}
        if particles is None:
            self.sums = self.summed(self.sample, sample["w"] / sample["share"])
            return
        self.sums = np.zeros((len(self.t), len(self.basis), len(terms) + 1))
        for snapshot, sums in particles.each(
            partial(self._of_piece, arena), "summing forces", progress
        ):
            self.sums[snapshot] += sums

    def _of_piece(self, arena: Arena, piece: Piece) -> Array:
        total = np.zeros(self.sums.shape[1:])
        step = _BLOCK // sum(total.shape)
        for start in range(0, piece.x.shape[1], step):
            block = slice(start, start + step)
            own = {name: u[None, block].astype(float) for name, u in piece.columns.items()}
            own["t"] = np.full(own["x"].shape, self.t[piece.snapshot])
            total += self.summed(wrapped(own, arena), own.get("w", np.ones(1)))[0]
        return total

    def summed(self, swarm: Swarm, weights: Array) -> Array:
        derivative = self.basis.at(swarm)
        found = np.zeros((len(swarm["t"]), len(self.basis), len(self.terms) + 1))
        found[..., -1] = (derivative(())[1] * weights).sum(axis=-1).T
        for along, own in self._coefficients.items():
            kept, values = derivative(along)
            found[np.ix_(np.arange(len(found)), np.array(kept, int), own.places)] += _gram(
                values, own.at(swarm) * weights
            )
        return found

    @cached_property
    def derivative(self) -> Callable[[Along], tuple[list[int], Array]]:
        return self.basis.at(self.sample)

    @cached_property
    def values(self) -> Array:
        return self.centred(self.derivative(())[1])

    def centred(self, values: Array) -> Array:
        """A sample of a fixed size varies only about its mean."""
        weights = self.sample["w"] / self.sample["w"].sum(axis=1, keepdims=True)
        return values - is_conserved(self.sample) * (values * weights).sum(axis=-1, keepdims=True)

    @cached_property
    def sizes(self) -> dict[Along, tuple[Array, Array]]:
        """For each derivative, the places of the terms that have it, and the rms of their coefficients."""
        return {
            along: (own.places, np.sqrt(np.square(own.at(self.sample)).mean(axis=(1, 2))))
            for along, own in self._coefficients.items()
        }

    @cached_property
    def squares(self) -> Array:
        """What each particle of the sample adds to a variance."""
        return np.asarray(np.square(self.sample["w"]) / self.sample["share"])

    @cached_property
    def turn(self) -> Array:
        """The matrix to combinations of the functions that are orthonormal over the record."""
        varies = np.array(
            [bool(own) or not is_conserved(self.sample) for own in self.basis.factors]
        )
        values = self.values * varies[:, None, None]
        return inverse_root(_gram(values, values * self.squares).mean(axis=0))

    def integrals(self, values: Array, most: int = _SPLINE) -> Array:
        """Over each step, of the spline through the snapshots."""
        from scipy.interpolate import make_interp_spline

        spline = make_interp_spline(self.t, values, min(most, len(self.t) - 1))
        return np.diff(spline.antiderivative()(self.t), axis=0)

    def collisions(self) -> Array:
        """The sums for collisions that draw a new velocity from any distribution, but for their loss: a column for each
        of that distribution's moments."""
        factors, columns = self.basis.factors, dict[tuple[str, int], Array]()
        for index, own in enumerate(factors):
            speed = next(((name, n) for name, n in own.items() if name.startswith("v")), ("", 0))
            rest = factors.index({name: n for name, n in own.items() if name != speed[0]})
            columns.setdefault(speed, np.zeros(self.sums.shape[:2]))[:, index] = self.sums[
                :, rest, -1
            ]
        return np.stack([*columns.values(), self.sums[..., -1]], axis=-1)


class _Mixture(NamedTuple):
    """The share of the particles that is `fresh` in each snapshot. A `camera` adds to each of their positions this
    multiple of the variance of a step."""

    fresh: float
    camera: float = 0.0


class _Noise(NamedTuple):
    """For each snapshot, the covariance of [Σ φ, Σ L φ] in a fresh sample, and that of the kicks to Σ φ in a unit of
    time. For each step, that of the integrals' error."""

    sampled: Array
    kicks: Array
    unresolved: Array

    def of_steps(self, dt: Array, mixture: _Mixture) -> Tridiagonal:
        one, (fresh, camera) = np.eye(self.kicks.shape[-1]), mixture
        half = dt[:, None, None] / 2 * one
        before, after = (np.concatenate([sign * one + 0 * half, -half], axis=2) for sign in (-1, 1))
        ends = before @ self.sampled[:-1] @ before.mT + after @ self.sampled[1:] @ after.mT
        both, step = self.kicks[:-1] + self.kicks[1:], camera * dt.min()
        kicked = both * ((1 - fresh) * dt[:, None, None] / 2 + step)
        shared = fresh * before[1:] @ self.sampled[1:-1] @ after[:-1].mT - step * self.kicks[1:-1]
        return Tridiagonal(fresh * ends + kicked + self.unresolved, shared)


class EnsembleError(White):
    """With the weights of the equation θ. `least` is a tolerance that the user stated."""

    def __init__(self, field: str, moments: Moments, theta: Array, least: float) -> None:
        self._field, self.moments, self._least, self._theta = field, moments, least, theta
        self._equation: Generator = combined(dict(zip(moments.terms, theta.tolist(), strict=True)))
        self._dt, self._rates = np.diff(moments.t), self._generated()
        sums = moments.turn @ moments.sums
        change, rates = np.diff(sums[..., -1:], axis=0), sums[..., :-1] @ theta[:, None]
        self._residual = change - (given := moments.integrals(rates))
        degrees = max(min(_SPLINE, len(self._dt)) - 2, 1), _SPLINE + 2
        error = np.concatenate([given - moments.integrals(rates, own) for own in degrees], axis=2)
        self.fresh, self._noise = self._likeliest(self._covariances(error, given))
        slopes = self._noise.whitened(-moments.integrals(sums[..., :-1]) + self._in_sums())
        rest = self._noise.whitened(self._residual) - slopes @ theta[:, None]
        rows = np.concatenate([slopes, rest], axis=2).reshape(-1, len(theta) + 1)
        super().__init__(field, rows, None, theta, self._blur())

    def _blur(self) -> Array:
        """The coefficient at which each term is as large as an integrator's error in the drift of its variable. For a
        diffusion, that is one which spreads the particles as fast."""
        moments, found = self.moments, np.zeros(len(self._theta))
        for along, (places, sizes) in moments.sizes.items():
            if drift := along and self._equation.get(along[:1]):
                rate = np.sqrt(np.mean(np.square(evaluated(drift, moments.sample))))
                width = (
                    moments.sample[along[0]].std()
                    if along[1:] and "vx" in moments.sample
                    else not along[1:]
                )
                found[places] = (
                    max(self._least, INTEGRATOR) * rate * width / np.where(sizes, sizes, np.inf)
                )
        return found

    def _generated(self) -> Array:
        """L φ for the sample."""
        moments, found = self.moments, np.zeros_like(self.moments.values)
        for along, coefficient in self._equation.items():
            kept, values = moments.derivative(along)
            found[kept] += values * evaluated(coefficient, moments.sample)
        return moments.centred(found)

    def _kicks(self) -> dict[Along, Array]:
        """The variance that each particle of the sample gains along each variable in a unit of time. A loss takes all of
        it."""
        moments = self.moments
        return {
            along[:1]: np.abs(evaluated(own, moments.sample))
            * (2 if along else 1)
            * moments.squares
            for along, own in self._equation.items()
            if len(along) != 1
        }

    def _covariances(self, error: Array, given: Array) -> _Noise:
        """`error` is that of the integrals, which have `given` these changes. Its direction is only roughly known."""
        from scipy.ndimage import uniform_filter1d

        moments, turn = self.moments, self.moments.turn
        both = np.concatenate([moments.values, self._rates]) * np.sqrt(moments.squares)
        kicks = np.zeros((len(moments.t), len(moments.basis), len(moments.basis)))
        for along, variance in self._kicks().items():
            kept, values = moments.derivative(along)
            kicks[np.ix_(range(len(kicks)), kept, kept)] += _gram(values, values * variance)
        twice, window = np.kron(np.eye(2), turn), -(-_POOLED // both.shape[-1]) | 1
        found = (twice @ _gram(both, both) @ twice.T, turn @ kicks @ turn.T)
        sampled, kicks = (
            uniform_filter1d(own, window, 0) + _LEAST * own.mean(axis=0) for own in found
        )
        even = np.square(error).mean(axis=(1, 2), keepdims=True) * np.eye(len(turn))
        unresolved = error @ error.mT + even
        return _Noise(
            sampled, kicks, unresolved + max(self._least, INTEGRATOR) ** 2 * given @ given.mT
        )

    def _likeliest(self, noise: _Noise) -> tuple[float, Tridiagonal]:
        """The share that is fresh. Each list of mixtures is followed until the likelihood has clearly fallen."""
        filmed = "vx" not in self.moments.sample
        lists = [
            list(map(_Mixture, _FRESH)),
            [_Mixture(_FRESH[-1], own) for own in _CAMERAS] * filmed,
        ]
        least, best = np.inf, None
        for mixtures in lists if self._theta.any() else [[_Mixture(1.0)]]:
            before = np.inf
            for mixture in mixtures:
                factor = noise.of_steps(self._dt, mixture)
                squares = np.square(factor.whitened(self._residual)).sum()
                deviance = squares + factor.log_determinant + _MIXED * (mixture.fresh < 1)
                if deviance < least:
                    least, best = deviance, (float(mixture.fresh), factor)
                if deviance > before + 10 * _MIXED:
                    break
                before = deviance
        if not best:
            raise FitError("The sums over the particles are not finite.")
        return best

    def _in_sums(self) -> Array:
        """The noise that the residual shows in the integrals of Σ L φ, for each term."""
        moments, half = self.moments, self._dt[:, None, None] / 2
        if not self._theta.any():
            return np.zeros(1)
        pulls = (moments.turn.T @ self._noise.solved(self._residual))[..., 0]
        ended, begun = (np.pad(pulls, [ends, (0, 0)]).T[..., None] for ends in ((1, 0), (0, 1)))
        earlier, following = (np.pad(self._dt, ends)[:, None] for ends in ((1, 0), (0, 1)))
        weights = (moments.values * (ended - begun)).sum(axis=0)
        weights -= (self._rates * (earlier * ended + following * begun)).sum(axis=0) / 2
        sampled = moments.summed(moments.sample, self.fresh * moments.squares * weights)
        found = half * (sampled[:-1] + sampled[1:])
        if self.fresh < 1:
            found += half * (1 - self.fresh) * self._kicked(ended, earlier)[1:]
        return np.asarray(moments.turn @ found[..., :-1])

    def _kicked(self, pulls: Array, dt: Array) -> Array:
        """What the kicks of the step before each snapshot seem to have added to its sums."""
        moments, sample = self.moments, self.moments.sample
        weights, found = sample["w"] / sample["share"], np.zeros_like(moments.sums)
        moved: Swarm = sample
        for along, variance in self._kicks().items():
            kept, values = moments.derivative(along)
            pushes = variance * dt * (values * pulls[kept]).sum(axis=0)
            if along:
                moved = shifted(
                    moved, along[0], _NUDGE * pushes / np.where(weights, weights, np.inf)
                )
            else:
                found += moments.summed(sample, pushes)
        return found + (moments.summed(moved, weights) - moments.summed(sample, weights)) / _NUDGE

    def at(self, theta: Array) -> "EnsembleError":
        return EnsembleError(self._field, self.moments, theta, self._least)

    @property
    def bend(self) -> float | None:
        """The variance of the residual over single steps, beside that over several, if it is clearly less. Particles that
        keep their course for several steps have less noise in each than diffusion has, and a misfit could hide in that."""
        white = self._noise.whitened(self._residual)[..., 0]
        length = max(min(_TOGETHER, len(white) // 2), 1)
        runs = white[: len(white) // length * length].reshape(-1, length, white.shape[1])
        ratio = np.square(runs.sum(axis=1)).mean() / np.square(runs).sum(axis=1).mean()
        chance = _SIGMAS * np.sqrt(2 * length / runs.size)
        return float(1 / ratio) if ratio > max(1 + chance, _PERSISTENT) else None

    def lead_over_collisions(self, flight: Array) -> float:
        """By how much the χ² of flights and collisions exceeds this equation's, with 2 more for each further number.
        `flight` marks the terms that both have."""
        moments = self.moments
        columns = np.concatenate(
            [moments.collisions(), moments.sums[..., :-1][..., flight]], axis=2
        )
        change = np.diff(moments.sums[..., -1:], axis=0)
        white = self._noise.whitened(
            moments.turn @ np.concatenate([moments.integrals(columns), change], axis=2)
        )
        white = white.reshape(-1, white.shape[-1])
        left, count = without(white[:, :-1], white[:, -1])
        ours = np.square(self._noise.whitened(self._residual)).sum() + 2 * np.count_nonzero(
            self._theta
        )
        return float(left @ left + 2 * count - ours)
