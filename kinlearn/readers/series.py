"""Snapshots that are stored one by one, in numbered groups, arrays, cells or files, stacked along time."""

import re
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from kinlearn.data import units
from kinlearn.data.names import (
    FIELD_ROLES,
    SPACINGS,
    VELOCITIES,
    listed,
    rank,
    roles_of,
)
from kinlearn.data.variables import (
    Contents,
    ReadOptions,
    Stored,
    Variable,
    Variables,
    numbers,
    sizes,
)
from kinlearn.errors import require
from kinlearn.grids.grid import SPACE_AXES, Array
from kinlearn.readers.roles import label_of
from kinlearn.readers.rows import on_cells
from kinlearn.readers.times.arrays import in_seconds

NUMBER = re.compile(r"\d+(?:\.\d+)?(?:[eE][-+]?\d+)?")
# For each number in a name, the variable.
Members = dict[float, str]

_COORDINATES = (*SPACE_AXES, *VELOCITIES, "w", "x_g", *SPACINGS)


def natural(name: str) -> list[object]:
    """A key that sorts u_2 before u_10."""
    words, found = NUMBER.split(name), NUMBER.findall(name)
    return [part for pair in zip(words, [*map(float, found), -1.0], strict=True) for part in pair]


def families(variables: Variables) -> dict[tuple[str, str], Members]:
    """The variables whose names differ in one number, by what stands before and after it."""
    found: dict[tuple[str, str], Members] = defaultdict(dict)
    for name in variables:
        for match in NUMBER.finditer(name):
            found[name[: match.start()], name[match.end() :]][float(match[0])] = name
    return {
        key: dict(sorted(members.items())) for key, members in found.items() if len(members) > 1
    }


def joined_name(before: str, after: str) -> str:
    """`step_3/u` gives `u`, and so do `u_3`, `u/3` and `u{3}`."""
    own = re.sub(r"(?:[_ /{(-]+(?:t|time)?[=_]?|(?<=\W)t=?|=)$", "", before)
    return after.lstrip(")}/._ ") or own or "u"


def _role(name: str, variable: Variable, options: ReadOptions) -> str | None:
    if variable.aside:
        return None
    label = label_of(name, variable)
    stated = [role for role, own in options.names.items() if own in (name, label)]
    found = [
        role
        for role in roles_of(label)
        if role in FIELD_ROLES or role == "t" or len(sizes(variable)) < 2 or role == "x"
    ]
    role = next(iter(stated or found), None)
    return None if role == "t" and not stated and not variable.is_scalar and label == "T" else role


def space_dimensions(variables: Variables, options: ReadOptions) -> int:
    """How many axes a snapshot can have."""
    if options.letters:
        return len(set(options.letters) - set("tb"))
    roles = {_role(name, one, options) for name, one in variables.items() if sizes(one)}
    return max(len(roles & set(SPACE_AXES)), 1) + bool(roles & set(VELOCITIES))


def has_instant(variables: Variables, options: ReadOptions) -> bool:
    """Whether a snapshot states its own time."""
    return any(
        _role(name, one, options) == "t" and one.kind != "?" for name, one in variables.items()
    )


def lacks_time(variables: Variables, options: ReadOptions) -> bool:
    """Whether they are one snapshot."""
    timed = any(
        _role(name, one, options) == "t" and len(sizes(one)) == 1 for name, one in variables.items()
    )
    most = max((len(sizes(one)) for one in variables.values()), default=0)
    return not timed and most <= space_dimensions(variables, options)


def _stacked(members: Sequence[Variable], names: Sequence[str]) -> Array:
    return np.stack(
        [numbers(name, one, gaps=True).squeeze() for name, one in zip(names, members, strict=True)]
    )


def _series(members: Sequence[Variable], names: Sequence[str], index: Any = None) -> Array:
    """All of them, or a part. A snapshot that is read for a part is not kept."""
    if index is None:
        return _stacked(members, names)
    first, *rest = index

    def part(n: int) -> Array:
        one = members[n]
        values = one.source.part((slice(None),) * len(one.shape))
        return numbers(names[n], replace(one, source=values), gaps=True).squeeze()[*rest]

    places = range(len(members))[first]
    return part(places) if isinstance(places, int) else np.stack(list(map(part, places)))


