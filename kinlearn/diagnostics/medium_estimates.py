"""The constants of a fitted medium, and the parameters of its set-up, with their errors."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import scipy

from kinlearn.diagnostics.outcome import Covariance, Measurement
from kinlearn.diagnostics.uncertainty import STEP, shifts_of, spread_of
from kinlearn.equations.equation import Coefficient, Equation
from kinlearn.equations.medium import LAW, Constant
from kinlearn.equations.medium_equation import equation_of
from kinlearn.equations.terms import Term
from kinlearn.grids.grid import Array
from kinlearn.likelihood.media.problem import MediumProblem
from kinlearn.likelihood.media.unknowns import Unknown
from kinlearn.selection.estimate import Estimate
from kinlearn.selection.subsets import SubsetFit

# The data hints at a number that is this many standard errors above 0, as noise does one time in ten.
_HINTED = 1.28
# Without a hint, the number is taken to be this share of its standard error. docs/tallies.md has what that trades.
_UNHINTED = 1 / 3
# A parameter is not determined if its error is this many times what it would be with all others known.
_STOOD_IN = 1e4


class MediumEstimates(NamedTuple):
    """`moved` is the equation after `STEP` of each shift by one standard deviation. `freed` has, for each constant that was
    left at 0, the medium's errors had it been fitted."""

    medium: dict[str, tuple[float, float]]
    parameters: dict[str, Measurement]
    covariance: Covariance | None
    equation: Equation
    std_errors: Equation
    moved: list[Equation]
    freed: dict[str, dict[str, float]]


def _probability(best: Estimate, gap: float) -> float:
    odds = best.refined.fit.model.evidence.odds(gap)
    return odds / (1 + odds)


def _if_present(value: float, error: float, width: float) -> float:
    """The rms of a positive number after a measurement, from a half-normal prior of this width."""
    shrunk = 1 / (1 + (error / width) ** 2)
    mean, spread = shrunk * value, shrunk**0.5 * error
    z = max(mean / spread, -8)
    mills = np.sqrt(np.pi / 2) * scipy.special.erfcx(-z / np.sqrt(2))
    return float(spread * np.sqrt(1 + z**2 + z / mills))


class _Absent(NamedTuple):
    """A number that was left at 0. Had it been fitted, it would have this `value` and `error`, θ would have `followed` it,
    and the score would be worse by `gap`."""

    value: float
    error: float
    followed: Array
    gap: float

    @property
    def is_hinted(self) -> bool:
        return self.value > _HINTED * self.error


def _absent(fit: SubsetFit) -> Iterator[tuple[int, _Absent]]:
    for group in fit.adding:
        wider = fit.toggled(group)
        shifts = shifts_of(wider, wider.theta)
        if error := float(np.linalg.norm(shifts[:, group])):
            followed = shifts[:, group] @ shifts / error**2
            yield (
                group,
                _Absent(float(wider.theta[group]), error, followed, wider.score - fit.score),
            )


def _left_out(best: Estimate, problem: MediumProblem) -> Iterator[Array]:
    """The shifts for the numbers that were left at 0, and may not be.

    Most media absorb and scatter forward a little, and the data may be too weak to show it. So one of those counts in full
    where the data hints at it. Forward scattering in one layer or group is a hint for all.
    """
    theta, unknowns = best.refined.theta, list(problem.unknowns.facts)
    absent, widths = dict(_absent(best.refined.fit)), problem.unknowns.widths(theta)
    cosines = [group for group in widths if unknowns[group].name.startswith(LAW[0])]
    forward = any(
        theta[group] or (group in absent and absent[group].is_hinted) for group in cosines
    )
    for group, one in absent.items():
        if group not in widths:
            size = _probability(best, one.gap) ** 0.5 * np.hypot(one.value, one.error)
        elif one.is_hinted or (forward and group in cosines):
            size = _if_present(one.value, one.error, widths[group])
        else:
            size = min(_UNHINTED * one.error, _if_present(one.value, one.error, widths[group]))
        yield size * one.followed


