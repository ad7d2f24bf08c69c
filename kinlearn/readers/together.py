"""What several files, or the groups and sheets of one, are to each other: snapshots, fields, coordinates or runs."""

import re
from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import replace
from os.path import commonprefix
from pathlib import Path

from kinlearn.data.names import FURTHER_AXES, SPACINGS, VELOCITIES, axis_of, listed, parts, roles_of
from kinlearn.data.variables import Contents, ReadOptions, Variable, Variables, is_vector
from kinlearn.errors import require
from kinlearn.readers import series
from kinlearn.readers.roles import label_of

_RUN = re.compile(
    rf"(?:(?:{'|'.join(FURTHER_AXES['b'])}|trial|case|test|exp|rep|sim|seed|versuch|messung|essai)[\W_]*(?:\d+|[a-z])|\d+)",
    re.IGNORECASE,
)
_SUFFIX = re.compile(r"(?:\.(?:[A-Za-z]\w{0,5}))+$")


def _stem(path: Path) -> str:
    return _SUFFIX.sub("", str(path))


def is_bare(contents: Contents) -> bool:
    """Whether it is one array that the file gives no name."""
    return (
        list(contents.variables) == ["u"]
        and not contents.variables["u"].dims
        and not contents.variables["u"].label
    )


def is_coordinate(path: Path) -> bool:
    """By its name: x.npy, time.txt."""
    name = Path(_stem(path)).name
    return bool(axis_of(name) or {*VELOCITIES, "w", *SPACINGS} & set(roles_of(name)))


def _named(path: Path, contents: Contents) -> Variables:
    """A lone array goes by the name of its file, without the file's number."""
    if not is_bare(contents):
        return contents.variables
    name = series.NUMBER.sub("", Path(_stem(path)).name).strip("_-. ")
    return {name or "u": contents.variables["u"]}


def _as_snapshots(
    groups: Mapping[str, Variables], options: ReadOptions
) -> tuple[dict[str, Variable], tuple[str, ...]]:
    """Each group as a numbered one: by its name's time, by the one number in which the names differ, or in order."""
    from kinlearn.readers.times.names import times_in

    names = list(groups)
    timed = any(series.has_instant(one, options) for one in groups.values())
    times = None if timed else times_in(names, options)
    numbers = [series.NUMBER.findall(name) for name in names]
    varying = [
        own for own in zip(*numbers, strict=False) if len(set(map(float, own))) == len(names)
    ]
    numbered = not times and varying and len({series.NUMBER.sub("0", name) for name in names}) == 1
    start = (
        re.sub(r"[\d.]+$", "", commonprefix(names)).rpartition("/")[2] if numbered else "snapshot "
    )
    steps = list(varying[0]) if numbered else [str(n + 1) for n in range(len(names))]
    variables = {
        f"{start}{step}/{name}": replace(one, label=label_of(name, one))
        for step, own in zip(steps, groups.values(), strict=True)
        for name, one in own.items()
    }
    if not times:
        return variables, ()
    note = f"The times are those in the names, such as {Path(names[0]).name}."
    return variables | {"t": Variable(times.seconds, unit=times.unit or None)}, (note, *times.notes)


def _by_run(names: list[str], options: ReadOptions) -> list[list[str]]:
    """Names with two numbers, such as run2_step7, fall into a list for each value of the first."""
    from kinlearn.readers.times.names import times_in

    numbers = [series.NUMBER.findall(name) for name in names]
    counts = [len(set(own)) for own in zip(*numbers, strict=False)]
    varying = [place for place, count in enumerate(counts) if count > 1]
    if len(varying) < 2 or len(names) in counts or times_in(names, options):
        return [names]
    runs = defaultdict(list)
    for name, own in zip(names, numbers, strict=True):
        runs[own[varying[0]]].append(name)
    return list(runs.values())


