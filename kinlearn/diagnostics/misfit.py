"""`poor_fit`: how large the misfit is, where it sits, and what to try."""

from collections.abc import Iterator

from kinlearn.diagnostics.contradiction import contradiction
from kinlearn.diagnostics.residual_pattern import advice
from kinlearn.selection.estimate import Estimate

_TOLERANCE = "If the data's solver is that inaccurate, give its relative error as tolerance."
_TRANSPORT = "Linear transport with hidden velocities explains this density. Use model=micro_macro."


def _points_to_transport(found: Estimate) -> bool:
    """Whether transport explains the density, with a finite speed. Free moments would mimic a drift, so they count only
    where the local equation has none."""
    other = found.other_model
    if (
        not other
        or other.unexplained > other.problem.excused_misfit
        or other.hypothesis.moments == 1
    ):
        return False
    return other.refined.theta[1] >= 0 and (
        other.hypothesis.start.moments == 1 or found.is_symmetric
    )


def other_model_notes(found: Estimate) -> Iterator[str]:
    """For a local equation that takes a `u_xxxx` to be good."""
    if _points_to_transport(found) and not found.adequacy.poor:
        yield _TRANSPORT


def poor_fit(found: Estimate) -> Iterator[str]:
    problem, fit, (excused, beyond, missing) = found.problem, found.refined.fit, found.adequacy
    transport = _TRANSPORT * _points_to_transport(found)
    if wanted := contradiction(fit, excused):
        yield f"The data contradicts what was stated. {wanted}"
    elif missing:
        yield f"The terms shown only mimic the data. {transport or missing}"
    elif beyond:
        sizes = " and ".join(f"{100 * m:.2g} % of the change of {f}" for f, m in beyond.items())
        hints = [problem.kind.advice(problem)]
        if problem.kind.complete and not (problem.dictionary.varying or transport):
            hints.append(advice(problem, max(beyond, key=beyond.__getitem__), fit.theta))
        hints.append(_TOLERANCE * problem.kind.solver_made)
        yield (
            f"The model does not explain the data: beyond the noise, the residual is {sizes}, so the terms "
            f"shown can be far off. {transport or ' '.join(filter(None, hints))}"
        )
