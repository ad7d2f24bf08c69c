"""A fit's warnings."""

from collections.abc import Iterator

import numpy as np

from kinlearn.equations.equation import Equation
from kinlearn.equations.terms import Field
from kinlearn.inference.identifiability import unidentifiable
from kinlearn.inference.outcome import FitWarning, ToEquation
from kinlearn.inference.problem import Problem
from kinlearn.inference.refinement import Refined
from kinlearn.inference.schemes import bias
from kinlearn.inference.search import Found
from kinlearn.inference.subsets import SubsetFit
from kinlearn.solvers.tableaux import TABLEAUX

# A good solver leaves less than this share of (rate Δt)³ or (k Δx)³ unexplained, within these limits.
_GOOD_SOLVER, _GOOD_MISFIT = 0.05, (1e-6, 2e-4)
# A scheme's own error is worth a warning from this relative size.
_NOTABLE_BIAS = 1e-2
_EXPLICIT_HALF = 4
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


def _poor_fit(problem: Problem, fit: SubsetFit) -> Iterator[str]:
    objective, worst = fit.model.objective, dict[str, float]()
    good = np.clip(
        _GOOD_SOLVER * max(max(o.rate_dt, o.k_dx) ** 3 for o in problem.observed), *_GOOD_MISFIT
    )
    good = max(good, problem.settings.tolerance or 0, min(3 * _scheme_error(problem, fit), 0.1))
    for block, misfit in zip(objective.blocks, fit.misfits, strict=True):
        if misfit > max(good, worst.get(block.field, 0)):
            worst[block.field] = misfit
    if worst:
        sizes = " and ".join(f"{100 * m:.2g} % of the change of {f}" for f, m in worst.items())
        causes = "model.operators, model.layers or model.coefficients"
        if problem.datasets[0].grid.periodic:
            causes += "), the domain may not be periodic (data.periodic"
        yield (
            f"The model does not explain the data: beyond the noise, the residual is {sizes}. "
            f"Terms may be missing ({causes}), and then the terms shown can be far off. If the data's solver is that "
            "inaccurate, give its stencil, or its relative error as tolerance."
        )


def _biased(problem: Problem, error: float) -> Iterator[str]:
    if error > _NOTABLE_BIAS:
        yield (
            f"The snapshots are too far apart for scheme={problem.scheme}: expect a bias of "
            f"{100 * error:.2g} % or more. Use closer snapshots"
            + (", or scheme=auto." if problem.observed[0].modal else ".")
        )


def _undersampled(problem: Problem, fit: SubsetFit, equation: Equation) -> Iterator[str]:
    yield from _biased(problem, fit.model.objective.truncation)
    dt = min(np.diff(data.t).min() for data in problem.datasets)
    axes = [axis for data in problem.datasets for axis in data.grid.axes]
    for field, term, value in equation:
        size = float(np.abs(value).mean())
        if term == Field(field) and size * dt > _UNSEEN_RELAXATION:
            yield (
                f"{field} relaxes {size * dt:.3g} times between snapshots, so its rate is inferred and "
                "not seen. Closer snapshots at the start would confirm it."
            )
        dx = max((axis.spacing for axis in axes if axis.name in term.axes), default=0)
        lower = [
            np.abs(c).mean() * dx ** (term.order - t.order) / 2 ** (term.order - t.order - 1)
            for t, c in equation.terms[field].items()
            if t.modal
            and t.fields == term.fields
            and t.axes == term.axes
            and 0 < t.order < term.order
        ]
        if (
            problem.settings.stencil != "auto"
            and term.modal
            and size < max(lower, default=0)
            and not fit.exact
        ):
            yield (
                f"{term.name} in the {field}-equation is no larger than the error of a low-order solver "
                "on this grid, so it may be numerical. Data from a finer grid would settle it."
            )
    # Fourier modes that a linear equation explains are exact, however few points each has.
    exact = all(observed.modal for observed in problem.observed) and not fit.misfits.any()
    if max(observed.k_dx for observed in problem.observed) >= 1 and not (exact or fit.exact):
        yield "The grid barely resolves the fields, so their derivatives are uncertain."


def diagnose(
    found: Found,
    to_equation: ToEquation,
    equation: Equation,
    errors: Equation,
) -> tuple[FitWarning, ...]:
    problem, refined, _ = found
    fit = refined.fit
    messages = {
        "poor_fit": _poor_fit(problem, fit),
        "unidentifiable": unidentifiable(problem, refined, to_equation, equation, errors),
        "undersampled": _undersampled(problem, fit, equation),
        "not_converged": iter(
            [] if refined.converged else ["The refit stopped before it settled."]
        ),
    }
    return tuple(FitWarning(code, text) for code, texts in messages.items() for text in texts)


def diagnose_network(problem: Problem, refined: Refined) -> tuple[FitWarning, ...]:
    """The warnings for a network that was not pruned, or that has not converged."""
    best, model = refined.fit, refined.fit.model
    found = [
        FitWarning("undersampled", text) for text in _biased(problem, model.objective.truncation)
    ]
    if refined.converged:
        return (*(FitWarning("poor_fit", text) for text in _poor_fit(problem, best)), *found)
    reached = np.sqrt(
        model.squares(model.matrix @ refined.theta - model.target) / model.evidence.energy
    )
    message = (
        f"The network's residual is {100 * reached.max():.3g} % of the change between snapshots, far more "
        "than its terms allow. Raise optimizer.steps, or use method=search."
    )
    return (FitWarning("not_converged", message), *found)


def remarks(found: Found) -> Iterator[str]:
    """What is worth knowing, short of a warning."""
    fit, discarded = found.refined.fit, found.refined.hidden
    yield str([(o.stencil, round(o.probability, 3)) for o in found.stencils])
    if discarded:
        yield (
            f"Left out {len(discarded)} significant term(s) as small as the error of a solver or "
            f"of the scheme (tolerance=0 keeps a solver's). The residual is "
            f"{100 * fit.misfits.max():.2g} % of the change between snapshots."
        )
