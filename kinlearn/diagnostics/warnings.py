"""A fit's warnings, from every check."""

from collections.abc import Iterator, Sequence
from itertools import chain

import numpy as np

from kinlearn.diagnostics.identifiability import unidentifiable
from kinlearn.diagnostics.misfit import poor_fit
from kinlearn.diagnostics.outcome import FitWarning, ToEquation
from kinlearn.diagnostics.sampling import biased, undersampled
from kinlearn.equations.equation import Equation
from kinlearn.selection.estimate import Estimate
from kinlearn.selection.subsets import SubsetFit


def _unstable(found: Estimate) -> Iterator[str]:
    if message := found.ill_posedness:
        yield f"{message} No well-posed equation fits nearly as well. Terms may be missing."


def rival_geometries(found: Estimate) -> Iterator[str]:
    """Far from the centre, all three are alike."""
    for other in found.not_ruled_out(found.geometries):
        yield (
            f"A {other.hypothesis.geometry} fits as well as a {found.hypothesis.geometry}. "
            "State the geometry, or add data nearer to the centre."
        )


def diagnose(
    found: Estimate, others: Sequence[SubsetFit], to_equation: ToEquation, errors: Equation
) -> tuple[FitWarning, ...]:
    """`others` are the fits that the data does not rule out."""
    problem, refined = found.problem, found.refined
    equation = to_equation(refined.theta)
    messages = {
        "poor_fit": poor_fit(found),
        "unstable": _unstable(found),
        "unidentifiable": chain(
            unidentifiable(problem, refined, others, to_equation, errors),
            rival_geometries(found) if any(term.order > 1 for term in found.terms) else (),
        ),
        "undersampled": undersampled(found, equation),
        "not_converged": iter(
            [] if found.status.converged else ["The refit stopped before it settled."]
        ),
    }
    return tuple(FitWarning(code, text) for code, texts in messages.items() for text in texts)


def diagnose_network(estimate: Estimate, advice: str) -> tuple[FitWarning, ...]:
    """The warnings for a network that was not pruned, or that has not converged. `advice` is for the latter."""
    problem, refined = estimate.problem, estimate.refined
    model = refined.fit.model
    found = [
        FitWarning("undersampled", text) for text in biased(problem, model.objective.truncation)
    ]
    if refined.converged:
        return (*(FitWarning("poor_fit", text) for text in poor_fit(estimate)), *found)
    reached = np.sqrt(estimate.squares / model.evidence.energy)
    message = (
        f"The network's residual is {100 * reached.max():.3g} % of the change between snapshots, far more "
        f"than its terms allow. {advice}"
    )
    return (FitWarning("not_converged", message), *found)
