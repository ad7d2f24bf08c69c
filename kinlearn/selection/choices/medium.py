"""The choices for transport through a medium: its source, its walls, its layers and its law of scattering.

Each is offered in turn, and all again while any is taken, since one that is wrong can hide another. A free profile for the
start comes last, because it could mimic a part of any of them.
"""

from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np

from kinlearn.equations.medium import LAW, MOST_LAYERS, Constant
from kinlearn.grids.grid import Array
from kinlearn.likelihood.hypothesis import SLIGHT, End, Makeup
from kinlearn.likelihood.media.guesses import shape_values
from kinlearn.likelihood.media.problem import MediumProblem
from kinlearn.likelihood.media.unknowns import Unknown, Values
from kinlearn.selection.estimate import Estimate
from kinlearn.selection.ranking import Ranking, Rival

_MOST_ROUNDS = 12
# A rival whose score is this much worse than the best is ruled out, and is not kept.
_RULED_OUT = 1.0
# An interface is tried at this many places.
_PLACES = 7
# Particles reach an end if the density there rises to this share of its peak.
_REACHED = 1e-4
# A burst is tried for this many durations, from this share of a bin in time.
_DURATIONS, _BRIEF = 8, 0.3
# A further source is first tried with this share of the particles.
_FAINT = 0.01
_SIMPLE = ("box", "point", "gaussian")


def _problem(own: Estimate | Rival) -> MediumProblem:
    assert isinstance(own.problem, MediumProblem)
    return own.problem


def _makeup(estimate: Estimate) -> Makeup:
    assert estimate.hypothesis.medium
    return estimate.hypothesis.medium


def _values(estimate: Estimate) -> Values:
    return _problem(estimate).unknowns.values(estimate.refined.theta)


def _under(base: Estimate, **changes: Any) -> MediumProblem:
    return _problem(base).under(base.hypothesis._replace(medium=_makeup(base)._replace(**changes)))


def _rival(problem: MediumProblem, values: Values) -> Rival:
    return Rival(problem.sized(values), [problem.unknowns.theta(values)])


def _misfits(estimate: Estimate) -> bool:
    """Whether it leaves more than noise usually does."""
    fit = estimate.refined.fit
    excess = fit.model.evidence.excess(estimate.squares) / fit.model.evidence.energy
    return bool(np.sqrt(excess).max() > estimate.problem.excused_misfit)


def _offer(
    ranking: Ranking,
    rivals: list[Rival],
    most: int = 1,
    margin: float = 2 * SLIGHT,
    again: bool = False,
) -> None:
    """Fit the `most` promising, if their linearisations come within the `margin` of the best score."""
    rivals = [one for one in rivals if again or not ranking.has_tried(one.problem.hypothesis)]
    promises = [
        (ranking.promise(_problem(one).roughened(one.starts[0]), one.starts[0]), one)
        for one in rivals
    ]
    ranked = sorted(
        ((*promise, one) for promise, one in promises if promise), key=lambda own: own[0]
    )
    for score, theta, one in ranked[:most]:
        if score < ranking.scores([ranking.best])[0] + margin:
            ranking.consider(Rival(one.problem, _towards(one, theta)))


def _towards(rival: Rival, theta: Array) -> list[Array]:
    """A linearisation may overshoot, so the fit begins at the best of several points on the way. An interface stays,
    since it has no effect until its two sides differ."""
    moves = [not one.name.startswith("interface") for one in _problem(rival).unknowns.facts]
    return [rival.starts[0] + share * (theta - rival.starts[0]) * moves for share in (1, 0.5, 0.1)]


def _with_shape(base: Estimate, scan: bool = False, **changes: Any) -> Rival:
    """With another start or source, which keeps the place and the width of the base's if it has those."""
    problem, old = _under(base, **changes), _values(base)
    if scan and not _makeup(base).layers > 1:
        walls = {one: value for one, value in old.items() if one.role == "wall"}
        return _rival(problem, problem.scan.first(walls))
    values = {
        **old,
        **shape_values("start", problem.unknowns),
        **shape_values("source", problem.unknowns),
    }
    kept = {
        Unknown(role, one.name): value
        for one, value in old.items()
        for role in ("start", "source")
        if one.role in ("start", "source") and one.name in ("centre", "width", "duration", "delay")
    }
    values |= {} if "hollow" in changes else kept
    return _rival(problem, problem.scan.best([values]))


def _is_open(base: Estimate) -> bool:
    """Whether the one start or source is a simple shape that was not stated."""
    makeup = _makeup(base)
    return not _problem(base).stated.emits and (makeup.start or makeup.source) in _SIMPLE


