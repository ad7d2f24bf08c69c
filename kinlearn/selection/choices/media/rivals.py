"""How a rival medium is made from the best one, and offered."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from kinlearn.grids.grid import Array
from kinlearn.likelihood.hypothesis import SLIGHT, Makeup
from kinlearn.likelihood.media.problem import MediumProblem
from kinlearn.likelihood.media.unknowns import Values
from kinlearn.selection.estimate import Estimate
from kinlearn.selection.ranking import Ranking, Rival


def problem_of(own: Estimate | Rival) -> MediumProblem:
    assert isinstance(own.problem, MediumProblem)
    return own.problem


def makeup_of(estimate: Estimate) -> Makeup:
    return problem_of(estimate).unknowns.makeup


def values_of(estimate: Estimate) -> Values:
    return problem_of(estimate).unknowns.values(estimate.refined.theta)


def changed(base: Estimate, **changes: Any) -> MediumProblem:
    return problem_of(base).under(
        base.hypothesis._replace(medium=makeup_of(base)._replace(**changes))
    )


def is_new(ranking: Ranking, problem: MediumProblem) -> bool:
    return not ranking.has_tried(problem.hypothesis)


def rival(problem: MediumProblem, values: Values) -> Rival:
    return Rival(problem.sized(values), [problem.unknowns.theta(values)])


def misfits(estimate: Estimate) -> bool:
    """Whether it leaves more than noise usually does."""
    evidence = estimate.refined.fit.model.evidence
    shares = np.sqrt(evidence.excess(estimate.squares) / evidence.energy)
    return bool(shares.max() > estimate.problem.excused_misfit)


def _towards(one: Rival, theta: Array) -> list[Array]:
    """A linearisation may overshoot, so the fit begins at the best of several points on the way. An interface stays, since
    it has no effect until its two sides differ."""
    moves = [not unknown.name.startswith("interface") for unknown in problem_of(one).unknowns.facts]
    start = one.starts[0]
    return [start + share * (theta - start) * moves for share in (0, 0.1, 0.5, 1)]


def offer(
    ranking: Ranking, rivals: Iterable[Rival], most: int = 1, margin: float = 2 * SLIGHT
) -> None:
    """Fit the `most` promising, if their linearisations come within the `margin` of the best score."""
    promises = []
    for one in list(rivals):
        if promise := ranking.promise(problem_of(one).roughened(one.starts[0]), one.starts[0]):
            promises.append((*promise, one))
    for score, theta, one in sorted(promises, key=lambda promise: promise[0])[:most]:
        if score < ranking.scores([ranking.best])[0] + margin:
            ranking.consider(Rival(one.problem, _towards(one, theta)))
