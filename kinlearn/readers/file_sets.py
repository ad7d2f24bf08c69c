"""What several files are to each other: snapshots, fields, coordinates or runs."""

import re
from collections import defaultdict
from collections.abc import Mapping
from pathlib import Path

from kinlearn.data.names import SPACINGS, VELOCITIES, axis_of, listed, roles_of
from kinlearn.data.variables import Contents, ReadOptions, Variable, Variables, is_vector
from kinlearn.errors import require
from kinlearn.readers import series
from kinlearn.readers.groups import Groups, as_snapshots, is_snapshot
from kinlearn.readers.roles import label_of

Files = Mapping[Path, Contents]

_SUFFIX = re.compile(r"(?:\.[A-Za-z]\w{0,5})+$")
_STEP = re.compile(rf"-?{series.NUMBER.pattern}(?:p\d+)?(?:[ _]?(?:ms|s|min|h)\b)?")
# Up to so many files that are named unlike many others are strays. More are another way to name snapshots.
_MOST_STRAYS = 3


def _stem(path: Path) -> str:
    return _SUFFIX.sub("", str(path))


def _numbers(name: str) -> tuple[str, ...]:
    return tuple(series.NUMBER.findall(name))


def is_bare(contents: Contents) -> bool:
    """Whether it is one array that the file gives no name."""
    lone = contents.variables.get("u") if len(contents.variables) == 1 else None
    return bool(lone and not lone.dims and not lone.label)


def _named(path: Path, contents: Contents) -> Variables:
    """A bare array goes by the name of its file, without the file's number."""
    if not is_bare(contents):
        return contents.variables
    name = series.NUMBER.sub("", Path(_stem(path)).name).strip("_-. ")
    return {name or "u": contents.variables["u"]}


def _is_coordinate(path: Path, contents: Contents) -> bool:
    """Such as x.npy or time.txt."""
    name = Path(_stem(path)).name
    named = axis_of(name) or {*VELOCITIES, "w", *SPACINGS} & set(roles_of(name))
    return (
        bool(named)
        and len(contents.variables) == 1
        and all(map(is_vector, contents.variables.values()))
    )


def _of_several_fields(files: Files, first: list[Path]) -> Groups:
    """Files such as u_7 and v_7 hold the fields of one snapshot. `first` are those of one field."""
    names = {_numbers(_stem(path)): _stem(path) for path in first}
    groups: dict[str, dict[str, Variable]] = defaultdict(dict)
    for path, contents in files.items():
        group, own = groups[names[_numbers(_stem(path))]], _named(path, contents)
        twice = [name for name in own if name in group and not axis_of(label_of(name, own[name]))]
        require(
            not twice,
            f"Both {path.name} and another file of that number hold {listed(twice)}. Narrow the pattern.",
        )
        group |= own
    return groups


def _snapshots(files: Files, options: ReadOptions) -> Groups:
    kinds: dict[str, list[Path]] = defaultdict(list)
    for path in files:
        kinds[_STEP.sub("0", _stem(path))].append(path)
    usual, *others = sorted(kinds.values(), key=len, reverse=True)
    steps = {frozenset(_numbers(_stem(path)) for path in paths) for paths in kinds.values()}
    if others and len(steps) == 1 < len(usual):
        return _of_several_fields(files, usual)
    strays = [path.name for paths in others for path in paths]
    timed = all(series.has_instant(one.variables, options) for one in files.values())
    require(
        timed or not 0 < len(strays) <= min(_MOST_STRAYS, len(usual) / 3),
        f"{listed(strays)} is not named like the other files, such as {usual[0].name}. Narrow the pattern.",
    )
    return {_stem(path): contents.variables for path, contents in files.items()}


def _by_run(groups: Groups, options: ReadOptions) -> list[Groups]:
    """Names with two numbers, such as run2_step7, fall into a run for each value of the first."""
    from kinlearn.readers.times.names import times_in

    counts = [len(set(own)) for own in zip(*map(_numbers, groups), strict=False)]
    varying = [place for place, count in enumerate(counts) if count > 1]
    if len(varying) < 2 or len(groups) in counts or times_in(list(groups), options):
        return [groups]
    runs: dict[str, dict[str, Variables]] = defaultdict(dict)
    for name, own in groups.items():
        runs[_numbers(name)[varying[0]]][name] = own
    return list(runs.values())


def _records(
    files: Files, shared: Variables, whole: str, options: ReadOptions
) -> dict[str, Contents]:
    first = next(iter(files.values()))._replace(columns={})
    snapshots = (
        not one.refusal and is_snapshot(one.variables, shared, options) for one in files.values()
    )
    if len(files) > 1 and all(snapshots):
        runs = [as_snapshots(run, options) for run in _by_run(_snapshots(files, options), options)]
        return {
            whole + f" (run {n})" * bool(runs[1:]): first._replace(
                variables=run.variables, notes=(*first.notes, *run.notes)
            )
            for n, run in enumerate(runs, 1)
        }
    fields = {name: one for path, own in files.items() for name, one in _named(path, own).items()}
    if shared and len(fields) == len(files):
        return {whole: first._replace(variables=fields)}
    return {str(path): contents for path, contents in files.items()}


def combined(files: Files, whole: str, options: ReadOptions) -> dict[str, Contents]:
    """The records in these files, by their names. `whole` is that of all files together."""
    coordinates = {path: one for path, one in files.items() if _is_coordinate(path, one)}
    if len(coordinates) in (0, len(files)):
        return _records(files, {}, whole, options)
    shared = {
        name: one for path, own in coordinates.items() for name, one in _named(path, own).items()
    }
    # A bare matrix is refused only for the lack of coordinates.
    rest = {
        p: one._replace(refusal="") if is_bare(one) else one
        for p, one in files.items()
        if p not in coordinates
    }
    note = f"Read {listed(shared)} from files of their own."
    return {
        name: one._replace(variables=one.variables | shared, notes=(*one.notes, note))
        for name, one in _records(rest, shared, whole, options).items()
    }
