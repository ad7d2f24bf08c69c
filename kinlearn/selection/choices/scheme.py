"""Output error, where the weak form cannot follow the data."""

from kinlearn.grids.grid import Array
from kinlearn.likelihood.evidence import HARMLESS
from kinlearn.likelihood.experiment import LAYER
from kinlearn.likelihood.problem import Problem
from kinlearn.selection.choices.wider import Problems
from kinlearn.selection.discretisation import scheme_tolerance
from kinlearn.selection.estimate import Estimate
from kinlearn.selection.ranking import Ranking, Rival
from kinlearn.selection.subsets import SubsetFit

# The weak form's quadrature fails from this relative error.
_FAILING = 1e-2
# A term that alone explains less than this share of the change may be making up for the quadrature.
_SLIGHT = 0.05


def _quadrature_fails(problem: Problem, fit: SubsetFit) -> bool:
    """Whether the weak form cannot follow the data in time. In an initial layer its own estimate of that
    is too low, so a steep layer counts, and so does a mild one where the fit shows a fault."""
    layer = max(observed.initial_layer for observed in problem.observed)
    faulty = fit.misfits.max() > HARMLESS or layer > LAYER**2
    if any(observed.data.noisy for observed in problem.observed):
        faulty |= fit.shares.min(initial=1) < _SLIGHT
    return bool(fit.model.objective.truncation > _FAILING or (layer > LAYER and faulty))


def output_error(ranking: Ranking) -> None:
    problem = ranking.first.problem
    if problem.settings.scheme != "auto" or problem.scheme != "weak" or not problem.observed:
        return
    gaps = problem.filling_matters
    # With splines, a column for each of their weights takes minutes, which only a gap is worth.
    too_fast = not problem.dictionary.varying and _quadrature_fails(
        problem, ranking.best.refined.fit
    )
    if not (gaps or too_fast) or not problem.can_follow:
        return
    cause = "has gaps that are too wide" if gaps else "changes too fast between snapshots"
    found = ranking.fitted(
        Rival(problem.with_scheme("trajectory", f"the data {cause} for the weak form"))
    )
    if found and found.status.converged:
        ranking.add(found, preferred=gaps)


def _starts(best: Estimate, rival: Problem) -> list[Array]:
    """The weak form's terms, and all the linear ones. Only near its optimum does a linearisation show what the small
    ones bring."""
    dictionary, x = best.problem.dictionary, rival.datasets[0].grid.x
    every = best.refined.fit.model.fit(dictionary.parts(dictionary.where(lambda term: term.modal)))
    equations = (dictionary.equation(theta, x) for theta in (best.refined.theta, every.theta))
    return [rival.dictionary.theta(equation, x) for equation in equations]


def mode_by_mode(ranking: Ranking, problems: Problems) -> None:
    """A linear equation on a periodic grid can be stepped exactly, where the weak form's quadrature would hide small
    terms."""
    best = ranking.best
    problem, dictionary = best.problem, best.problem.dictionary
    plain = problem.settings.scheme == "auto" and problem.scheme == "weak"
    if not (plain and all(data.grid.periodic for data in problem.datasets)):
        return
    linear = all(term.modal for term in best.terms) and not (
        dictionary.second or dictionary.varying
    )
    if linear and (scheme_tolerance(best.refined.fit) > HARMLESS or best.refined.numerical):
        rival = problems(best.hypothesis.wide._replace(linear=True))
        found = rival and ranking.fitted(Rival(rival, _starts(best, rival)))
        if found and found.status.converged and not found.adequacy.poor:
            ranking.add(found, preferred=True)
