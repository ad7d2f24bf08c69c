"""Finer pieces for the coefficients that depend on x."""

from kinlearn.selection.profiles import finer
from kinlearn.selection.ranking import Ranking, Rival


def finer_pieces(ranking: Ranking) -> None:
    best = ranking.best
    if best.problem.dictionary.varying and (
        pieces := finer(best.problem, best.refined.fit, best.refined.theta)
    ):
        problem, start = pieces
        ranking.consider(Rival(problem, [start], problem.dictionary.support(start)))