def _instants(members: Sequence[Variable], names: Sequence[str]) -> Array:
    """In the first one's unit, and since its date."""
    import cftime

    found, unit = (
        _stacked(members, names).astype(float),
        next(filter(None, (one.unit for one in members)), None),
    )
    calendar = str(members[0].attributes.get("calendar", "standard"))
    for index, one in enumerate(members):
        dated = all(" since " in (text or "") for text in (unit, one.unit))
        if not dated:
            found[index] *= units.factor(one.unit or "", unit or "") if found[index] else 1
            require(
                np.isfinite(found[index]),
                f"{names[0]} is in {unit}, and {names[index]} in {one.unit}.",
            )
        elif one.unit != unit:
            date = cftime.num2date(found[index], str(one.unit), calendar)
            found[index] = cftime.date2num(date, str(unit), calendar)
    return found


def _shared(members: Sequence[Variable], names: Sequence[str]) -> Array:
    first = numbers(names[0], members[0])
    for name, one in zip(names, members, strict=True):
        require(
            np.allclose(numbers(name, one), first, 0, 1e-6 * np.abs(first).max()),
            f"{name} differs from {names[0]}. All snapshots have to be on one grid.",
        )
    return first


def _joined(
    variables: Variables, names: list[str], role: str | None, options: ReadOptions
) -> Variable:
    members = [variables[name] for name in names]
    first, shape = members[0], [size for size in members[0].shape if size > 1]
    for name, one in zip(names, members, strict=True):
        if one.kind == "?":
            return one
        require(
            [size for size in one.shape if size > 1] == shape,
            f"{name} has shape {one.shape}, and {names[0]} has {first.shape}. All snapshots have to be on one grid.",
        )
    if first.kind == "U":
        return in_seconds(
            names[0], Variable(np.array([str(one.values) for one in members])), options
        )
    if role in _COORDINATES or (first.aside and shape):
        return replace(first, source=Stored(first.shape, float, partial(_shared, members, names)))
    dims = first.dims and (
        "t",
        *(dim for dim, size in zip(first.dims, first.shape, strict=True) if size > 1),
    )
    read = partial(_instants if role == "t" else _series, members, names)
    in_pieces = role != "t" and bool(shape) and all(isinstance(m.source, Stored) for m in members)
    return replace(
        first,
        source=Stored((len(names), *shape), first.source.dtype, read, in_pieces),
        dims=dims or ("t", *[""] * len(shape)),
        unit=next(filter(None, (one.unit for one in members)), None),
        label=first.label if all(one.label == first.label for one in members) else None,
        widths=None,
    )


def _with_dropped_points(
    variables: dict[str, Variable], series: list[Members], roles: Mapping[str, str | None]
) -> dict[str, Variable]:
    """Profiles that lack some points of the longest one, with missing values there."""
    lines = [members for members in series if roles[next(iter(members.values()))] in SPACE_AXES]
    shapes = {variables[name].shape for members in lines for name in members.values()}
    if len(lines) != 1 or len(shapes) == 1 or any(len(shape) != 1 for shape in shapes):
        return variables
    points = {step: numbers(name, variables[name]) for step, name in lines[0].items()}
    whole, found = np.sort(max(points.values(), key=len)), dict(variables)
    if not all(np.isin(own, whole).all() and 2 * len(own) > len(whole) for own in points.values()):
        return variables
    for members in series:
        for step, name in members.items():
            if (one := variables[name]).shape == points[step].shape:
                padded = on_cells(
                    one,
                    0,
                    np.searchsorted(whole, points[step]),
                    {(one.dims or ("",))[0]: len(whole)},
                )
                found[name] = replace(one, source=whole) if members is lines[0] else padded
    return found


