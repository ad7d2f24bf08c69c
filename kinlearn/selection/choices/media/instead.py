"""A medium in the place of plain transport, for a tally that was converted to plain arrays."""

from kinlearn.equations.medium import LAW
from kinlearn.likelihood.hypothesis import Hypothesis, Makeup
from kinlearn.likelihood.kinds.choice import presumed
from kinlearn.selection.choices.media.rivals import makeup_of, values_of
from kinlearn.selection.choices.wider import Problems
from kinlearn.selection.estimate import Estimate
from kinlearn.selection.ranking import Ranking, Rival


def _is_wider(found: Estimate) -> bool:
    """Whether it has anything that plain transport lacks."""
    makeup = makeup_of(found)
    forward = any(value and one.name.startswith(LAW[0]) for one, value in values_of(found).items())
    walled = {makeup.left.kind, makeup.right.kind} - {"open", "periodic"}
    return bool(forward or walled or makeup.layers > 1 or makeup.source)


def wider_transport(ranking: Ranking, problems: Problems) -> None:
    """A fit of the density from an isotropic start stays, if it is good and the medium has no more."""
    best = ranking.best
    if best.hypothesis.medium or not presumed(best.problem.datasets).binned:
        return
    problem = problems(Hypothesis(medium=Makeup()))
    found = ranking.fitted(Rival(problem)) if problem else None
    plain = (
        best.hypothesis.physics and best.hypothesis.start.moments == 1 and not best.adequacy.poor
    )
    if found and not found.adequacy.poor and (_is_wider(found) or not plain):
        ranking.take(found)
