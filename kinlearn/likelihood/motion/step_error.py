"""The objective for tracks: their sums, made white.

A camera adds an error to each position, and averages it over the exposure. Both add a constant to the mean square
displacement, the **offset**, which is fitted for each axis and taken out. Some cameras also carry an image over into the
next frames. Their **memory** bends the curve at the first lags, so those are left out.

Velocities may have an offset too. An integrator that splits each kick in two halves blurs them over one of its steps.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from kinlearn.grids.grid import Array
from kinlearn.likelihood.motion.steps import Variable
from kinlearn.likelihood.motion.white import INTEGRATOR, White
from kinlearn.noise.groups import (
    DOUBT,
    FALSE_ALARM,
    Test,
    deviations,
    inverse_root,
    shrunk,
    without,
)

# The tolerances that are tried: for a drift as shares of the rms step, and for the spread, of its growth between two lags.
_OF_DRIFT, _OF_SPREAD = (0, *np.geomspace(1e-4, 1e-2, 7)), (0, 0.005, 0.01, 0.02)
# The rule in time errs by this many times the square of the trapezoidal rule's relative error, and where tracks end or have
# gaps, by this share of that error.
_FOURTH_ORDER, _AT_ENDS = 4, 0.1
# A lag counts if this many groups have it, and one more for each shorter lag.
_GROUPS_FOR_A_LAG = 8
# A camera's memory spans up to this many lags, and leaves at least that many. Over the second step, it changes the growth
# of the spread by a factor in this range.
_MOST_MEMORY, _CAMERA = 4, (0.7, 1.15)
# Once a memory has shown, it is taken to last until the rest of the curve is this likely.
_LIKELY = 0.05
# Velocities are taken to be exact, unless their offset is this many standard errors from 0.
_SHOWN = 2.0


class _Part(NamedTuple):
    """Some white rows · [θ, 1]. Under the noise, they scatter as the rows of `by_group` do, and as those of `together`."""

    rows: Array
    by_group: Array
    together: Array


def _rule_error(difference: Array, size: float) -> float:
    """From the trapezoidal rule's difference, as a share of the `size` of what the terms give."""
    share = float(np.linalg.norm(difference)) / (size or np.inf)
    return min(share * (_FOURTH_ORDER * share + _AT_ENDS), share)


class Drift:
    """The sums of one variable's drift, in orthonormal functions z. `fits` says that some equation explains them."""

    def __init__(self, variable: Variable, theta: Array, least: float, blurred: bool) -> None:
        own = variable.instruments(blurred)
        self.name, turn = variable.name, inverse_root(variable.gram[own, own])
        by_group = turn @ variable.drift.by_group[:, own]
        self._total = by_group.sum(axis=0)
        self._scatter = deviations(by_group @ np.append(theta, 1))
        given = float(np.linalg.norm(self._total[:, :-1] @ theta))
        self.rule_error = _rule_error(turn @ variable.drift.rule[own] @ theta, given)
        known = given * np.hypot(self.rule_error, max(least, INTEGRATOR))
        for share in _OF_DRIFT:
            self._tolerance = float(np.hypot(known, share * variable.squares**0.5))
            test = Test.of(self._covariance(), self._total[:, -1], self._total[:, :-1])
            if test.passes(DOUBT):
                break
        self.fits = test.passes(FALSE_ALARM)

    def _covariance(self) -> Array:
        return np.asarray(shrunk(self._scatter) + self._tolerance**2 * np.eye(len(self._total)))

    @property
    def part(self) -> _Part:
        whitener = inverse_root(self._covariance())
        return _Part(
            whitener @ self._total, self._scatter @ whitener.T, self._tolerance * whitener.T
        )


