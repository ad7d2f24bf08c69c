"""Sums over the steps of tracks, in one pass. Any fit is then made from those alone.

For a variable q that drifts at the rate b and diffuses with the coefficient a, these have the mean 0:

    drift:    z · (Δq - ∫ b dt),                        for any function z of what came before the step
    spread:   (Δq)² - 2 ∫ ((q - q₀) b + a) dt,          over one step or several

Both are linear in the coefficients θ. They are summed for each of many groups of tracks, whose scatter gives their
covariance.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import pairwise
from math import ceil

import numpy as np
from numpy.polynomial.chebyshev import chebvander

from kinlearn.equations.generator import Along, Slope, Swarm, evaluated, generator
from kinlearn.equations.terms import Term
from kinlearn.grids.grid import Array, Indices
from kinlearn.likelihood.motion.paths import Paths, later

# The numbers of steps over which the spread of positions is taken, and that of velocities.
_LAGS, _LAGS_OF_VELOCITY = (1, 2, 3, 4, 6, 8, 12, 16), (1, 2, 3)
# A particle within this many rms displacements of a wall may meet it, or leave the view. The rule for a step spans three.
_REACH, _SPAN = 3.0, 3
# The fewest rows in a group, and the fewest and the most groups.
_IN_A_GROUP, _GROUPS = 40, (16, 512)
# The functions of the position that would show a force which no candidate has.
_DEGREE, _HARMONICS = 6, 4


def _standard(values: Array, like: Array) -> Array:
    return np.asarray((values - like.mean()) / (like.std() or 1))


class Coefficients:
    """Those of one derivative, in the terms that have it. `places` are those terms' in θ."""

    def __init__(self, terms: Sequence[Term], along: Along) -> None:
        found = {
            n: own[along] for n, term in enumerate(terms) if along in (own := generator(term) or {})
        }
        self.places, self.functions = np.array(list(found), dtype=np.intp), list(found.values())

    def at(self, swarm: Swarm) -> Array:
        """Of shape (terms, particles)."""
        found = np.empty((len(self.places), *swarm["t"].shape))
        for row, function in zip(found, self.functions, strict=True):
            row[...] = evaluated(function, swarm)
        return found


@dataclass
class Sums:
    """Residuals are `by_group` · [θ, 1], of shape (groups, rows, terms + 1). `rule` · θ is what their totals would change
    by under the trapezoidal rule."""

    by_group: Array
    rule: Array

    @classmethod
    def empty(cls, groups: int, rows: int, terms: int) -> "Sums":
        return cls(np.zeros((groups, rows, terms + 1)), np.zeros((rows, terms)))

    def add(
        self, weights: Array, values: Array, columns: Indices, groups: Iterable[tuple[int, slice]]
    ) -> None:
        for group, part in groups:
            self.by_group[group][:, columns] += weights[:, part] @ values[:, part].T


