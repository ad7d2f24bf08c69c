"""The equation and the physics of the best hypothesis, with their errors, and the limit on an ε that does not show."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from kinlearn.diagnostics.uncertainty import (
    STEP,
    detection_limit,
    marginal_shifts,
    shifts_of,
    spread_of,
)
from kinlearn.equations.equation import Equation
from kinlearn.equations.moments import equation_of
from kinlearn.equations.operators import advection
from kinlearn.equations.terms import Average, Field
from kinlearn.equations.transport import ABSENT
from kinlearn.grids.grid import Array
from kinlearn.likelihood.hidden.objective import COLLISIONS, Start
from kinlearn.selection.hidden.comparison import Candidate, Comparison

# A hypothesis is ruled out from this score above the best: odds of about 40 to 1.
_RULED_OUT = 0.5
# With this error in θ₁, the collision rate could be infinite.
_UNBOUNDED = 1.0
# The upper limit is where χ² is this far above that of diffusion. It is looked for between these θ₁, in this many halvings.
_RISE, _RANGE, _HALVINGS = 4.0, (0.1, 18.0), 7
_MOMENTS = 8


class Estimates(NamedTuple):
    """`physics` names the equation that is shown. A quantity that the data does not determine is None.
    `moved` is the equation after `STEP` of each shift by one standard deviation."""

    physics: str
    equation: Equation
    std_errors: Equation
    values: dict[str, float | None]
    errors: dict[str, float | None]
    moved: list[Equation]


def _eps_limit(comparison: Comparison, best: Candidate) -> float | None:
    """The largest ε that the data allows. A start that has relaxed hides ε best, so it is tried too."""
    closure, start, stencil = best.hypothesis
    hypothesis = best.hypothesis._replace(
        closure=closure._replace(moments=max(closure.moments, _MOMENTS))
    )
    starts = [start] if start.moments > 1 else [Start("relaxed"), start]
    evidence, (slow, fast), limit = comparison.evidence, _RANGE, None
    bar = evidence.score(best.squares) + _RISE / evidence.cut
    for _ in range(_HALVINGS):
        middle = (slow + fast) / 2
        fits = (
            comparison.fitted(
                hypothesis._replace(start=s), [best.theta], best.support, collisions=middle
            )
            for s in starts
        )
        if allowed := next((fit for fit in fits if evidence.score(fit.squares) <= bar), None):
            fast, limit = middle, 1 / comparison.rates(allowed).speed
        else:
            slow = middle
    if slow == _RANGE[0]:
        return None
    theta = np.where(np.arange(len(best.theta)) == COLLISIONS, slow, best.theta)
    return max(limit or 0, 1 / comparison.scales.rates(theta, hypothesis.closure).speed)


def _other_hypotheses(comparison: Comparison, best: Candidate) -> Iterator[Array]:
    """The shifts to those of the same physics that are not ruled out, each by the root of its probability.

    A start that is not isotropic has more moments than the data shows, so the shift to the next ones counts whole.
    """
    free = best.hypothesis.start.moments
    if free > 1 and (
        wider := [one for one in comparison.candidates if one.hypothesis.start.moments > free]
    ):
        yield wider[0].theta - best.theta
    for other in comparison.candidates:
        gap = comparison.score(other) - comparison.score(best)
        if other.hypothesis.closure.physics == best.hypothesis.closure.physics and gap < _RULED_OUT:
            odds = comparison.evidence.odds(gap)
            yield (odds / (1 + odds)) ** 0.5 * (other.theta - best.theta)


def estimates(comparison: Comparison, tolerance: float) -> Estimates:
    best = comparison.best
    closure, fit, axes = (
        best.hypothesis.closure,
        best.fit,
        comparison.experiments[0].data.grid.names,
    )
    shifts = np.array(
        [*shifts_of(fit, best.theta), *marginal_shifts(fit), *_other_hypotheses(comparison, best)]
    )
    shifts *= best.theta != 0
    unbounded = (
        np.linalg.norm(shifts[:, COLLISIONS]) > _UNBOUNDED and best.theta[COLLISIONS] > _UNBOUNDED
    )
    physics = "diffusion" if unbounded else closure.physics
    if unbounded:
        shifts[:, COLLISIONS] = 0

    def read(theta: Array) -> tuple[Equation, dict[str, float]]:
        speed, collisions, absorption, source = rates = comparison.scales.rates(theta, closure)
        values = {
            "eps": 1 / speed,
            "sigma_s": collisions / speed**2,
            "sigma_a": absorption,
            "source": source,
        }
        values |= (
            {"diffusivity": closure.mean_square * speed**2 / collisions} if collisions > 0 else {}
        )
        return equation_of(physics, rates, axes, closure.mean_square), values

    (equation, centre), moved = (
        read(best.theta),
        [read(best.theta + STEP * shift) for shift in shifts],
    )
    std_errors = {
        field: {
            term: spread_of(c, [other.terms[field][term] for other, _ in moved])
            for term, c in side.items()
        }
        for field, side in equation.terms.items()
    }
    if physics == "transport":  # this one defines g
        std_errors["rho"][Average(advection(axes, Field("g")))] = 0.0
    errors: dict[str, float | None] = {
        name: float(np.mean(spread_of(c, [other.get(name, c) for _, other in moved])).real)
        for name, c in centre.items()
    }
    time, size, speed = comparison.scales.time, comparison.scales.size, 1 / centre["eps"]
    for name, entry, unit in (
        ("sigma_s", ("g", "g"), 1 / (time * speed**2)),
        ("sigma_a", ("rho", ABSENT["sigma_a"]), 1 / time),
        ("source", ("rho", ABSENT["source"]), size / time),
    ):
        if not centre[name]:
            errors[name] = unit * (detection_limit(fit, *entry) or 0)
    values: dict[str, float | None] = {**centre}
    if physics == "diffusion":
        poor = comparison.misfit(best) > tolerance
        values |= {"eps": None, "eps_limit": None if poor else _eps_limit(comparison, best)}
        errors |= {"eps": None, "eps_limit": None}
    others = [other for other, _ in moved]
    return Estimates(physics, equation, Equation(std_errors), values, errors, others)
