"""The start or the source, where it is not stated: when it emits, and its shape."""

import numpy as np

from kinlearn.likelihood.media.guesses import faint_source, shape_values
from kinlearn.likelihood.media.problem import MediumProblem
from kinlearn.likelihood.media.unknowns import Unknown
from kinlearn.selection.choices.media.rivals import (
    changed,
    is_new,
    makeup_of,
    misfits,
    offer,
    problem_of,
    rival,
    values_of,
)
from kinlearn.selection.estimate import Estimate
from kinlearn.selection.ranking import Ranking, Rival

_SIMPLE = ("box", "point", "gaussian")
# A burst is tried for this many durations, from this share of a bin in time.
_DURATIONS, _BRIEF = 8, 0.3


def _simple_shape(base: Estimate) -> str:
    """That of the one start or source, if it was not stated."""
    shape = makeup_of(base).start or makeup_of(base).source
    return shape if shape in _SIMPLE and not problem_of(base).stated.emits else ""


def _in_same_medium(base: Estimate, problem: MediumProblem) -> Rival:
    """The shape keeps the place, the width and the timing of the base's, as far as it has those."""
    old = values_of(base)
    values = {
        **old,
        **shape_values("start", problem.unknowns),
        **shape_values("source", problem.unknowns),
    }
    if problem.unknowns.makeup.hollow == makeup_of(base).hollow:
        kept = {one.name: value for one, value in old.items() if one.role in ("start", "source")}
        for name in kept.keys() & {"centre", "width", "duration", "delay"}:
            values |= {Unknown(role, name): kept[name] for role in ("start", "source")}
    return rival(problem, problem.scan.best([values]))


def _afresh(base: Estimate, problem: MediumProblem) -> Rival:
    """For a change so large that the base's medium says nothing."""
    if makeup_of(base).layers > 1:
        return _in_same_medium(base, problem)
    walls = {one: value for one, value in values_of(base).items() if one.role == "wall"}
    return rival(problem, problem.scan.first(walls))


def timing(ranking: Ranking, base: Estimate) -> None:
    """A pulse, or a steady source."""
    if (shape := _simple_shape(base)) and misfits(base):
        others = [changed(base, start="", source=shape, burst=False)]
        if not problem_of(base).stated.starts:
            others.append(changed(base, start=shape, source="", burst=False))
        offer(ranking, (_afresh(base, other) for other in others if is_new(ranking, other)))


def burst(ranking: Ranking, base: Estimate) -> None:
    """A source that is on for a while."""
    shape = _simple_shape(base)
    if not (shape and is_new(ranking, other := changed(base, start="", source=shape, burst=True))):
        return
    values = other.unknowns.values(_in_same_medium(base, other).starts[0])
    durations = np.geomspace(_BRIEF * other.outline.step, 0.95 * other.outline.duration, _DURATIONS)
    values = other.scan.along(values, Unknown("source", "duration"), durations.tolist())
    offer(ranking, [rival(other, values)], margin=0)


def shape(ranking: Ranking, base: Estimate) -> None:
    makeup, outline = makeup_of(base), problem_of(base).outline
    role = "source" if makeup.source else "start"
    if getattr(makeup, role) not in _SIMPLE:
        return
    narrow = abs(values_of(base).get(Unknown(role, "width"), 0)) < outline.cell
    others = (changed(base, **{role: name}) for name in _SIMPLE if narrow or name != "point")
    made = _afresh if misfits(base) else _in_same_medium
    offer(ranking, (made(base, other) for other in others if is_new(ranking, other)), most=2)
    if outline.power and misfits(base) and is_new(ranking, hollow := changed(base, hollow=True)):
        offer(ranking, [_afresh(base, hollow)])


def further_source(ranking: Ranking, base: Estimate) -> None:
    """Beside a start."""
    problem = problem_of(base)
    if makeup_of(base).source or problem.stated.sources or not misfits(base):
        return
    speed = float(problem.realised(base.refined.theta)[0].speeds[0])
    others = (
        other for name in ("even", "box") if is_new(ranking, other := changed(base, source=name))
    )
    offer(
        ranking,
        (
            rival(other, {**faint_source(other.unknowns, speed), **values_of(base)})
            for other in others
        ),
    )


def no_further_source(ranking: Ranking, base: Estimate) -> None:
    """It may have stood in for what was found later."""
    makeup = makeup_of(base)
    if makeup.source and (makeup.start or problem_of(base).stated.emits):
        offer(ranking, [rival(changed(base, source=""), values_of(base))], margin=0)


def profile(ranking: Ranking, base: Estimate) -> None:
    """A spline for the start."""
    for name in ("rough", "fine") if makeup_of(base).start not in ("", "measured") else ():
        if is_new(ranking, other := changed(base, start=name)) and (
            name == "rough" or misfits(ranking.best)
        ):
            offer(ranking, [_in_same_medium(base, other)])
