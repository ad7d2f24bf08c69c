"""Whether an equation leaves more than the noise, the scheme and a good solver account for."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from kinlearn.likelihood.problem import Problem
from kinlearn.selection.agreement import Disagreement, disagreement
from kinlearn.selection.probes import has_weak_term, missing_physics
from kinlearn.selection.refinement import Refined
from kinlearn.selection.subsets import Linearisation, SubsetFit

# The explicit half of a Runge-Kutta pair has this many times the pair's error.
_EXPLICIT_HALF = 4
# A fault matters if it could move a coefficient by this share.
MATTERS = 0.01


class Adequacy(NamedTuple):
    """A misfit up to the share `excused` of the change is no fault. `beyond` has that of each field with a larger one, which
    may yet be `harmless`. `missing` is physics outside the dictionary that explains the data better."""

    excused: float
    beyond: dict[str, float]
    harmless: bool = False
    missing: str | None = None
    disagreement: Disagreement | None = None

    @property
    def poor(self) -> bool:
        apart = self.disagreement and self.disagreement.share > MATTERS
        return bool((self.beyond and not self.harmless) or self.missing or apart)


def _scheme_error(problem: Problem, fit: SubsetFit) -> float:
    """That of a tableau grows with the rate of its implicit term, even where other terms balance it.

    With no such term, a Runge-Kutta pair is its explicit half, whose error is several times larger.
    """
    truncation = fit.model.objective.truncation
    if problem.hypothesis.stepped:
        return max(truncation, *(block.tolerance for block in fit.model.objective.blocks))
    if not problem.by_tableau:
        return truncation
    layout = problem.observed[0].layout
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


def _is_harmless(problem: Problem, refined: Refined) -> bool:
    """Whether the misfit would not matter even if all of it had gone into one coefficient, and no wider equation
    explains it."""
    fit, shown = refined.fit, refined.theta[refined.fit.columns]
    if (
        not problem.kind.tolerant
        or problem.by_tableau
        or problem.dictionary.varying
        or problem.has_short_record
    ):
        return False
    errors = np.linalg.norm(fit.covariance_root(), axis=0)
    sizes = np.abs(shown)
    for *_, places in problem.dictionary.families:  # a function counts where most of the data is
        own = np.isin(fit.columns, places)
        errors[own], sizes[own] = np.median(errors[own]), np.median(sizes[own])
    slight = fit.misfits.max() < MATTERS and (errors <= MATTERS * sizes)[shown != 0].all()
    return bool(slight) and not (
        problem.kind.complete and missing_physics(problem.with_scheme("weak", ""), fit)
    )


def adequacy(problem: Problem, refined: Refined) -> Adequacy:
    fit, beyond = refined.fit, dict[str, float]()
    excused = max(problem.excused_misfit, min(3 * _scheme_error(problem, fit), 0.1))
    for block, misfit in zip(fit.model.objective.blocks, fit.misfits, strict=True):
        if misfit > max(excused, beyond.get(block.field, 0)):
            beyond[block.field] = misfit
    if beyond and problem.by_tableau and _without_the_scheme(problem, fit) <= excused:
        excused, beyond = max(beyond.values()), {}
    if beyond:
        return Adequacy(excused, beyond, _is_harmless(problem, refined))
    probed = problem.observed and has_weak_term(problem, refined)
    missing = missing_physics(problem, fit) if probed else None
    return Adequacy(excused, {}, False, missing, disagreement(fit) if refined.converged else None)
