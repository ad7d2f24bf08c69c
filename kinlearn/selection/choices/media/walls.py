"""The walls: their kind where it is not stated, and their place where data.domain does not give it."""

from collections.abc import Iterator

from kinlearn.likelihood.hypothesis import End
from kinlearn.likelihood.media.unknowns import Unknown
from kinlearn.selection.choices.media.rivals import (
    changed,
    is_new,
    makeup_of,
    offer,
    problem_of,
    rival,
    values_of,
)
from kinlearn.selection.estimate import Estimate
from kinlearn.selection.ranking import Ranking, Rival

_SIDES = ("left", "right")
# A wall beyond the data is first tried this many bins away, and one within it this share of a bin inside the last full one.
_BEYOND, _WITHIN = 1.5, 0.3


def _ends(base: Estimate, side: str, beyond: bool) -> Iterator[tuple[End, float]]:
    """Those worth a try, each with its place. Where the last bins are empty, a wall lies within the data."""
    problem, outward = problem_of(base), -1 if side == "left" else 1
    outline, stated = problem.outline, problem.settings.ends.get(side)
    reach = outline.reach(outward)
    if not reach or stated == "open" or makeup_of(base).left.kind == "periodic":
        return
    kinds = [stated] if stated else ["vacuum", "reflecting"]
    movable = [] if stated and outline.has_domain else kinds
    if reach.within:
        yield from (
            (End(kind, moved=True), reach.edge - outward * _WITHIN * outline.cell)
            for kind in movable
        )
    elif beyond:
        yield from (
            (End(kind, moved=True), reach.edge + outward * _BEYOND * outline.cell)
            for kind in movable
        )
    else:
        yield from ((End(kind), reach.edge) for kind in (kinds if stated else ["open", *kinds]))


def _choose(ranking: Ranking, base: Estimate, beyond: bool) -> None:
    """Both together first, since one wall alone can look worse than none."""
    places = {side: dict(_ends(base, side, beyond)) for side in _SIDES}

    def rivals(base: Estimate, sides: tuple[str, ...]) -> Iterator[Rival]:
        for end in (end for end in places[sides[0]] if end in places[sides[-1]]):
            if is_new(ranking, other := changed(base, **dict.fromkeys(sides, end))):
                yield rival(
                    other,
                    values_of(base) | {Unknown("wall", side): places[side][end] for side in sides},
                )

    for sides in _SIDES, _SIDES[:1], _SIDES[1:]:
        offer(ranking, rivals(ranking.best, sides), margin=0)


def at_the_ends(ranking: Ranking, base: Estimate) -> None:
    _choose(ranking, base, beyond=False)


def beyond_the_ends(ranking: Ranking, base: Estimate) -> None:
    _choose(ranking, base, beyond=True)
