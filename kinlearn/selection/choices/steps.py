"""Whether the data's solver took one long step from each snapshot to the next.

The error of such steps mimics small terms, and shifts the true ones. It follows from the equation, so the weak form
takes it for a known force, and the terms are chosen anew.
"""

from contextlib import suppress

import numpy as np

from kinlearn.errors import FitError
from kinlearn.grids.grid import evenly_spaced
from kinlearn.likelihood.evidence import HARMLESS
from kinlearn.likelihood.problem import Problem
from kinlearn.likelihood.step_force import StepForce
from kinlearn.selection.adequacy import MATTERS
from kinlearn.selection.estimate import Estimate
from kinlearn.selection.ranking import Ranking, Rival
from kinlearn.selection.stencil_odds import same_terms, scores_of

# An error of this many times the misfit, the small terms and the least that the noise lets show, is not there.
_GLARING = 100


def _applies(found: Estimate) -> bool:
    """To a nonlinear equation of first order in time, for fields on a periodic grid. Linear terms are stepped exactly."""
    problem = found.problem
    plain = problem.kind.complete and problem.kind.solver_made and not problem.dictionary.second
    spectral = all(
        data.grid.axes and data.grid.periodic and not data.grid.kinetic and evenly_spaced(data.t)
        for data in problem.datasets
    )
    nonlinear = not all(term.linear for term in found.terms)
    return (
        plain
        and spectral
        and nonlinear
        and problem.settings.tolerance is None
        and not problem.dictionary.varying
    )


def _could_matter(found: Estimate, share: float) -> bool:
    """Whether an error of this share of the change could move a coefficient, or be a term or the misfit."""
    fit = found.refined.fit
    evidence, slight = fit.model.evidence, [own for own in fit.shares if own < share]
    misfit = np.sqrt(evidence.excess(fit.squares) / fit.change).max()
    unseen = np.sqrt(evidence.threshold(fit.squares) / fit.change).max()
    matters = share > HARMLESS and (share > min(MATTERS, misfit or MATTERS) or slight)
    return bool(matters and share < _GLARING * max(misfit, unseen, *slight))


def _stepped(found: Estimate) -> Problem | None:
    """The problem with that force, if it could matter."""
    problem = found.problem.under(found.hypothesis._replace(stepped=True))
    equation = problem.dictionary.equation(found.refined.theta, problem.datasets[0].grid.x)
    with suppress(FitError):  # if one step blows up, no solver took such steps
        records = [StepForce(observed, equation) for observed in problem.observed]
        if _could_matter(found, max(record.share() for record in records)):
            for observed, record in zip(problem.observed, records, strict=True):
                observed.force = record.at_snapshots()
            return problem
    return None


def long_steps(ranking: Ranking) -> None:
    best = ranking.best
    if best.problem.scheme != "weak" or not _applies(best) or not (problem := _stepped(best)):
        return
    with best.problem.trying("a solver's long steps"):
        fits = [same_terms(one, best.refined)[0] for one in (best.problem, problem)]
        exact, stepped = scores_of(fits)
        if stepped < exact:
            ranking.consider(Rival(problem))
