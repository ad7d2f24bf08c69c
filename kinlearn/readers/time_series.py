"""Data with no space axis: a time, and a column or a vector for each variable."""

import re
from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from kinlearn.data import coordinates
from kinlearn.data.dataset import Dataset
from kinlearn.data.names import axis_of, field_name, is_counter, listed, role_of, stem, words_of
from kinlearn.data.variables import (
    Budget,
    Contents,
    ReadOptions,
    Variable,
    Variables,
    numbers,
    sizes,
)
from kinlearn.errors import InputError, require
from kinlearn.grids.grid import SPACE_AXES, Array, Grid
from kinlearn.readers import part
from kinlearn.readers.axes import require_measured
from kinlearn.readers.particles.trackers import identity_in
from kinlearn.readers.roles import unit_of, with_whole_names
from kinlearn.readers.sentinels import without_sentinels

_FEWEST_TIMES, MOST_TIMES, MOST_VARIABLES = 4, 100_000, 50
# From this many, columns that are named alike may be sensors along a line.
_FEWEST_SENSORS = 3
# A variable's steps in time have less than this share of its variance. Those of random places have twice its variance.
_SMOOTH = 0.5
# With fewer distinct times than this share of the rows, the rows of one time are places.
_MOSTLY = 0.9


class _Columns(NamedTuple):
    """The `clock` has the times, and `run` the numbers `runs` of the rows' trajectories. The `usual` fields are the rest."""

    variables: Variables
    labels: dict[str, str]
    clock: str | None
    run: str | None
    runs: Array
    usual: list[str]


def _are_sensors(labels: Mapping[str, str], units: Mapping[str, str | None]) -> bool:
    """Whether they look like one quantity at several places: by numbers, a shared word or a shared unit. Numbered
    components such as x1, x2 and x3 do not."""
    if len(labels) < _FEWEST_SENSORS:
        return False
    if all(re.fullmatch(r"[xyzq]_?\d", label) for label in labels.values()):
        return False
    words = [set(words_of(label)) for label in labels.values()]
    numbered = sum(any(word.isdigit() for word in own) for own in words)
    shared = max(sum(word in own for own in words) for word in set().union(*words, [""]))
    known = [unit for unit in units.values() if unit]
    alike = max(map(known.count, known), default=0) * labels.keys().isdisjoint(_positions(labels))
    return max(numbered, shared, alike) >= _FEWEST_SENSORS


def _positions(labels: Mapping[str, str]) -> list[str]:
    return [name for name, label in labels.items() if axis_of(label) in SPACE_AXES]


def _follows_time(values: Array, t: Array) -> bool:
    ordered = values[np.argsort(t)]
    known = ordered[np.isfinite(ordered)]
    return len(known) > 1 and bool(np.square(np.diff(known)).mean() < _SMOOTH * known.var())


def _components(variables: Variables, options: ReadOptions) -> dict[str, Variable]:
    """With `data.axes=tc`, the columns of a matrix, numbered from 1."""
    found = {}
    for name, one in variables.items():
        if len(sizes(one)) != 2 or "c" not in options.letters:
            found[name] = one
            continue
        matrix = np.moveaxis(
            np.squeeze(numbers(name, one, gaps=True)), options.letters.index("c"), 0
        )
        require(
            len(matrix) <= MOST_VARIABLES,
            f"{name} has over {MOST_VARIABLES} variables. Check data.axes.",
        )
        found |= {
            f"{stem(name)[0]}{n}": Variable(u, unit=one.unit) for n, u in enumerate(matrix, 1)
        }
    return found


def _clock(variables: Variables, labels: Mapping[str, str], options: ReadOptions) -> str | None:
    chosen = (*(options.fields or ()), *(options.given or ()))
    times = [
        name
        for name, label in labels.items()
        if name not in chosen and label != "T" and axis_of(label, variables[name].unit) == "t"
    ]
    by_name = sorted(times, key=lambda name: role_of(labels[name], {}) != "t")
    return options.names.get("t") or next(iter(by_name), None)


def _times(name: str | None, variables: Variables, options: ReadOptions, rows: Array) -> Array:
    if not name:
        require(
            options.dt, "The data has no t. Name it with data.names.t=NAME, or give data.dt=NUMBER."
        )
        return options.dt * np.arange(len(rows))  # type: ignore[operator]
    t = numbers(name, variables[name]).ravel()[rows]
    if not options.dt:
        require_measured("t", name, variables[name], t)
        return t
    return np.asarray((t - t.min()) * options.dt / np.diff(np.unique(t)).min())


def _trajectory(
    variables: Variables,
    names: Mapping[str, str],
    clock: str | None,
    rows: Array,
    options: ReadOptions,
    notes: tuple[str, ...],
) -> Dataset:
    """`names` has the variable of each field."""
    t, order = coordinates.ascending(clock or "t", _times(clock, variables, options, rows))
    fields, given = dict[str, Array](), dict[str, Array]()
    for field, name in names.items():
        known = name in (options.given or ())
        values = numbers(name, variables[name], gaps=not known).ravel()[rows[order]]
        require(np.isnan(values).mean() <= 0.5, f"{name} is missing at over half of the times.")
        (given if known else fields)[field] = values + np.float64(0)
    if any(map(np.iscomplexobj, fields.values())):
        fields = {name: u + 0j for name, u in fields.items()}
    timed = {"t": clock} if clock and not options.dt else {}
    units = {field: unit_of(name, variables[name]) for field, name in {**timed, **names}.items()}
    data = Dataset(
        Grid(()), t, fields, notes, given, {n: unit for n, unit in units.items() if unit}
    )
    data = without_sentinels(data, options.missing)
    data = part.of_fields(data, variables[timed["t"]] if timed else Variable(""), options, {})[0]
    require(
        len(data.t) <= MOST_TIMES,
        f"With no space axis, a trajectory may have {MOST_TIMES:,} times, and this has {len(data.t):,}. "
        "Choose a part with data.times.",
    )
    return data


