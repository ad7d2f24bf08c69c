"""A fit's warnings."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from kinlearn.diagnostics.contradiction import contradiction
from kinlearn.diagnostics.identifiability import unidentifiable
from kinlearn.diagnostics.outcome import FitWarning, ToEquation
from kinlearn.diagnostics.residual_pattern import advice
from kinlearn.equations.equation import Equation
from kinlearn.equations.terms import Field
from kinlearn.likelihood.problem import Problem
from kinlearn.likelihood.schemes import bias, is_short
from kinlearn.selection.estimate import Estimate
from kinlearn.selection.probes import missing_physics
from kinlearn.selection.refinement import Refined
from kinlearn.selection.stencil_choice import order
from kinlearn.selection.subsets import Linearisation, SubsetFit
from kinlearn.solvers.tableaux import TABLEAUX

# A good solver leaves less than this share of (rate Δt)³ or (k Δx)³ unexplained, within these limits.
_GOOD_SOLVER, GOOD_MISFIT = 0.05, (1e-6, 2e-4)
# A scheme's own error is worth a warning from this relative size.
_NOTABLE_BIAS = 1e-2
# The explicit half of a Runge-Kutta pair has this many times the pair's error.
_EXPLICIT_HALF = 4
# A term is as large as a solver's error up to this factor.
_AS_LARGE = 1.05
# With more relaxation times than this between snapshots, no snapshot shows the relaxation.
_UNSEEN_RELAXATION = 8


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


def _poor_fit(problem: Problem, refined: Refined) -> Iterator[str]:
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
        hint = "" if problem.dictionary.varying else advice(longest, field, fit.theta) + " "
        yield (
            f"The model does not explain the data: beyond the noise, the residual is {sizes}, so the terms "
            f"shown can be far off. {hint}If the data's solver is that inaccurate, give its relative error as tolerance."
        )


def _biased(problem: Problem, error: float) -> Iterator[str]:
    if error > _NOTABLE_BIAS:
        yield (
            f"The snapshots are too far apart for scheme={problem.scheme}: expect a bias of "
            f"{100 * error:.2g} % or more. Use closer snapshots"
            + (", or scheme=auto." if problem.observed[0].modal else ".")
        )


def _maybe_numerical(found: Estimate, equation: Equation) -> Iterator[tuple[bool, str]]:
    """The terms that are no larger than a low-order solver's error, where the data does not rule out such
    a solver. With each, whether that is likely enough for a warning."""
    problem, chosen = found.problem, 0 < order(found.problem.settings.stencil) <= 2
    if not found.may_be_low_order or (found.refined.fit.exact and not chosen):
        return
    axes = [axis for data in problem.datasets for axis in data.grid.axes]
    for field, term, value in equation:
        dx = max((axis.spacing for axis in axes if axis.name in term.axes), default=0)
        gaps = [
            gap
            for t, c in equation.terms[field].items()
            if t.modal and term.modal and (t.fields, t.axes) == (term.fields, term.axes) and t.order
            if not np.iscomplexobj(value)
            and (gap := term.order - t.order) > 0
            and np.abs(value).mean() < _AS_LARGE * np.abs(c).mean() * dx**gap / 2
        ]
        if gaps and problem.dictionary.is_optional(field, term):
            yield (
                chosen or not found.stencils or min(gaps) > 1,
                (
                    f"{term.name} in the {field}-equation is no larger than the error of a low-order solver "
                    "on this grid, so it may be numerical. Data from a finer grid would settle it."
                ),
            )


def _undersampled(found: Estimate, equation: Equation) -> Iterator[str]:
    problem, fit = found.problem, found.refined.fit
    yield from _biased(problem, fit.model.objective.truncation)
    dt = min(np.diff(data.t).min() for data in problem.datasets)
    for field, term, value in equation:
        size = float(np.abs(value).mean())
        if term == Field(field) and field not in equation.second and size * dt > _UNSEEN_RELAXATION:
            yield (
                f"{field} relaxes {size * dt:.3g} times between snapshots, so its rate is inferred and "
                "not seen. Closer snapshots at the start would confirm it."
            )
    yield from (text for likely, text in _maybe_numerical(found, equation) if likely)
    # A grid that is too coarse for the fit leaves a misfit. The paper's schemes have one anyway.
    if (
        max(observed.k_dx for observed in problem.observed) >= 1
        and fit.misfits.any()
        and not fit.exact
        and not problem.sampled
    ):
        yield "The grid barely resolves the fields, so their derivatives are uncertain."


def _unstable(found: Estimate) -> Iterator[str]:
    if message := found.ill_posedness:
        yield f"{message} No well-posed equation fits nearly as well. Terms may be missing."


def diagnose(
    found: Estimate, others: Sequence[SubsetFit], to_equation: ToEquation, errors: Equation
) -> tuple[FitWarning, ...]:
    """`others` are the fits that the data does not rule out."""
    problem, refined = found.problem, found.refined
    equation = to_equation(refined.theta)
    messages = {
        "poor_fit": _poor_fit(problem, refined),
        "unstable": _unstable(found),
        "unidentifiable": unidentifiable(problem, refined, others, to_equation, errors),
        "undersampled": _undersampled(found, equation),
        "not_converged": iter(
            [] if refined.converged else ["The refit stopped before it settled."]
        ),
    }
    return tuple(FitWarning(code, text) for code, texts in messages.items() for text in texts)


def diagnose_network(problem: Problem, refined: Refined, advice: str) -> tuple[FitWarning, ...]:
    """The warnings for a network that was not pruned, or that has not converged. `advice` is for the latter."""
    model = refined.fit.model
    found = [
        FitWarning("undersampled", text) for text in _biased(problem, model.objective.truncation)
    ]
    if refined.converged:
        return (*(FitWarning("poor_fit", text) for text in _poor_fit(problem, refined)), *found)
    reached = np.sqrt(
        model.squares(model.matrix @ refined.theta - model.target) / model.evidence.energy
    )
    message = (
        f"The network's residual is {100 * reached.max():.3g} % of the change between snapshots, far more "
        f"than its terms allow. {advice}"
    )
    return (FitWarning("not_converged", message), *found)


def stencil_note(stencil: str, poor: bool, decisive: bool = True) -> str:
    """For a stencil that the fit chose. Beside a wrong equation, it may only make up for missing terms."""
    if poor:
        return (
            "Finite differences came closer than exact derivatives, and were used. The equation does not "
            "explain the data either way, so that says nothing of how the data was made."
        )
    if not decisive:
        return (
            f"stencil={stencil} fits a little better than exact derivatives, and was used. The data allows "
            "both, and the error bars cover both."
        )
    return (
        f"stencil={stencil} explains the data and exact derivatives do not, so a solver with that stencil "
        "probably made it. The coefficients are those of the equation that it solved."
    )


def remarks(found: Estimate, equation: Equation, poor: bool) -> Iterator[str]:
    """What was noticed and dealt with. `poor` says that the fit has the warning `poor_fit`."""
    problem, refined, stencils, tied = found
    if second := [field for field in equation.terms if field in equation.second]:
        yield f"The equation for {' and '.join(second)} is of second order in time."
    if problem.reason:
        yield f"Chose scheme={problem.scheme}: {problem.reason}."
    if tied:
        yield "The data agrees with one speed for the four terms of a particle's flight, so they were given one."
    if not problem.sampled and any(
        d.sampling and (d.sampling.sums or d.grid.kinetic) for d in problem.datasets
    ):
        yield (
            "The histogram was fitted as a field with independent noise, since the noise of particles is followed only "
            "for linear terms with constant coefficients, on even bins, by scheme=trajectory. If the same particles are "
            "in every snapshot, the terms and the error bars can be wrong."
        )
    if stencils and problem.settings.stencil != "auto":
        yield stencil_note(problem.settings.stencil, poor, found.rules_out_exact_derivatives)
    if problem.scheme == "weak" and any(observed.fronts for observed in problem.observed):
        yield "The data has fronts that the grid does not resolve. Their places count as noise."
    if refined.hidden:
        names = ", ".join(
            dict.fromkeys(problem.dictionary.entry(g)[1].name for g in sorted(refined.hidden))
        )
        yield (
            f"Left out {names}: no more than the error of a solver or of the scheme. "
            "tolerance=0 keeps a solver's."
        )
    yield from (text for likely, text in _maybe_numerical(found, equation) if not likely)
