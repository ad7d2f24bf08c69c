"""Notes on keys whose effect only the fit itself can tell: a limit that was not reached, or a choice of method."""

from collections.abc import Iterator

from kinlearn.equations.terms import Imaginary
from kinlearn.likelihood.problem import GOOD_MISFIT
from kinlearn.selection.estimate import Estimate
from kinlearn.selection.statement import Statement


def unneeded_tolerance(tolerance: float) -> str:
    return (
        f"tolerance={tolerance:g} has no effect, since the fit leaves no misfit and has no term that small. "
        "It counts with data from a solver that is less accurate."
    )


def key_notes(found: Estimate, stated: Statement, cut_short: bool) -> Iterator[str]:
    """`cut_short` says that a training by Gauss-Newton used up its steps."""
    settings, refined = found.problem.settings, found.refined
    network, optimizer = settings.method_name == "dcrnn", settings.optimizer
    if network and settings.method.name == "auto" and not settings.names_a_tableau:
        key = f"optimizer={optimizer.name}" if settings.descends else "select=false"
        yield f"{key} is for the network, so method=dcrnn ran in the place of the search."
    if network and optimizer.steps and not settings.descends and not cut_short:
        yield (
            f"optimizer.steps={optimizer.steps} has no effect, since the training settled in fewer steps. "
            "It counts with a lower value."
        )
    if network and settings.select is not None and not refined.converged:
        yield "select has no effect, since only a network that has converged is pruned."
    if settings.tolerance and not refined.numerical and refined.fit.misfits.max() <= GOOD_MISFIT[0]:
        yield unneeded_tolerance(settings.tolerance)
    entries = found.problem.dictionary.entries
    candidates = {term.operand if isinstance(term, Imaginary) else term for _, term in entries}
    for name in sorted(term.name for term in stated.excluded - candidates):
        yield (
            f"exclude has no effect on {name}, since that is no candidate. It counts with "
            "model.operators or model.layers that reach the term."
        )