class Spread:
    """The sums of one variable's spread, as mean squares at the `lags` that enough tracks have."""

    def __init__(self, variable: Variable, theta: Array, least: float, blurred: bool) -> None:
        needed = _GROUPS_FOR_A_LAG * np.arange(1, 1 + len(variable.lags))
        kept = np.cumprod((variable.windows > 0).sum(axis=0) >= needed).astype(bool)
        windows = variable.windows[:, kept].sum(axis=0)
        self.variable, self.lags = variable, np.array(variable.lags)[kept]
        self.times = variable.durations[kept] / windows
        by_group = variable.spread.by_group[:, kept] / windows[:, None]
        self._total = by_group.sum(axis=0)
        self._point, diffusions = np.append(theta, 1), variable.diffusions.places
        # A position's error also enters the drift at that position.
        offset = 1 - (variable.slopes @ theta) * self.times
        self._offset = offset[:, None][:, : blurred and len(self.lags) > 1]
        self._free = np.hstack([self._offset, self.times[:, None]])
        self.diffused = self._total @ self._point - self._total[:, diffusions] @ theta[diffusions]
        first = np.linalg.lstsq(self._free / self.times[:, None], self.diffused / self.times)[0]
        shares = variable.windows[:, kept] / windows
        by_group = by_group @ self._point - by_group[..., diffusions] @ theta[diffusions]
        self._scatter = deviations(by_group - shares * (self._free @ first))
        drifted = self._total[:1, variable.drifts.places] @ theta[variable.drifts.places]
        size = float(np.abs(drifted).sum())
        error = _rule_error(variable.spread.rule[0] @ theta / windows[0], size)
        heated = 0 if variable.filmed else 2 * size**0.5 * variable.size
        self._known = np.hypot(error * size, max(least, INTEGRATOR) * (size + heated))
        self._growth = abs(first[-1]) * np.diff(self.times, prepend=0)

    def _together(self, tolerance: float) -> Array:
        """An error of the growth between two lags stays in all later ones."""
        errors = np.hypot(tolerance * self._growth, self._known)
        return np.asarray(errors[:, None] * np.tri(len(errors)).T)

    def _covariance(self, first: int, tolerance: float) -> Array:
        rows = np.vstack([self._scatter, self._together(tolerance)])[:, first:]
        return np.asarray(rows.T @ rows)

    def test(self, first: int, tolerance: float) -> Test:
        """Whether the spread grows in proportion to the time, from this lag on."""
        return Test.of(
            self._covariance(first, tolerance), self.diffused[first:], self._free[first:]
        )

    def line(self, first: int, tolerance: float) -> tuple[Array, Array]:
        """Any offset and the growth in a unit of time, with their covariance."""
        whitener = inverse_root(self._covariance(first, tolerance))
        solver = np.linalg.pinv(whitener @ (self._free / np.abs(self._free).max(axis=0))[first:])
        solver /= np.abs(self._free).max(axis=0)[:, None]
        return solver @ whitener @ self.diffused[first:], solver @ solver.T

    def part(self, first: int, tolerance: float) -> _Part:
        whitener = inverse_root(self._covariance(first, tolerance))
        whitener = without(whitener @ self._offset[first:], whitener)[0]
        scatter, together = (
            own[:, first:] @ whitener.T for own in (self._scatter, self._together(tolerance))
        )
        return _Part(whitener @ self._total[first:], scatter, together)

    @property
    def has_offset(self) -> bool:
        return bool(self._offset.size)


@dataclass
class Spreads:
    """Those of all variables, which share the camera. They are used from the lag of index `first`."""

    each: Sequence[Spread]

    def _test(self, first: int, tolerance: float = 0) -> Test:
        return Test.joint([one.test(first, tolerance) for one in self.each])

    @property
    def _count(self) -> int:
        return min((len(one.lags) for one in self.each), default=0)

    @cached_property
    def bend(self) -> float:
        """The growth over the second step, over that in the later half of the lags."""
        if self._count < 3:
            return 1.0
        early = sum(np.diff(one.diffused[:2])[0] / np.diff(one.times[:2])[0] for one in self.each)
        late = sum(one.line(min(self._count // 2, self._count - 2), 0)[0][-1] for one in self.each)
        return float(early / late) if late > 0 else np.inf

    @cached_property
    def first(self) -> int:
        most = min(_MOST_MEMORY - 1, self._count - _MOST_MEMORY)
        if most < 1 or self._test(0).passes(DOUBT) or not _CAMERA[0] < self.bend < _CAMERA[1]:
            return 0
        return next((first for first in range(1, most) if self._test(first).passes(_LIKELY)), most)

    @cached_property
    def tolerance(self) -> float:
        enough = (own for own in _OF_SPREAD if self._test(self.first, own).passes(DOUBT))
        return next(enough, _OF_SPREAD[-1])

    @property
    def fits(self) -> bool:
        return self._test(self.first, self.tolerance).passes(FALSE_ALARM)

    @property
    def show_offset(self) -> bool:
        lines = [one.line(self.first, self.tolerance) for one in self.each if one.has_offset]
        scores = [values[0] / np.sqrt(covariance[0, 0]) for values, covariance in lines]
        return bool(abs(sum(scores)) > _SHOWN * np.sqrt(len(scores)))

    def parts(self) -> Iterator[_Part]:
        return (one.part(self.first, self.tolerance) for one in self.each)


class StepError(White):
    """With the weights of the equation θ. `least` is a tolerance that the user stated."""

    def __init__(
        self, field: str, variables: Sequence[Variable], theta: Array, least: float
    ) -> None:
        self._arguments = field, variables, least
        spreading = [
            one for one in variables if np.count_nonzero(one.windows[:, :1]) >= _GROUPS_FOR_A_LAG
        ]
        self.spreads = Spreads([Spread(one, theta, least, True) for one in spreading])
        self.blurred = variables[0].filmed or self.spreads.show_offset
        if not self.blurred:
            self.spreads = Spreads([Spread(one, theta, least, False) for one in spreading])
        self.drifts = [Drift(one, theta, least, self.blurred) for one in variables]
        parts = [*(one.part for one in self.drifts), *self.spreads.parts()]
        by_group = sum(one.by_group @ one.rows[:, :-1] for one in parts)
        scores = np.vstack([by_group, *(one.together @ one.rows[:, :-1] for one in parts)])
        super().__init__(field, np.vstack([one.rows for one in parts]), scores, theta)
        self.rule_error = max(one.rule_error for one in self.drifts)

    def at(self, theta: Array) -> "StepError":
        field, variables, least = self._arguments
        return StepError(field, variables, theta, least)