def _series(files: Mapping[Path, Contents], options: ReadOptions) -> Iterator[Contents]:
    """Files of one snapshot each. Those whose names differ only in words, as u_7 and v_7, hold fields of the same one."""
    kinds: dict[str, list[Path]] = defaultdict(list)
    for path in files:
        kinds[
            re.sub(
                rf"-?{series.NUMBER.pattern}(?:p\d+)?(?:[ _]?(?:ms|s|min|h)\b)?", "0", _stem(path)
            )
        ].append(path)
    keys = {path: tuple(series.NUMBER.findall(_stem(path))) for path in files}
    alike = len({frozenset(map(keys.get, paths)) for paths in kinds.values()}) == 1
    several = len(kinds) > 1 and alike and len(files) > len(kinds)
    usual = max(kinds.values(), key=len)
    strays = [path.name for path in files if path not in usual]
    timed = all(series.has_instant(one.variables, options) for one in files.values())
    require(
        several or timed or not strays or len(usual) < 0.75 * len(files) or len(strays) > 3,
        f"{listed(strays)} is not named like the other files, such as {usual[0].name}. Narrow the pattern.",
    )
    groups: dict[str, dict[str, Variable]] = defaultdict(dict)
    names = {keys[path]: _stem(path) for path in usual}
    for path, contents in files.items():
        own = _named(path, contents) if several else contents.variables
        group = groups[names[keys[path]] if several else _stem(path)]
        twice = [name for name in own if name in group and not axis_of(label_of(name, own[name]))]
        require(
            not twice,
            f"Both {path.name} and another file of that number hold {listed(twice)}. Narrow the pattern.",
        )
        group |= own
    for run in _by_run(list(groups), options):
        variables, notes = _as_snapshots({name: groups[name] for name in run}, options)
        first = next(iter(files.values()))
        yield first._replace(variables=variables, notes=(*first.notes, *notes), columns={})


def combined(
    files: Mapping[Path, Contents], whole: str, options: ReadOptions
) -> dict[str, Contents]:
    """The records in these files, by their names. `whole` is that of all files together."""
    beside = {
        name: one
        for path, contents in files.items()
        if is_coordinate(path) and len(contents.variables) == 1 and files.keys() - {path}
        for name, one in _named(path, contents).items()
        if is_vector(one)
    }
    rest = {
        p: one
        for p, one in files.items()
        if not beside.keys() & _named(p, one).keys() or not is_bare(one) and len(one.variables) > 1
    } or dict(files)
    if beside:
        rest = {p: one._replace(refusal="") if is_bare(one) else one for p, one in rest.items()}
    readable = not any(one.refusal for one in rest.values())
    if (
        len(rest) > 1
        and readable
        and all(
            series.lacks_time(one.variables | _untimed(beside), options) for one in rest.values()
        )
    ):
        found = list(_series(rest, options))
        records = {whole + f" (run {n + 1})" * bool(found[1:]): one for n, one in enumerate(found)}
    elif beside and len({name for p, one in rest.items() for name in _named(p, one)}) == len(rest):
        variables = {name: one for p, own in rest.items() for name, one in _named(p, own).items()}
        records = {whole: next(iter(rest.values()))._replace(variables=variables, columns={})}
    else:
        records = {str(path): contents for path, contents in rest.items()}
    note = (f"Read {listed(beside)} from files of their own.",) * bool(beside)
    return {
        name: one._replace(variables=one.variables | beside, notes=(*one.notes, *note))
        for name, one in records.items()
    }


def _untimed(variables: Variables) -> dict[str, Variable]:
    return {name: one for name, one in variables.items() if axis_of(name) != "t"}


def _groups(variables: Variables) -> tuple[dict[str, dict[str, Variable]], dict[str, Variable]]:
    """The variables of each outermost group, and those in none."""
    groups: dict[str, dict[str, Variable]] = defaultdict(dict)
    rest = {}
    for name, one in variables.items():
        group, slash, own = name.partition("/")
        if slash and parts(name)[1:] and own:
            groups[group][own] = one
        else:
            rest[name] = one
    return groups, rest


def records_in(contents: Contents, options: ReadOptions) -> list[Contents]:
    """One for each group that is a run. Groups that are named by their times become numbered snapshots."""
    groups, rest = _groups(contents.variables)
    stated = [*options.names.values(), *(options.fields or ()), *(options.given or ())]
    chosen = any(name and name.partition("/")[0] in groups and "/" in name for name in stated)
    shapes = [set(own) for own in groups.values()]
    usual = max(shapes, key=shapes.count, default=set())
    alike = {name: own for name, own in groups.items() if set(own) == usual}
    if chosen or len(alike) < 2:
        return [contents]
    others = {
        n: one
        for n, one in contents.variables.items()
        if n in rest or n.partition("/")[0] not in alike
    }
    if all(series.lacks_time(own | _untimed(others), options) for own in alike.values()):
        variables, notes = _as_snapshots(alike, options)
        own_times = any(axis_of(name) == "t" for name in others)
        named = contents._replace(variables=others | variables, notes=(*contents.notes, *notes))
        return [named if notes and not own_times else contents]
    if not (contents.attributes.get("sheets") or all(map(_RUN.fullmatch, alike))):
        return [contents]
    note = f"{listed(alike)} are {len(alike)} runs."
    return [
        contents._replace(variables=others | own, notes=(*contents.notes, note))
        for own in alike.values()
    ]