def _vectors(contents: Contents, options: ReadOptions, limit: int | None) -> Variables:
    """The variables, if all that hold numbers are vectors of one length."""
    stored = Budget(limit).guarded(contents.columns or contents.variables)
    variables = _components({n: one for n, one in stored.items() if not one.is_scalar}, options)
    shape, *others = {tuple(sizes(one)) for one in variables.values() if one.kind != "?"} or [()]
    return variables if not others and len(shape) == 1 and shape[0] >= _FEWEST_TIMES else {}


def _columns(variables: Variables, in_table: bool, options: ReadOptions) -> _Columns:
    labels = {name: one.label or stem(name, in_table)[0] for name, one in variables.items()}
    numeric = [name for name, one in variables.items() if one.kind != "?"]
    clock = _clock(variables, labels, options)
    run = next((name for name in numeric if role_of(labels[name], {}) == "b"), None)

    def is_variable(name: str) -> bool:
        label, own = labels[name], variables[name]
        counts = re.fullmatch(r"#\d*", name) or (label[1:] and is_counter(label))
        is_time = label != "T" and axis_of(label, own.unit) == "t"
        taken = name in (clock, run, *(options.given or ()))
        return not (taken or counts or is_time or isinstance(own.source, str))

    which = np.ravel(variables[run or numeric[0]].values)
    usual = list(filter(is_variable, variables))
    return _Columns(variables, labels, clock, run, which if run else np.zeros(len(which)), usual)


def _has_no_space_axis(columns: _Columns, options: ReadOptions) -> bool:
    """Whether each time comes once, any column with the name of a position follows the time smoothly, and the columns are
    neither sensors nor those of tracks."""
    variables, labels, clock, _, runs, usual = columns
    if not (clock and usual and variables[clock].kind in "iuf") or identity_in(variables, options):
        return False
    first = runs == runs[0]
    t = np.ravel(variables[clock].values)[first]
    if len(np.unique(t)) < max(_MOSTLY * len(t), _FEWEST_TIMES):
        return False
    own = {name: labels[name] for name in usual if variables[name].kind != "?"}
    positions = (np.ravel(variables[name].values)[first] for name in _positions(own))
    units = {name: unit_of(name, variables[name]) for name in own}
    smooth = all(_follows_time(values, t) for values in positions)
    return smooth and bool(options.fields or not _are_sensors(own, units))


def _names(columns: _Columns, options: ReadOptions) -> dict[str, str]:
    """The variable of each field, the given ones too."""
    chosen = [*(options.fields or columns.usual), *(options.given or ())]
    require(
        len(options.given or ()) < len(chosen) <= MOST_VARIABLES,
        f"There are {len(chosen)} variables. Allowed: 1 to {MOST_VARIABLES}.",
    )
    names = {field_name(columns.labels[name]): name for name in chosen}
    require(
        len(names) == len(chosen) and "t" not in names,
        f"Two of {listed(chosen)} have one name, or that of the time. Rename one.",
    )
    return names


def _notes(columns: _Columns, names: Mapping[str, str], stated: bool) -> Iterator[str]:
    yield "There is no space axis, so the equations are ordinary differential equations."
    if _positions({name: columns.labels[name] for name in names.values()}) and not stated:
        yield "If this is the track of one particle, set data.particles=true."
    used = columns.clock, columns.run, *names.values()
    if left := [name for name in columns.variables if name not in used and name[0] != "#"]:
        yield f"Left out {listed(left)}. data.fields chooses the fields."


def time_series_in(contents: Contents, options: ReadOptions, limit: int | None) -> list[Dataset]:
    """A trajectory for each run, if `data.axes=t` says that there is no space axis, or the data shows it."""
    stated = options.letters in (["t"], ["t", "c"], ["c", "t"])
    placed = options.dx or options.sensors or options.particles or options.shape or options.letters
    if not stated and (placed or any(role != "t" and name for role, name in options.names.items())):
        return []
    if not (variables := _vectors(contents, options, limit)):
        require(
            not stated, "With data.axes=t, each variable has one value for each of 4 or more times."
        )
        return []
    try:
        options = with_whole_names(options, variables)
    except InputError:  # another layout may give those names
        if stated:
            raise
        return []
    columns = _columns(variables, bool(contents.columns), options)
    if not (stated or _has_no_space_axis(columns, options)):
        return []
    names = _names(columns, options)
    notes = tuple(_notes(columns, names, stated))
    rows = (np.flatnonzero(columns.runs == run) for run in np.unique(columns.runs))
    return [_trajectory(variables, names, columns.clock, own, options, notes) for own in rows]