def _other_models(best: Estimate, problem: MediumProblem) -> Iterator[Array]:
    """The shifts to each fit with one number more or less, and to other hypotheses, by the root of their probabilities."""
    fit, theta = best.refined.fit, best.refined.theta
    yield from _left_out(best, problem)
    for group, change in fit.changes(fit.without).items():
        yield _probability(best, change) ** 0.5 * (fit.toggled(group).theta - fit.theta)
    ours = problem.unknowns.values(theta)
    for other, gap, _ in best.rivals:
        assert isinstance(other.problem, MediumProblem)
        theirs = other.problem.unknowns.values(other.refined.theta)
        shared = {one: value for one, value in theirs.items() if one.role in ("medium", "stated")}
        yield _probability(best, gap) ** 0.5 * (problem.unknowns.theta({**ours, **shared}) - theta)
    if apart := best.adequacy.disagreement:
        yield apart.difference / 2


def _constants(problem: MediumProblem, theta: Array) -> dict[str, float]:
    return {constant.name: value for constant, value in problem.unknowns.constants(theta).items()}


def _errors(problem: MediumProblem, theta: Array, shifts: Array) -> dict[str, float]:
    centre, moved = (
        _constants(problem, theta),
        [_constants(problem, theta + STEP * shift) for shift in shifts],
    )
    gaps = {
        name: [other.get(name, np.inf) - value for other in moved] for name, value in centre.items()
    }
    return {name: float(np.linalg.norm(own) / STEP) for name, own in gaps.items()}


def _is_listed(constant: Constant, value: float) -> bool:
    """One that is 0 is listed if every medium has it: a cross section, or a group's own mean cosine."""
    source, target = constant.passage
    return bool(value) or constant.kind not in LAW or (constant.kind == LAW[0] and source == target)


def _parameters(
    best: Estimate, problem: MediumProblem, shifts: Array
) -> tuple[dict[str, Measurement], Covariance | None]:
    """The user's. One that others can stand in for has no value."""
    names, unknowns = problem.stated.parameters, list(problem.unknowns.facts)
    places = [unknowns.index(Unknown("stated", name)) for name in names]
    covariance = shifts[:, places].T @ shifts[:, places]
    errors = np.sqrt(covariance.diagonal())
    effects = errors * np.linalg.norm(best.refined.fit.model.matrix[:, places], axis=0)
    found = {
        name: Measurement(float(value), float(error))
        if 0 < effect < _STOOD_IN
        else Measurement(None, None)
        for name, value, error, effect in zip(
            names, best.refined.theta[places], errors, effects, strict=True
        )
    }
    return found, Covariance(tuple(names), covariance) if names else None


def medium_estimates(best: Estimate, problem: MediumProblem) -> MediumEstimates:
    fit, theta, unknowns = best.refined.fit, best.refined.theta, list(problem.unknowns.facts)
    kept = np.isin(np.arange(len(theta)), fit.columns)
    shifts = np.array([*shifts_of(fit, theta), *_other_models(best, problem)]) * kept
    freed = {
        unknowns[group].name: _errors(problem, theta, shifts_of(fit.toggled(group), theta))
        for group in fit.adding
        if unknowns[group].role == "medium"
    }
    errors = _errors(problem, theta, shifts) | {name: own[name] for name, own in freed.items()}
    medium = {
        constant.name: (value, errors[constant.name])
        for constant, value in problem.unknowns.constants(theta).items()
        if _is_listed(constant, value)
    }
    parameters, covariance = _parameters(best, problem, shifts)
    equation, std_errors, moved = _equations(problem, theta, shifts)
    return MediumEstimates(
        medium,
        parameters,
        covariance,
        equation,
        std_errors,
        moved,
        freed,
    )


def _equations(
    problem: MediumProblem, theta: Array, shifts: Array
) -> tuple[Equation, Equation, list[Equation]]:
    """Interfaces and the edges of a source stay where they are, since a jump has no slope."""
    x, (medium, setup) = problem.datasets[0].grid.x, problem.realised(theta)
    equation = equation_of(medium, setup, x)
    moved = []
    for shift in shifts:
        other, arrangement = problem.realised(theta + STEP * shift)
        moved.append(equation_of(replace(other, interfaces=medium.interfaces), arrangement, x))

    def error(field: str, term: Term, c: Coefficient) -> Coefficient:
        others = [other.terms[field].get(term, c) + 0 * c for other in moved]
        return spread_of(c, others) * bool(np.any(np.array(others) != c))

    errors = {
        field: {term: error(field, term, c) for term, c in side.items()}
        for field, side in equation.terms.items()
    }
    return equation, Equation(errors, x), moved
