"""What is not stated of the set-up: the geometry, the ends, and the sensors' offsets."""

from dataclasses import replace

from kinlearn.equations.geometry import GEOMETRIES
from kinlearn.selection.choices.wider import Problems
from kinlearn.selection.ranking import Ranking, Rival


def ends_and_offsets(ranking: Ranking) -> None:
    """Each in turn, beside those that have been taken."""
    first = ranking.best
    for change in first.problem.kind.setups(first.problem, first.refined.theta):
        best = ranking.best
        hypothesis = best.hypothesis.changed(change)
        if rival := ranking.screened(best.problem.under(hypothesis), best.refined.theta, best):
            ranking.consider(rival)


def geometry(ranking: Ranking, problems: Problems) -> None:
    for name in GEOMETRIES:
        hypothesis = ranking.best.hypothesis.wide._replace(geometry=name)
        if name != ranking.first.problem.hypothesis.geometry and (problem := problems(hypothesis)):
            ranking.consider(Rival(problem))
    if others := ranking.compared():
        ranking.update(ranking.best, replace(ranking.best, geometries=others))


def higher_derivatives(ranking: Ranking, problems: Problems) -> None:
    """Where the search began with no more than two."""
    best = ranking.best
    if best.adequacy.poor and (problem := problems(best.hypothesis.wide._replace(higher=True))):
        ranking.consider(Rival(problem))