def numbered_times(
    before: str, steps: Array, has_dt: bool, options: ReadOptions
) -> dict[str, Variable]:
    """The times where no snapshot states its own: the numbers in the names, if they can only be times."""
    timed = rank(re.sub(r".*[^a-zA-Z]", "", before.rstrip("=_ ")), "t") == 0 and before.endswith(
        "="
    )
    if options.dt or timed or (steps % 1).any():
        return {
            "t": Variable(
                steps if not options.dt else options.dt * (steps - steps[0]) / np.diff(steps).min()
            )
        }
    require(
        has_dt and (np.diff(steps) == 1).all(),
        f"The snapshots are numbered {listed([f'{n:g}' for n in steps[:3]])}, …, and have no times. "
        "Give the time between the closest two as data.dt=NUMBER.",
    )
    return {}


def _changing(
    variables: Variables, roles: Mapping[str, str | None], options: ReadOptions
) -> set[str]:
    """Profiles such as v or y that are named like a coordinate, but change from one snapshot to another."""
    lines = [one for name, one in variables.items() if roles[name] == "x" and one.kind in "iuf"]
    if not lines or any(sizes(one)[1:] for one in variables.values()):
        return set()
    if len(np.unique(lines[0].values)) < lines[0].values.size:  # the points of a plane
        return set()
    found = set[str]()
    for members in families(variables).values():
        first, *_, last = names = list(members.values())
        a, b = variables[first], variables[last]
        stated = {first, label_of(first, a)} & set(options.names.values())
        named = roles[first] in (*SPACE_AXES[1:], *VELOCITIES, "w") and not stated
        if not named or {a.kind, b.kind} - set("iufc") or sizes(a) != sizes(lines[0]):
            continue
        if a.shape != b.shape or not np.allclose(a.values, b.values, 1e-6, 0):
            found |= set(names)
    return found


def stacked(contents: Contents, options: ReadOptions) -> Contents:
    """The contents with each series of snapshots as one array, under the name that they share."""
    variables, most = contents.variables, space_dimensions(contents.variables, options)
    roles = {name: _role(name, one, options) for name, one in variables.items()}
    roles |= dict.fromkeys(changing := _changing(variables, roles, options))
    clocks = [
        sizes(one)[0]
        for name, one in variables.items()
        if roles[name] == "t" and len(sizes(one)) == 1
    ]
    numbered = families(variables)

    def is_field(members: Members) -> bool:
        one = variables[name := next(iter(members.values()))]
        timed = not clocks or any(count - len(members) in (0, 1) for count in clocks)
        named = set(members.values()) & {*options.names.values(), *(options.fields or ())}
        return (
            roles[name] not in (*_COORDINATES, "t")
            and 0 < len(sizes(one)) <= most
            and timed
            and not named
        )

    series = [key for key, members in numbered.items() if is_field(members)]
    whole = any(len(sizes(one)) > most for one in variables.values())
    if not series or whole:
        return contents
    longest = max(series, key=lambda key: len(numbered[key]))
    steps = list(numbered[longest])
    found, used = {}, set[str]()
    variables = _with_dropped_points(
        variables, [members for members in numbered.values() if list(members) == steps], roles
    )
    for key, members in numbered.items():
        if (
            len(members) < len(steps)
            and key in series
            and key[0] == longest[0]
            and set(members) < set(steps)
        ):
            require(
                False,
                f"{key[0]}{min(set(steps) - set(members)):g}{key[1]} is missing, and the other snapshots have it.",
            )
        if list(members) == steps and not used & set(members.values()):
            name, names = joined_name(*key), list(members.values())
            first = variables[names[0]]
            role = None if names[0] in changing else _role(name, first, options)
            found[name], used = _joined(variables, names, role, options), used | set(names)
            roles[name] = role
    rest = {name: one for name, one in variables.items() if name not in used and name not in found}
    if not clocks and not any(roles[name] == "t" for name in found):
        found |= numbered_times(longest[0], np.array(steps), "dt" in roles.values(), options)
    note = f"Took {len(steps)} snapshots, from {numbered[longest][steps[0]]} to {numbered[longest][steps[-1]]}."
    return Contents({**rest, **found}, contents.attributes, (*contents.notes, note))