class Variable:
    """The sums of one position or velocity. With velocities, a position only follows its own, and has no `lags`.

    `gram` is Σ z zᵀ, and `squares` is Σ (Δq)². `windows` counts the displacements at each lag by group, and `durations`
    adds up their times. `slopes` has the mean derivative of each term's b by q. `size` is the standard deviation of q,
    and `step` the usual time between rows.
    """

    def __init__(self, name: str, terms: Sequence[Term], sample: Paths, groups: int) -> None:
        self.name, self.axis, self._sample = name, name[-1], sample
        self.drifts, self.diffusions = (Coefficients(terms, n * (name,)) for n in (1, 2))
        kinetic = f"v{self.axis}" in sample.swarm
        self.filmed, self._follows = not kinetic, kinetic and name == self.axis
        spreads = len(self.diffusions.places) or not self._follows
        self.lags = _LAGS if self.filmed else _LAGS_OF_VELOCITY if spreads else ()
        self.size = float(sample.swarm[name].std())
        self._rate = sample.steps[name].sum() / sample.dt.sum()
        self.step = float(np.median(sample.dt[sample.dt > 0]))
        functions = self._functions(sample, self.drifts.at(sample.swarm))
        self._means, self._sizes = (
            functions.mean(axis=1, keepdims=True),
            functions.std(axis=1, keepdims=True),
        )
        self._reaches = {
            count: self._reach(count) for count in {_SPAN, *(lag + 1 for lag in self.lags)}
        }
        self._count = 1 + len(functions)
        count = self._count * (1 if self.filmed or self._follows else 2)
        self.drift, self.gram, self.squares = (
            Sums.empty(groups, count, len(terms)),
            np.zeros((count, count)),
            0.0,
        )
        self.spread = Sums.empty(groups, len(self.lags), len(terms))
        self.windows, self.durations = np.zeros((groups, len(self.lags))), np.zeros(len(self.lags))
        self.slopes = np.zeros(len(terms))
        for place, function in zip(self.drifts.places, self.drifts.functions, strict=True):
            if name != self.axis or function.given <= {"t", *sample.arena}:
                self.slopes[place] = np.mean(evaluated(Slope(function, name), sample.swarm))

    def _reach(self, count: int) -> float:
        sample = self._sample
        moves = sample.over(sample.steps[self.axis], count)[sample.lasts(count)]
        single = np.square(sample.steps[self.axis][sample.dt > 0]).mean()
        return _REACH * float(np.sqrt(np.square(moves).mean() if len(moves) else count * single))

    def inside(self, paths: Paths, count: int = _SPAN) -> Array:
        """The rows from which no wall is met in this many steps. A camera's error in a position is also in the steps next
        to it, so those are chosen by the position before."""
        x = paths.swarm[self.axis]
        reach = self._reaches.get(count) or self._reach(count)
        return paths.arena[self.axis].is_inside(paths.earlier(x) if self.filmed else x, reach)

    def _functions(self, paths: Paths, drifts: Array) -> Array:
        """Those that the steps are correlated with: the candidates, and others that should show nothing."""
        swarm, side, sample = paths.swarm, paths.arena[self.axis], self._sample.swarm
        if self._follows:
            return np.vstack([drifts, swarm[f"v{self.axis}"]])
        share, t = side.share(swarm[self.axis]), _standard(swarm["t"], sample["t"])
        if side.kind == "periodic":
            waves = np.exp(2j * np.pi * share) ** np.arange(1, _HARMONICS + 1)[:, None]
            of_place = np.vstack([waves.real, waves.imag])
        else:
            of_place = chebvander(2 * share - 1, _DEGREE).T[1:]
        others = [t, t * t]
        if not self.filmed:
            v = _standard(swarm[self.name], sample[self.name])
            others += [v, v * v, v * v * v, v * of_place[0]]
        return np.vstack([drifts, of_place, *others])

    def _instruments(self, paths: Paths, drifts: Array) -> Array:
        varies = self._sizes > 1e-12 * np.abs(self._means)
        found = (self._functions(paths, drifts) - self._means) / np.where(
            varies, self._sizes, np.inf
        )
        sets = [] if self.filmed else [found]
        sets += [] if self._follows else [paths.earlier(found) * ~paths.begins]
        rows = [row for own in sets for row in (np.ones(len(paths)), own)]
        return np.asarray(np.vstack(rows) * (self.inside(paths) & (paths.dt > 0)))

    def instruments(self, earlier: bool) -> slice:
        """The functions z of a step's start, or of the row before. An error of the start is also in the step, so only the
        latter hold where there is one."""
        return slice(-self._count, None) if earlier else slice(self._count)

    def _add_drift(
        self, paths: Paths, drifts: Array, integrals: Array, groups: list[tuple[int, slice]]
    ) -> None:
        z, steps, places = (
            self._instruments(paths, drifts),
            paths.steps[self.name],
            self.drifts.places,
        )
        self.drift.add(z, np.vstack([-integrals, steps]), np.append(places, -1), groups)
        self.drift.rule[:, places] += z @ (integrals - paths.trapezoid(drifts)).T
        self.gram += z @ z.T
        self.squares += z[0] @ np.square(steps)

    def _add_spread(self, paths: Paths, drifts: Array, groups: list[tuple[int, slice]]) -> None:
        """q is measured from where the mean drift would take it. A step counts in each window that holds it."""
        moves = paths.steps[self.name] - self._rate * paths.dt
        q = np.append(0, np.cumsum(moves)[:-1])
        weights, squares, holding, starts = np.zeros((4, len(self.lags), len(paths)))
        for row, lag in enumerate(self.lags):
            times = paths.over(paths.dt, lag)
            kept = paths.lasts(lag) & self.inside(paths, max(lag + 1, _SPAN))
            weights[row] = kept * np.square(lag * self.step / np.maximum(times, lag * self.step))
            squares[row] = weights[row] * np.square(later(q, lag) - q)
            holding[row] = np.convolve(weights[row], np.ones(lag))[: len(paths)]
            starts[row] = np.convolve(weights[row] * q, np.ones(lag))[: len(paths)]
            self.durations[row] += weights[row] @ times
        rates = np.vstack([drifts, np.full(len(paths), -self._rate)])
        places, own = np.append(self.drifts.places, -1), self.drifts.places
        for factor, values in (-2 * holding, q * rates), (2 * starts, rates):
            integrals = paths.integral(values)
            self.spread.add(factor, integrals, places, groups)
            self.spread.rule[:, own] += factor @ (paths.trapezoid(values) - integrals)[:-1].T
        diffusions = paths.integral(self.diffusions.at(paths.swarm))
        self.spread.add(-2 * holding, diffusions, self.diffusions.places, groups)
        for group, part in groups:
            self.spread.by_group[group, :, -1] += squares[:, part].sum(axis=1)
            self.windows[group] += weights[:, part].sum(axis=1)

    def add(self, paths: Paths, groups: list[tuple[int, slice]]) -> None:
        drifts = self.drifts.at(paths.swarm)
        self._add_drift(paths, drifts, paths.integral(drifts), groups)
        if self.lags:
            self._add_spread(paths, drifts, groups)


def summed(
    bundles: Iterable[Paths], rows: int, terms: Sequence[Term], sample: Paths
) -> list[Variable]:
    """For bundles with about this many rows in all."""
    count = int(np.clip(rows / _IN_A_GROUP, *_GROUPS))
    names = [name for axis in sample.arena for name in (axis, f"v{axis}") if name in sample.swarm]
    variables, done = [Variable(name, terms, sample, count) for name in names], 0
    for paths in bundles:
        parts = list(pairwise(paths.cuts(ceil(count * len(paths) / rows))))
        groups = [((done + n) % count, slice(*part)) for n, part in enumerate(parts)]
        done += len(parts)
        for variable in variables:
            variable.add(paths, groups)
    return variables
