"""`poor_fit`: the equation leaves more than the noise, the scheme and a good solver account for."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from kinlearn.diagnostics.contradiction import contradiction
from kinlearn.diagnostics.residual_pattern import advice
from kinlearn.likelihood.problem import Problem
from kinlearn.likelihood.schemes import bias, is_short
from kinlearn.selection.probes import missing_physics
from kinlearn.selection.refinement import Refined
from kinlearn.selection.subsets import Linearisation, SubsetFit
from kinlearn.solvers.tableaux import TABLEAUX

# A good solver leaves less than this share of (rate Δt)³ or (k Δx)³ unexplained, within these limits.
_GOOD_SOLVER, GOOD_MISFIT = 0.05, (1e-6, 2e-4)
# The explicit half of a Runge-Kutta pair has this many times the pair's error.
_EXPLICIT_HALF = 4


def _scheme_error(problem: Problem, fit: SubsetFit) -> float:
    """That of a tableau grows with the rate of its implicit term, even where other terms balance it.

    With no such term, a Runge-Kutta pair is its explicit half, whose error is several times larger.
    """
    layout, truncation = problem.observed[0].layout, fit.model.objective.truncation
    if problem.scheme not in TABLEAUX:
        return truncation
    rates = [
        abs(c)
        for c, entry in zip(fit.theta, problem.dictionary.entries, strict=False)
        if layout.relaxes(entry)
    ]
    if not any(rates):
        return truncation * (1 if fit.model.objective.linear else _EXPLICIT_HALF)
    rate_dt = sum(rates) * max(data.dt for data in problem.datasets)
    return max(truncation, bias(TABLEAUX[problem.scheme], rate_dt))


def _without_the_scheme(problem: Problem, fit: SubsetFit) -> float:
    """The misfit of the same terms in the weak form. A tableau's error on the fastest waves is larger than it seems."""
    old = problem.dictionary
    if old.varying or not fit.support or any(map(is_short, problem.observed)):
        return np.inf
    groups = sorted(fit.support)
    few = replace(old, entries=tuple(old.entries[group] for group in groups), sums={})
    objective = problem.variant(few).with_scheme("weak", "").starter().weighted(fit.theta[groups])
    return float(Linearisation(objective, few, fit.theta[groups]).fit(few.allowed).misfits.max())


def poor_fit(problem: Problem, refined: Refined) -> Iterator[str]:
    fit = refined.fit
    objective, worst = fit.model.objective, dict[str, float]()
    good = np.clip(
        _GOOD_SOLVER * max(max(o.rate_dt, o.k_dx) ** 3 for o in problem.observed), *GOOD_MISFIT
    )
    good = max(good, problem.settings.tolerance or 0, min(3 * _scheme_error(problem, fit), 0.1))
    for block, misfit in zip(objective.blocks, fit.misfits, strict=True):
        if misfit > max(good, worst.get(block.field, 0)):
            worst[block.field] = misfit
    if worst and problem.scheme in TABLEAUX and _without_the_scheme(problem, fit) <= good:
        good, worst = max(worst.values()), {}
    if wanted := contradiction(fit, good):
        yield f"The data contradicts what was stated. {wanted}"
        return
    if not worst and (better := missing_physics(problem, refined)):
        yield f"The terms shown only mimic the data. {better}"
    if worst:
        sizes = " and ".join(f"{100 * m:.2g} % of the change of {f}" for f, m in worst.items())
        field = max(worst, key=worst.__getitem__)
        if problem.sampled:
            yield (
                f"The model does not explain the particles: beyond their noise, the residual is {100 * worst[field]:.2g} % "
                "of the change, so the terms shown can be far off. Check the domain and the velocities that were "
                "printed. Other collisions need more model.operators, such as velocity or fokker_planck."
            )
            return
        longest = max(problem.observed, key=lambda observed: len(observed.data.t))
        if problem.settings.starts and not problem.hidden:
            hint = "The stated start may be wrong: try without initial. "
        elif problem.hidden:
            hint = f"The start of {problem.hidden[0]} may be wrong, or the fit may have missed the best parameters. "
        else:
            hint = "" if problem.dictionary.varying else advice(longest, field, fit.theta) + " "
        yield (
            f"The model does not explain the data: beyond the noise, the residual is {sizes}, so the terms "
            f"shown can be far off. {hint}If the data's solver is that inaccurate, give its relative error as tolerance."
        )