def _timing(ranking: Ranking, base: Estimate) -> None:
    """A pulse, or a steady source."""
    if not (_is_open(base) and _misfits(base)):
        return
    shape = _makeup(base).start or _makeup(base).source
    for start, source in ("", shape), *[(shape, "")] * (not _problem(base).stated.starts):
        changes: dict[str, Any] = {"start": start, "source": source, "burst": False}
        if not ranking.has_tried(_under(base, **changes).hypothesis):
            _offer(ranking, [_with_shape(base, scan=True, **changes)])


def _burst(ranking: Ranking, base: Estimate) -> None:
    """A source that is on for a while."""
    changes: dict[str, Any] = {
        "start": "",
        "source": _makeup(base).start or _makeup(base).source,
        "burst": True,
    }
    if not _is_open(base) or ranking.has_tried(_under(base, **changes).hypothesis):
        return
    rival = _with_shape(base, **changes)
    problem = _problem(rival)
    durations = np.geomspace(
        _BRIEF * problem.outline.step, 0.95 * problem.outline.duration, _DURATIONS
    )
    values = problem.scan.along(
        problem.unknowns.values(rival.starts[0]), Unknown("source", "duration"), durations.tolist()
    )
    _offer(ranking, [_rival(problem, values)])


def _further_source(ranking: Ranking, base: Estimate) -> None:
    """Beside a start. It begins faint."""
    problem = _problem(base)
    if _makeup(base).source or problem.stated.sources or not _misfits(base):
        return
    rivals = []
    for other in (_under(base, source=shape) for shape in ("even", "box")):
        values, faint = shape_values("source", other.unknowns), _FAINT / problem.outline.duration
        faint /= problem.realised(base.refined.theta)[0].speeds[0] ** problem.outline.seen.bins.flux
        values |= {
            one: faint * value for one, value in values.items() if one.name.startswith("amount")
        }
        rivals.append(_rival(other, {**values, **_values(base)}))
    _offer(ranking, rivals)


def _shape(ranking: Ranking, base: Estimate) -> None:
    makeup, outline = _makeup(base), _problem(base).outline
    role = "source" if makeup.source else "start"
    if getattr(makeup, role) not in _SIMPLE:
        return
    narrow = abs(_values(base).get(Unknown(role, "width"), 0)) < outline.cell
    shapes = ["box", "gaussian", *["point"] * narrow]
    for shape in shapes:
        if not ranking.has_tried(_under(base, **{role: shape}).hypothesis):
            _offer(ranking, [_with_shape(base, **{role: shape})])
    if (
        outline.power
        and _misfits(base)
        and not ranking.has_tried(_under(base, hollow=True).hypothesis)
    ):
        _offer(ranking, [_with_shape(base, scan=True, hollow=True)])


def _ends(base: Estimate, side: str) -> Iterator[tuple[End, float]]:
    """Those worth a try, each with its place. A wall may lie beyond the bins, or within them where the last are empty."""
    problem, outward = _problem(base), -1 if side == "left" else 1
    outline, stated = problem.outline, problem.settings.ends.get(side)
    bins, end = outline.seen.bins.x, outline.seen.extent[outward > 0]
    profile = outline.density.max(axis=(0, 1))[::outward]
    last = int(np.flatnonzero(profile)[-1])
    centre = outline.power and side == "left" and end <= 0
    if centre or stated in ("open", "periodic") or _makeup(base).left.kind == "periodic":
        return
    if profile[last] < _REACHED * profile.max():
        return
    edge = float((bins.upper if outward > 0 else bins.lower[::-1])[last])
    within = last + 1 < len(profile)
    for kind in [stated] if stated else ["open", "vacuum", "reflecting"]:
        if not within:
            yield End(kind), end
        if kind != "open" and not (stated and outline.seen.data.domain):
            yield End(kind, moved=True), edge + outward * outline.cell * (-0.3 if within else 1.5)


def _walls(ranking: Ranking, base: Estimate) -> None:
    """Both together first, since one wall alone can look worse than none."""
    left, right = (dict(_ends(base, side)) for side in ("left", "right"))

    def rival(base: Estimate, **ends: End) -> Rival:
        places = {
            Unknown("wall", side): (left if side == "left" else right)[end]
            for side, end in ends.items()
        }
        return _rival(_under(base, **ends), {**_values(base), **places})

    _offer(
        ranking,
        [rival(base, left=end, right=end) for end in left if end in right],
        most=2,
        margin=0,
    )
    for side, ends in ("left", left), ("right", right):
        best = ranking.best
        _offer(ranking, [rival(best, **{side: end}) for end in ends], most=2, margin=0)


