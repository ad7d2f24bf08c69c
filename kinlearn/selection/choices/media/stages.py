"""The order of the choices. One that is wrong can hide another, so whenever one is taken, the search goes back to the first.

What is flexible comes late, because it could mimic a part of anything: a free profile for the start most of all.
"""

from collections.abc import Callable

from kinlearn.equations.medium import LAW
from kinlearn.selection.choices.media import emission, layers, walls
from kinlearn.selection.choices.media.rivals import changed, makeup_of, problem_of, rival, values_of
from kinlearn.selection.estimate import Estimate
from kinlearn.selection.ranking import Ranking

_MOST_ROUNDS = 12
# A rival whose score is this much worse than the best is ruled out, and is not kept.
_RULED_OUT = 1.0


def _next_moment(ranking: Ranking, base: Estimate) -> None:
    """A moment of the scattering law becomes a candidate once the data has shown the one before."""
    law, problem = makeup_of(base).law, problem_of(base)
    shown = any(
        value and one.name.startswith(LAW[law - 1]) for one, value in values_of(base).items()
    )
    possible = (
        law < len(LAW) and problem.outline.geometry != "cylinder" and not problem.stated.medium
    )
    if (
        shown
        and possible
        and (found := ranking.fitted(rival(changed(base, law=law + 1), values_of(base))))
    ):
        ranking.update(base, found)


_STAGES = (
    (emission.timing, walls.at_the_ends, emission.shape, emission.burst),
    (layers.one_more,),
    (_next_moment,),
    (layers.one_more_with_other_walls,),
    (walls.beyond_the_ends,),
    (emission.further_source,),
    (emission.profile,),
    (layers.one_fewer, emission.no_further_source),
)


def _changes(ranking: Ranking, choices: tuple[Callable[[Ranking, Estimate], None], ...]) -> bool:
    before = ranking.best.hypothesis
    for choose in choices:
        choose(ranking, ranking.best)
        ranking.keep(_RULED_OUT)
        ranking.renew()
    return ranking.best.hypothesis != before


def makeup(ranking: Ranking) -> None:
    for _ in range(_MOST_ROUNDS if ranking.best.hypothesis.medium else 0):
        if not any(_changes(ranking, choices) for choices in _STAGES):
            break
