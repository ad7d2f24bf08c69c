"""Coefficients to start from. Equation error on the data's spline suggests them, and output error decides."""

from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from kinlearn.equations.dictionary import Support
from kinlearn.equations.terms import Term
from kinlearn.errors import FitError
from kinlearn.grids.grid import Array
from kinlearn.likelihood.collocation.meshes import Record
from kinlearn.likelihood.evidence import Evidence
from kinlearn.likelihood.least_squares import fitted_terms, sums_of_squares
from kinlearn.likelihood.objective import Objective

if TYPE_CHECKING:
    from kinlearn.likelihood.problem import Problem

# Diffusion, then all linear terms, then also the nonlinear ones that are no more complex than `(u^2)_x` or `u^3`.
_TERMS: tuple[Callable[[Term], bool], ...] = (
    lambda term: term.linear and term.order == 2 and len(term.axes) == 1,
    lambda term: term.linear,
    lambda term: term.linear or (term.complexity <= 4 and term.order <= 1),
)
# A start is not worth a fit if it leaves this many times as much as the best.
_HOPELESS = 10
_LARGER, _MOST_TIMES = (5, 25, 125, 625), 2**14


def _suggested(problem: "Problem", starter: Objective, terms: Support) -> list[Array]:
    """A spline's second derivative is rough, which makes diffusion too small or even negative. Its slope at a wall may have
    the wrong sign too. No fit finds back from there, so larger diffusion is tried, and walls with no coefficients."""
    dictionary = problem.dictionary
    theta = fitted_terms(starter, dictionary, terms, [np.zeros(dictionary.size)]).theta
    entries = [dictionary.entries[index] for index in dictionary.owner]
    diffusion = np.array([_TERMS[0](term) and term.fields == {key} for key, term in entries])
    diffusion &= not dictionary.steady
    at_walls = np.array([key in problem.settings.walls for key, _ in entries])
    starts = [np.where(diffusion, np.abs(theta), theta)]
    if at_walls.any():
        starts.append(starts[0] * ~at_walls)
    if diffusion.any() and terms == dictionary.where(_TERMS[0]):
        starts += [np.where(diffusion, factor * starts[0], starts[0]) for factor in _LARGER]
    return list(map(dictionary.tied, starts))


def first_fit(problem: "Problem", objective: Objective) -> Array:
    """Ever more terms, until they leave only noise. Each set has to halve the misfit."""
    dictionary, starter = problem.dictionary, problem.starter()
    evidence = Evidence(objective.blocks, dictionary.size)

    def misfit(theta: Array) -> float:
        return float(
            (sums_of_squares(objective.factors(theta, np.arange(0))) / evidence.energy).sum()
        )

    starts = {}
    for terms in dict.fromkeys(map(dictionary.where, _TERMS)):
        starts[terms] = min(
            ((misfit(one), one) for one in _suggested(problem, starter, terms)),
            key=lambda pair: pair[0],
        )
    closest = min(left for left, _ in starts.values())
    best, least = list[Array](), 1e60
    for terms, (left, start) in starts.items():
        nonlinear = not all(dictionary.entry(group)[1].linear for group in terms)
        if left > _HOPELESS * closest or (nonlinear and left > least):
            continue
        found = fitted_terms(objective, dictionary, terms, [start, *best])
        if (left := (found.squares / evidence.energy).sum()) < least / 2:
            best, least = [found.theta], left
        if not evidence.excess(found.squares).any():
            break
    if not best:
        raise FitError("No first equation has a solution near the data.")
    return best[0]


def strongest_rate(record: Record) -> float:
    """The angular frequency at which the data's spline changes most, or 0 for a steady state."""
    if record.steady:
        return 0.0
    t = np.linspace(record.mesh.t[0], record.mesh.t[-1], min(4 * len(record.mesh.t), _MOST_TIMES))
    places = (np.linspace(axis.points[0], axis.points[-1], 3) for axis in record.data.grid.axes)
    values = record.readings.splines[0].on([t, *places]).reshape(len(t), -1)
    power = np.square(np.abs(np.fft.rfft(values - values.mean(axis=0), 16 * len(t), axis=0))).sum(
        axis=1
    )
    return float(2 * np.pi * np.fft.rfftfreq(16 * len(t), t[1] - t[0])[power.argmax()])
