"""Tables of tracks, as trackpy, TrackMate and other trackers save them: a row for each particle in each frame."""

import re
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from kinlearn.data.names import FIELD_ROLES, VELOCITIES, rank, resolved, stem
from kinlearn.data.variables import ReadOptions, Variable, Variables, vector
from kinlearn.errors import require
from kinlearn.grids.grid import SPACE_AXES, Array

# The names of what tells particles apart, from the best. Beside a track's number, a plain `id` is that of a detection.
_IDENTITIES = tuple(
    re.compile(pattern, re.IGNORECASE)
    for pattern in (
        r"(track|trajectory|traj)[ _]?(id|index|number|no|n°)?",
        r"(particle|atom|p)[ _]?(id|index|number)|particle",
        r"ids?",
    )
)
_FRAME = re.compile(r"(frame|step|slice)s?[ _]?(id|index|number|no|n°)?", re.IGNORECASE)
_COUNTED = re.compile(r"frames?|pixels?|px", re.IGNORECASE)


def _label(name: str) -> str:
    """A table numbers the columns that share a name, as the frame does when it is also pandas' index."""
    return stem(re.sub(r"(?<=\w) #\d+$", "", name), True)[0]


def identity_in(names: Iterable[str], options: ReadOptions) -> str | None:
    labels = {name: _label(name) for name in names}
    if stated := options.names.get("id"):
        return resolved("data.names.id", stated, labels)
    found = (name for own in _IDENTITIES for name, label in labels.items() if own.fullmatch(label))
    return next(found, None)


def _column(role: str, names: Iterable[str], options: ReadOptions) -> str | None:
    labels = {name: _label(name) for name in names}
    if stated := options.names.get(role):
        return resolved(f"data.names.{role}", stated, labels)
    bare = {name: re.sub("(?i)^position_(?=t$)", "", label) for name, label in labels.items()}
    ranks = {name: rank(label, role) for name, label in bare.items()}
    found = [name for name, own in ranks.items() if own is not None]
    return min(found, key=lambda name: ranks[name] or 0, default=None)


def _frames(names: Iterable[str]) -> str | None:
    return next((name for name in names if _FRAME.fullmatch(_label(name))), None)


def are_tracks(names: list[str], options: ReadOptions) -> bool:
    """Whether these columns have tracks that are counted in frames. Any others are then measures of the spots, such as their
    brightness. With a plain `id`, they could be a field."""
    stated = options.fields or options.sensors or any(map(options.names.get, FIELD_ROLES))
    if options.particles is False or stated or not _column("x", names, options):
        return False
    identity = identity_in(names, options)
    timed = _frames(names) or "POSITION_T" in map(_label, names)
    if not identity or not timed:
        return False
    roles = ("t", *SPACE_AXES, *VELOCITIES, "w")
    known = {identity, _frames(names), *(_column(role, names, options) for role in roles)}
    return bool(
        options.particles
        or options.names.get("id")
        or not _IDENTITIES[-1].fullmatch(_label(identity))
        or known.issuperset(name for name in names if not name.startswith("#") and name != "type")
    )


def numbered(labels: Array) -> Array:
    """A number for each identity. A spot that belongs to no track gets one of its own."""
    import pandas as pd

    cells = pd.Series(labels)
    numbers = pd.factorize(cells.mask(cells.isin([-1, "-1", "None", "none", ""])))[0]
    return np.where(numbers < 0, -1 - np.arange(len(numbers)), numbers)


def _times(variables: Variables, options: ReadOptions) -> Variable:
    """A tracker that was not told the time between frames gives their numbers as times."""
    frames, clock = _frames(variables), _column("t", variables, options)
    if clock and not (options.dt and frames):
        own = variables[clock]
        unit = own.unit or stem(clock, True)[1]
        counted = _COUNTED.fullmatch(unit or "") or clock == frames
        if not counted and (
            unit or not frames or not np.array_equal(own.values, variables[frames].values)
        ):
            return Variable(vector("t", clock, own), unit=unit)
    name = frames or str(clock)
    require(
        options.dt,
        f"The column {name} counts frames. Give the time from one to the next as data.dt=NUMBER.",
    )
    return Variable(vector("t", name, variables[name]) * (options.dt or 0))


def as_list(variables: Variables, options: ReadOptions) -> tuple[Variables, ReadOptions]:
    """The columns of tracks under the names of their roles, and the options that read those. A spot that lacks a
    coordinate is a gap in its track."""
    identity = str(identity_in(variables, options))
    found = {"t": _times(variables, options), "id": Variable(numbered(variables[identity].values))}
    for role in (*SPACE_AXES, *VELOCITIES, *["w"] * bool(options.names.get("w"))):
        if name := _column(role, variables, options):
            own = variables[name]
            values = vector(role, name, own, gaps=True)
            flat = role == "z" and not np.nanmax(values) > np.nanmin(values)
            if not flat:  # TrackMate has z in a plane too
                found[role] = Variable(values, unit=own.unit or stem(name, True)[1])
    axes = [axis for axis in SPACE_AXES if axis in found]
    if axes[1:] and not options.names.get("v"):  # beside two axes, one velocity is a speed
        found.pop("v", None)
    lost = np.isnan([found[axis].values for axis in axes]).any(axis=0)
    for axis in axes:
        found[axis] = Variable(np.where(lost, np.nan, found[axis].values), unit=found[axis].unit)
    found |= {name: variables[name] for name in options.given or () if name in variables}
    return found, replace(options, names={}, dt=None, particles=True)
