"""Whether an equation leaves more than the noise, the scheme and a good solver account for."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from kinlearn.likelihood.problem import Problem
from kinlearn.selection.probes import missing_physics
from kinlearn.selection.refinement import Refined
from kinlearn.selection.subsets import Linearisation, SubsetFit

# The explicit half of a Runge-Kutta pair has this many times the pair's error.
_EXPLICIT_HALF = 4


class Adequacy(NamedTuple):
    """A misfit up to the share `excused` of the change is no fault. `beyond` has that of each field with a larger one.
    `missing` is physics outside the dictionary that explains the data better, where the terms only mimic it."""

    excused: float
    beyond: dict[str, float]
    missing: str | None = None

    @property
    def poor(self) -> bool:
        return bool(self.beyond or self.missing)


def _scheme_error(problem: Problem, fit: SubsetFit) -> float:
    """That of a tableau grows with the rate of its implicit term, even where other terms balance it.

    With no such term, a Runge-Kutta pair is its explicit half, whose error is several times larger.
    """
    layout, truncation = problem.observed[0].layout, fit.model.objective.truncation
    if not problem.by_tableau:
        return truncation
    rates = [
        abs(c)
        for c, entry in zip(fit.theta, problem.dictionary.entries, strict=False)
        if layout.relaxes(entry)
    ]
    if not any(rates):
        return truncation * (1 if fit.model.objective.linear else _EXPLICIT_HALF)
    rate_dt = sum(rates) * max(data.dt for data in problem.datasets)
    return max(truncation, problem.tableau_bias(rate_dt))


def _without_the_scheme(problem: Problem, fit: SubsetFit) -> float:
    """The misfit of the same terms in the weak form. A tableau's error on the fastest waves is larger than it seems."""
    old = problem.dictionary
    if old.varying or not fit.support or problem.has_short_record:
        return np.inf
    groups = sorted(fit.support)
    few = replace(old, entries=tuple(old.entries[group] for group in groups), sums={})
    objective = problem.variant(few).with_scheme("weak", "").starter().weighted(fit.theta[groups])
    return float(Linearisation(objective, few, fit.theta[groups]).fit(few.allowed).misfits.max())


def adequacy(problem: Problem, refined: Refined) -> Adequacy:
    fit, beyond = refined.fit, dict[str, float]()
    excused = max(problem.excused_misfit, min(3 * _scheme_error(problem, fit), 0.1))
    for block, misfit in zip(fit.model.objective.blocks, fit.misfits, strict=True):
        if misfit > max(excused, beyond.get(block.field, 0)):
            beyond[block.field] = misfit
    if beyond and problem.by_tableau and _without_the_scheme(problem, fit) <= excused:
        excused, beyond = max(beyond.values()), {}
    return Adequacy(excused, beyond, None if beyond else missing_physics(problem, refined))
