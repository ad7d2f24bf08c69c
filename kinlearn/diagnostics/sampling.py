"""`undersampled`: the snapshots or the points are too far apart."""

from collections.abc import Iterator

import numpy as np

from kinlearn.equations.equation import Equation
from kinlearn.equations.terms import Field
from kinlearn.likelihood.problem import Problem
from kinlearn.selection.estimate import Estimate
from kinlearn.selection.stencil_odds import order

# A scheme's own error is worth a warning from this relative size.
_NOTABLE_BIAS = 1e-2
# A term is as large as a solver's error up to this factor.
_AS_LARGE = 1.05
# With more relaxation times than this between snapshots, no snapshot shows the relaxation.
_UNSEEN_RELAXATION = 8


def biased(problem: Problem, error: float) -> Iterator[str]:
    if error > _NOTABLE_BIAS:
        yield (
            f"The snapshots are too far apart for scheme={problem.scheme}: expect a bias of "
            f"{100 * error:.2g} % or more. Use closer snapshots"
            + (", or scheme=auto." if problem.is_modal else ".")
        )


def maybe_numerical(found: Estimate, equation: Equation) -> Iterator[tuple[bool, str]]:
    """The terms that are no larger than a low-order solver's error, where the data does not rule out such
    a solver. With each, whether that is likely enough for a warning."""
    problem, chosen = found.problem, 0 < order(found.problem.stencil) <= 2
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


def undersampled(found: Estimate, equation: Equation) -> Iterator[str]:
    problem, fit = found.problem, found.refined.fit
    yield from biased(problem, fit.model.objective.truncation)
    dt = min(np.diff(data.t).min() for data in problem.datasets) if not equation.steady else 0
    for field, term, value in equation:
        size = float(np.abs(value).mean())
        if term == Field(field) and field not in equation.second and size * dt > _UNSEEN_RELAXATION:
            yield (
                f"{field} relaxes {size * dt:.3g} times between snapshots, so its rate is inferred and "
                "not seen. Closer snapshots at the start would confirm it."
            )
    yield from (text for likely, text in maybe_numerical(found, equation) if likely)
    # A grid that is too coarse for the fit leaves a misfit. The paper's schemes have one anyway.
    if (
        max(observed.k_dx for observed in problem.observed) >= 1
        and fit.misfits.any()
        and not fit.exact
        and problem.kind.solver_made
    ):
        yield "The grid barely resolves the fields, so their derivatives are uncertain."
