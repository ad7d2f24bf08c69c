"""The equation and the physics of transport with hidden velocities, with their errors, and the limit on an ε that does
not show."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from kinlearn.diagnostics.uncertainty import (
    STEP,
    detection_limit,
    other_models,
    shifts_of,
    spread_of,
)
from kinlearn.equations.equation import Equation
from kinlearn.equations.moments import equation_of
from kinlearn.equations.operators import advection
from kinlearn.equations.terms import Average, Field
from kinlearn.grids.grid import Array
from kinlearn.likelihood.hidden_transport import (
    ABSORPTION,
    COLLISIONS,
    EMISSION,
    FLIGHT,
    HiddenTransport,
)
from kinlearn.selection.choices.hidden_velocities import LIMIT_RISE
from kinlearn.selection.estimate import Estimate

# A hypothesis is ruled out from this score above the best: odds of about 40 to 1.
_RULED_OUT = 0.5


class Estimates(NamedTuple):
    """A quantity that the data does not determine is None. `moved` is the equation after `STEP` of each shift by one
    standard deviation."""

    equation: Equation
    std_errors: Equation
    values: dict[str, float | None]
    errors: dict[str, float | None]
    moved: list[Equation]


def _eps_limit(best: Estimate, sigma_s: float) -> float | None:
    """The ε of the highest collision rate that the data rules out, or any larger one that it allows."""
    bounds = [one for one in best.rivals if one.estimate.hypothesis.collisions]
    allowed = [
        one.estimate
        for one in bounds
        if one.misfit * best.refined.fit.model.evidence.cut <= LIMIT_RISE
    ]
    rates = {one.estimate.hypothesis.collisions or 0.0 for one in bounds}
    if not (ruled_out := rates - {one.hypothesis.collisions for one in allowed}):
        return None
    sizes = (1 / abs(float(one.refined.theta[FLIGHT])) for one in allowed)
    return max([(sigma_s / max(ruled_out)) ** 0.5, *sizes])


def _other_hypotheses(best: Estimate) -> Iterator[Array]:
    """The shifts to those of the same physics that are not ruled out, each by the root of its probability.

    A start that is not isotropic has more moments than the data shows, so the shift to the next ones counts whole.
    """
    free, theta = best.hypothesis.start.moments, best.refined.theta
    wider = [one.estimate for one in best.rivals if one.estimate.hypothesis.start.moments > free]
    if free > 1 and wider:
        yield wider[0].refined.theta - theta
    for other, gap, _ in best.rivals:
        if other.hypothesis.physics == best.hypothesis.physics and gap < _RULED_OUT:
            odds = best.refined.fit.model.evidence.odds(gap)
            yield (odds / (1 + odds)) ** 0.5 * (other.refined.theta - theta)


def _read(problem: HiddenTransport, theta: Array) -> tuple[Equation, dict[str, float]]:
    speed, collisions, absorption, source, forward = rates = problem.rates(theta)
    mean_square, axes = problem.closure.mean_square, problem.datasets[0].grid.names
    values = {
        "eps": 1 / speed,
        "sigma_s": collisions / speed**2,
        "sigma_a": absorption,
        "source": source,
    }
    if collisions > forward:
        values["diffusivity"] = mean_square * speed**2 / (collisions - forward)
    return equation_of(problem.hypothesis.physics, rates, axes, mean_square), values


def estimates(best: Estimate, problem: HiddenTransport) -> Estimates:
    fit, theta, physics = best.refined.fit, best.refined.theta, best.hypothesis.physics
    shifts = np.array([*shifts_of(fit, theta), *other_models(best), *_other_hypotheses(best)])
    equation, centre = _read(problem, theta)
    moved = [_read(problem, theta + STEP * shift * (theta != 0)) for shift in shifts]
    std_errors = {
        field: {
            term: spread_of(c, [other.terms[field][term] for other, _ in moved])
            for term, c in side.items()
        }
        for field, side in equation.terms.items()
    }
    if physics == "transport":  # this one defines g
        std_errors["rho"][Average(advection(problem.datasets[0].grid.names, Field("g")))] = 0.0
    errors: dict[str, float | None] = {
        name: float(np.mean(spread_of(c, [other.get(name, c) for _, other in moved])).real)
        for name, c in centre.items()
    }
    for name, index in {"sigma_s": COLLISIONS, "sigma_a": ABSORPTION, "source": EMISSION}.items():
        if not centre[name]:
            field, term = problem.dictionary.entries[index]
            unit = centre["eps"] ** 2 if index == COLLISIONS else 1
            errors[name] = unit * (detection_limit(fit, field, term.name) or 0)
    values: dict[str, float | None] = {**centre}
    if physics == "diffusion":
        values |= {"eps": None, "eps_limit": _eps_limit(best, centre["sigma_s"])}
        errors |= {"eps": None, "eps_limit": None}
    return Estimates(equation, Equation(std_errors), values, errors, [other for other, _ in moved])