def _split(values: Mapping[Unknown, float], interfaces: list[float], place: float) -> Values:
    """The same medium, with one more interface."""
    layer, found = int(np.searchsorted(interfaces, place)), Values()
    for unknown, value in values.items():
        if unknown.role != "medium" or unknown.name.startswith("speed"):
            found[unknown] = value
        elif (constant := Constant.named(unknown.name)).kind != "interface":
            (old,) = constant.layers or (0,)
            for new in {old + (old > layer), old + (old >= layer)}:
                found[Unknown("medium", constant._replace(layers=(new,)).name)] = value
    for index, x in enumerate(sorted([*interfaces, place])):
        found[Unknown("medium", Constant("interface", (), (index, index + 1)).name)] = x
    return found


def _layers(ranking: Ranking, base: Estimate) -> None:
    """One more interface. It is tried where the particles are, with more weight on where they are few."""
    problem, layers = _problem(base), _makeup(base).layers
    if layers == MOST_LAYERS or problem.stated.medium:
        return
    x, weights = (
        problem.outline.seen.bins.x.centres,
        np.sqrt(problem.outline.amounts.sum(axis=(0, 1))),
    )
    places = np.interp(
        (np.arange(_PLACES) + 0.5) / _PLACES, (np.cumsum(weights) - weights / 2) / weights.sum(), x
    )
    interfaces, wider = (
        problem.realised(base.refined.theta)[0].interfaces.tolist(),
        _under(base, layers=layers + 1),
    )
    _offer(
        ranking,
        [_rival(wider, _split(_values(base), interfaces, place)) for place in places.tolist()],
    )


def _merged(values: Mapping[Unknown, float], layers: int, dropped: int) -> Values:
    """Without one layer. The one before it takes its place, or else the one after it."""
    found, interface = Values(), max(dropped - 1, 0)
    for unknown, value in values.items():
        if unknown.role != "medium" or unknown.name.startswith("speed"):
            found[unknown] = value
            continue
        constant = Constant.named(unknown.name)
        gone = interface if constant.kind == "interface" else dropped
        if constant.layers[0] != gone:
            own = tuple(layer - (constant.layers[0] > gone) for layer in constant.layers)
            found[Unknown("medium", constant._replace(layers=own * (layers > 2)).name)] = value
    return found


def _simpler(ranking: Ranking, base: Estimate) -> None:
    """Without a layer or a further source. Those may have stood in for what was found later."""
    makeup, values = _makeup(base), _values(base)
    if makeup.layers > 1:
        fewer = _under(base, layers=makeup.layers - 1)
        _offer(
            ranking,
            [_rival(fewer, _merged(values, makeup.layers, n)) for n in range(makeup.layers)],
            again=True,
        )
    if makeup.source and (makeup.start or _problem(base).stated.emits):
        _offer(ranking, [_rival(_under(base, source=""), values)], again=True)


def _law(ranking: Ranking, base: Estimate) -> None:
    """The next moment becomes a candidate once the data has shown the last."""
    law, problem = _makeup(base).law, _problem(base)
    shown = any(value and one.name.startswith(LAW[law - 1]) for one, value in _values(base).items())
    if (
        shown
        and law < len(LAW)
        and problem.outline.geometry != "cylinder"
        and not problem.stated.medium
    ):
        if found := ranking.fitted(_rival(_under(base, law=law + 1), _values(base))):
            ranking.update(base, found)


def _profile(ranking: Ranking, base: Estimate) -> None:
    for shape in ("rough", "fine") if _makeup(base).start not in ("", "measured") else ():
        if not ranking.has_tried(_under(base, start=shape).hypothesis) and (
            shape == "rough" or _misfits(ranking.best)
        ):
            _offer(ranking, [_with_shape(base, start=shape)])


def _round(ranking: Ranking, *choices: Callable[[Ranking, Estimate], None]) -> bool:
    """Whether any choice was taken."""
    before = ranking.best.hypothesis
    for choose in choices:
        choose(ranking, ranking.best)
        ranking.keep(_RULED_OUT)
        ranking.renew()
    return ranking.best.hypothesis != before


def makeup(ranking: Ranking) -> None:
    if not ranking.best.hypothesis.medium:
        return
    stages = (
        (_timing, _burst, _walls, _shape, _law),
        (_layers,),
        (_further_source,),
        (_profile,),
        (_simpler,),
    )
    for _ in range(_MOST_ROUNDS):
        if not any(_round(ranking, *choices) for choices in stages):
            break
