"""Nonlinear least squares on chosen coefficients, by SciPy's trust-region Levenberg-Marquardt."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial
from typing import NamedTuple, Protocol

import numpy as np

from kinlearn.equations.dictionary import Dictionary, Support
from kinlearn.grids.grid import Array, Indices
from kinlearn.likelihood.evidence import Evidence, same_weights
from kinlearn.likelihood.objective import Block, Objective

Record = Callable[[float], None]

_MAX_EVALUATIONS, _MAX_REWEIGHTINGS = 40, 6
# A step is not worth taking if it promises less than this share of what a term has to explain.
_SETTLED = 1e-12
# A step that promises less than this share of what a term has to explain is the last. It is taken
# unchecked if it changes no coefficient by more than this share.
_LAST_PROMISE, _LAST_STEP = 1e-3, 1e-3
# A start with fewer terms leaves a little more noise, and is as good.
_NEAR_BAR = 1.1
# An element of θ stays within 10⁷ times its knee. A rate beyond that acts as an infinite one, and only costs digits.
_FARTHEST = float(np.arcsinh(1e7))


class Plane(Protocol):
    """Where θ may lie. A Dictionary is one."""

    @property
    def size(self) -> int: ...

    @property
    def knees(self) -> Array | None: ...

    def directions(self, columns: Indices) -> Array: ...

    def tied(self, theta: Array) -> Array: ...


class Refit(NamedTuple):
    theta: Array
    converged: bool
    squares: Array


def sums_of_squares(factors: list[Array]) -> Array:
    with np.errstate(over="ignore"):
        return np.nan_to_num([np.square(f[:, -1]).sum() for f in factors], nan=1e80, posinf=1e80)


def is_short(step: Array, theta: Array) -> bool:
    """Whether a linearisation around θ holds for this step."""
    return bool((np.abs(step) <= _LAST_STEP * np.abs(theta)).all())


class _Axes:
    """The coordinates in which θ[columns] moves on its plane. Each is one element of θ, or beyond its knee, the logarithm.
    That straightens a valley such as c² / λ = constant."""

    def __init__(self, plane: Plane, columns: Indices) -> None:
        self.columns, self.directions = columns, plane.directions(columns)
        self._chosen = self.directions.T @ np.eye(plane.size)[columns]
        self._leaders = np.argmax(self._chosen == 1, axis=1)
        knees = np.full(plane.size, np.inf) if plane.knees is None else plane.knees
        self._bent = np.isfinite(knees[self._leaders])
        self._knees = np.where(self._bent, knees[self._leaders], 1)

    def stretch(self, theta: Array) -> Array:
        """How far θ moves along each, up to a constant."""
        return np.where(self._bent, np.hypot(self._knees, theta[self._leaders]), 1)

    def moved(self, theta: Array, shift: Array) -> Array:
        """To first order, θ moves by the shift itself."""
        if self._bent.any():
            values = theta[self._leaders]
            angles = np.arcsinh(values / self._knees) + shift / self.stretch(theta)
            shift = np.where(
                self._bent,
                self._knees * np.sinh(angles.clip(-_FARTHEST, _FARTHEST)) - values,
                shift,
            )
        return theta + shift @ self._chosen


class _Point:
    """The objective at one θ, and the Gauss-Newton step from there."""

    def __init__(
        self, objective: Objective, evidence: Evidence, axes: _Axes, enough: float, theta: Array
    ) -> None:
        columns, directions, self.stretch = axes.columns, axes.directions, axes.stretch(theta)
        self.theta, self._factors = theta, objective.factors(theta, columns)
        if directions.shape[1] < len(columns):
            self._factors = [
                np.column_stack([f[:, :-1] @ directions, f[:, -1]]) for f in self._factors
            ]
        self.squares = sums_of_squares(self._factors)
        self.weights = evidence.weights(self.squares)
        rows = self.rows(self.weights)
        self.promise, self.settled, self.last = np.inf, False, False
        if np.abs(rows).max() < 1e150:
            norms = np.linalg.norm(rows[:, :-1], axis=0)
            self.norms = np.where(norms, norms, norms.max(initial=0) or 1)
            self.step = np.linalg.lstsq(rows[:, :-1] / self.norms, rows[:, -1], rcond=1e-12)[0]
            self.promise = np.square(rows[:, :-1] / self.norms @ self.step).sum()
            self.shift = -self.step / self.norms
            short = is_short(directions @ self.shift, theta[columns])
            self.last = bool(short and self.promise < _LAST_PROMISE)
            near_enough = (self.squares / evidence.energy).sum() < enough
            self.settled = self.last or self.promise <= _SETTLED or bool(near_enough)

    def rows(self, weights: Array) -> Array:
        with np.errstate(all="ignore"):
            return np.vstack(
                [weight * factor for weight, factor in zip(weights, self._factors, strict=True)]
            )


def _descend(
    start: _Point, at: Callable[[Array], _Point], record: Callable[[_Point], None]
) -> _Point:
    """The best point reached with the blocks weighted as at the start. `at` takes a shift of the columns."""
    from scipy.optimize import least_squares

    best = latest = start
    # In these units the trust region starts just beyond the full Gauss-Newton step.
    units = 1.1 * np.linalg.norm(start.step) / start.norms

    def residual(shift: Array) -> Array:
        nonlocal latest
        if shift.any():
            latest = at(shift * units)
            if (
                best.promise < _LAST_PROMISE
                and (latest.squares - best.squares) @ start.weights**2 >= 0
            ):
                raise StopIteration  # round-off, or the error of the Jacobian
        rows = latest.rows(start.weights)
        # SciPy shortens a step whose residual is infinite, but fails on such a Jacobian.
        return (
            rows[:, -1] if np.isfinite(rows[:, :-1] * units).all() else np.full(len(rows), np.inf)
        )

    def jacobian(shift: Array) -> Array:
        nonlocal best
        before, best = best, latest
        if best is not start:
            record(best)
            gain = (before.squares - best.squares) @ before.weights**2
            if best.settled or (gain < _LAST_PROMISE and gain < before.promise / 2):
                raise StopIteration
        return best.rows(start.weights)[:, :-1] * units * best.stretch / start.stretch

    with suppress(StopIteration), np.errstate(all="ignore"):
        least_squares(
            residual,
            0 * units,
            jacobian,
            ftol=None,
            xtol=1e-9,
            gtol=None,
            max_nfev=_MAX_EVALUATIONS,
        )
    return best


def refit(
    objective: Objective,
    evidence: Evidence,
    dictionary: Plane,
    columns: Indices,
    starts: Sequence[Array],
    record: Record,
    bar: float = 0,
    enough: float = 0,
) -> Refit:
    """Minimise the objective over these columns, from the best of the starts.

    The first is taken at once if its sum of relative squares is within `bar`. The fit stops once that is below `enough`.
    """
    axes, kept = _Axes(dictionary, columns), np.isin(np.arange(dictionary.size), columns)
    at = partial(_Point, objective, evidence, axes, enough)

    def misfit(squares: Array) -> float:
        return float((squares / evidence.energy).sum())

    first, *others = (dictionary.tied(start * kept) for start in starts)
    point = at(first)
    if others and not misfit(point.squares) <= _NEAR_BAR * bar:
        misfits = [
            misfit(sums_of_squares(objective.factors(other, columns[:0]))) for other in others
        ]
        if min(misfits) < misfit(point.squares):
            point = at(others[int(np.argmin(misfits))])
    record(misfit(point.squares))
    for _ in range(_MAX_REWEIGHTINGS):
        if point.settled or not np.isfinite(point.promise):
            break
        start = point
        point = _descend(
            start,
            lambda shift: at(axes.moved(start.theta, shift)),  # noqa: B023
            lambda reached: record(misfit(reached.squares)),
        )
        if point.promise < _LAST_PROMISE or same_weights(point.weights, start.weights):
            break
    theta = axes.moved(point.theta, point.shift) if point.last else point.theta
    return Refit(dictionary.tied(theta), bool(point.settled or point.promise < 1), point.squares)


def fitted_terms(
    objective: Objective,
    dictionary: Dictionary,
    terms: Support,
    starts: Sequence[Array],
    enough: float = 0,
) -> Refit:
    """The fit of these terms and of those of the first start, from the best of the starts."""
    support = dictionary.independent(dictionary.support(starts[0]) | terms)
    if not support:
        return Refit(starts[0], True, sums_of_squares(objective.factors(starts[0], np.arange(0))))
    columns = np.concatenate([dictionary.groups[group] for group in sorted(support)])
    evidence = Evidence(objective.blocks, dictionary.size)
    return refit(objective, evidence, dictionary, columns, starts, lambda loss: None, enough=enough)


class Through(NamedTuple):
    """The plane through a point along some of its axes."""

    point: Array
    axes: Indices
    knees: None = None

    @property
    def size(self) -> int:
        return len(self.point)

    def directions(self, columns: Indices) -> Array:
        return np.eye(len(columns))

    def tied(self, theta: Array) -> Array:
        return np.where(np.isin(np.arange(self.size), self.axes), theta, self.point)


def descended(
    objective: Objective, start: Array, columns: Indices, record: Record = lambda loss: None
) -> Refit:
    """From the start, in these of its elements."""
    evidence = Evidence(objective.blocks, len(start))
    return refit(objective, evidence, Through(start, columns), columns, [start], record)


class Formula(Objective):
    """A residual without noise, whose size is about 1, from a function that gives [∂r/∂θ, r]."""

    def __init__(self, rows: Callable[[Array], Array]) -> None:
        self._rows, self.blocks = rows, [Block("", 1, 0.0, 1.0, 1.0)]

    def factors(self, theta: Array, columns: Indices) -> list[Array]:
        with np.errstate(all="ignore"):
            return [self._rows(theta)[:, [*columns, -1]]]
