"""What the groups or sheets of a file are to each other: the snapshots of one record, or several runs."""

import re
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import replace
from os.path import commonprefix
from pathlib import PurePath

from kinlearn.data.names import FURTHER_AXES, axis_of, listed, parts
from kinlearn.data.variables import Contents, ReadOptions, Variable, Variables
from kinlearn.readers import series
from kinlearn.readers.roles import label_of

Groups = Mapping[str, Variables]

_RUN_WORDS = (
    *FURTHER_AXES["b"],
    "trial",
    "case",
    "test",
    "exp",
    "rep",
    "sim",
    "seed",
    "versuch",
    "messung",
    "essai",
)
_RUN = re.compile(rf"(?:{'|'.join(_RUN_WORDS)})[\W_]*(?:\d+|[a-z])|\d+", re.IGNORECASE)


def _counted(names: list[str]) -> list[str]:
    """Names in which one number tells the snapshots apart: a number of their own if they have one, or else their order."""
    numbers = zip(*map(series.NUMBER.findall, names), strict=False)
    steps = next((own for own in numbers if len(set(map(float, own))) == len(names)), None)
    if not steps or len({series.NUMBER.sub("0", name) for name in names}) > 1:
        return _in_order(names)
    start = re.sub(r"[\d.]+$", "", commonprefix(names)).rpartition("/")[2]
    return [start + step for step in steps]


def _in_order(names: list[str]) -> list[str]:
    return [f"snapshot {n + 1}" for n in range(len(names))]


def as_snapshots(groups: Groups, options: ReadOptions) -> Contents:
    """Numbered groups, and their times if only their names hold those."""
    from kinlearn.readers.times.names import times_in

    names = list(groups)
    timed = any(series.has_instant(one, options) for one in groups.values())
    times = None if timed else times_in(names, options)
    variables = {
        f"{group}/{name}": replace(one, label=label_of(name, one))
        for group, own in zip(
            _in_order(names) if times else _counted(names), groups.values(), strict=True
        )
        for name, one in own.items()
    }
    if not times:
        return Contents(variables)
    variables["t"] = Variable(times.seconds, unit=times.unit or None)
    note = f"The times are those in the names, such as {PurePath(names[0]).name}."
    return Contents(variables, notes=(note, *times.notes))


def is_snapshot(own: Variables, shared: Variables, options: ReadOptions) -> bool:
    """Whether a group or a file is one snapshot, beside the variables that all of them share."""
    in_space = {name: one for name, one in shared.items() if axis_of(name) != "t"}
    return series.lacks_time({**own, **in_space}, options)


def _alike(variables: Variables) -> Groups:
    """The most outermost groups that hold the same names."""
    groups: dict[str, dict[str, Variable]] = defaultdict(dict)
    for name, one in variables.items():
        group, _, own = name.partition("/")
        if own and parts(name)[1:]:
            groups[group][own] = one
    kinds: dict[frozenset[str], dict[str, Variables]] = defaultdict(dict)
    for group, members in groups.items():
        kinds[frozenset(members)][group] = members
    return max(kinds.values(), key=len, default={})


def records_in(contents: Contents, options: ReadOptions) -> list[Contents]:
    """One for each group that is a run. Groups that are named by their times become numbered snapshots."""
    groups = _alike(contents.variables)
    stated = filter(
        None, (*options.names.values(), *(options.fields or ()), *(options.given or ()))
    )
    if len(groups) < 2 or any("/" in name and name.partition("/")[0] in groups for name in stated):
        return [contents]
    shared = {n: one for n, one in contents.variables.items() if n.partition("/")[0] not in groups}

    def record(own: Variables, *notes: str) -> Contents:
        return contents._replace(variables={**shared, **own}, notes=(*contents.notes, *notes))

    if all(is_snapshot(own, shared, options) for own in groups.values()):
        found = as_snapshots(groups, options)
        by_names = "t" in found.variables and "t" not in map(axis_of, shared)
        return [record(found.variables, *found.notes) if by_names else contents]
    if contents.attributes.get("sheets") or all(map(_RUN.fullmatch, groups)):
        return [record(own, f"{listed(groups)} are {len(groups)} runs.") for own in groups.values()]
    return [contents]
