"""Data with no space axis: a time, and a column or a vector for each variable."""

import re
from collections.abc import Mapping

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

_FEWEST_TIMES, MOST_VARIABLES = 4, 50
# From this many, columns that are named alike may be sensors along a line.
_FEWEST_SENSORS = 3
# A variable's steps in time have less than this share of its variance. Those of random places have twice its variance.
_SMOOTH = 0.5


def _is_stated(options: ReadOptions) -> bool:
    return options.letters in (["t"], ["t", "c"], ["c", "t"])


def _label(name: str, variable: Variable, in_table: bool) -> str:
    return variable.label or stem(name, in_table)[0]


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
    return bool(np.nanmean(np.square(np.diff(ordered))) < _SMOOTH * np.nanvar(ordered))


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
    return part.of_fields(data, variables[timed["t"]] if timed else Variable(""), options, {})[0]


def time_series_in(contents: Contents, options: ReadOptions, limit: int | None) -> list[Dataset]:
    """A trajectory for each run, if `data.axes=t` says that there is no space axis or the data shows it. It does if each
    time comes once, and any column with the name of a position follows the time smoothly."""
    stated, in_table = _is_stated(options), bool(contents.columns)
    placed = options.dx or options.sensors or options.particles or options.shape or options.letters
    if not stated and (placed or any(role != "t" and name for role, name in options.names.items())):
        return []
    stored = Budget(limit).guarded(contents.columns or contents.variables)
    variables = _components({n: one for n, one in stored.items() if not one.is_scalar}, options)
    shapes = {tuple(sizes(one)) for one in variables.values() if one.kind != "?"}
    if len(shapes) != 1 or len(shape := shapes.pop()) != 1 or shape[0] < _FEWEST_TIMES:
        require(
            not stated, "With data.axes=t, each variable has one value for each of 4 or more times."
        )
        return []
    try:
        options = with_whole_names(options, variables)
    except InputError:
        if stated:
            raise
        return []
    labels = {name: _label(name, one, in_table) for name, one in variables.items()}
    clock = _clock(variables, labels, options)
    runs = [n for n in labels if role_of(labels[n], {}) == "b" and variables[n].kind in "iuf"]
    which = np.ravel(variables[runs[0]].values) if runs else np.zeros(shape)
    others = {
        name: label
        for name, label in labels.items()
        if name not in (clock, *runs, *(options.given or ()))
        and not isinstance(variables[name].source, str)
        if not (re.fullmatch(r"#\d*", name) or (label[1:] and is_counter(label)))
        if label == "T" or axis_of(label, variables[name].unit) != "t"
    }
    chosen = {name: labels[name] for name in options.fields or others}
    if not stated:
        if not (clock and chosen and variables[clock].kind in "iuf") or identity_in(
            list(variables), options
        ):
            return []
        t, first = np.ravel(variables[clock].values), which == which[0]
        units = {name: unit_of(name, variables[name]) for name in chosen}
        positions = (variables[name] for name in _positions(others) if variables[name].kind != "?")
        if len(np.unique(t[first])) < 0.9 * first.sum() or first.sum() < _FEWEST_TIMES:
            return []
        if not all(_follows_time(np.ravel(one.values)[first], t[first]) for one in positions):
            return []
        if not options.fields and _are_sensors(chosen, units):
            return []
    require(
        0 < len(chosen) <= MOST_VARIABLES,
        f"There are {len(chosen)} variables. Allowed: 1 to {MOST_VARIABLES}.",
    )
    names = {field_name(labels[name]): name for name in (*chosen, *(options.given or ()))}
    require(
        len(names) == len(chosen) + len(options.given or ()) and "t" not in names,
        f"Two of {listed([*chosen, *(options.given or ())])} have one name, or that of the time. Rename one.",
    )
    notes = ["There is no space axis, so the equations are ordinary differential equations."]
    if _positions(chosen) and not stated:
        notes.append("If this is the track of one particle, set data.particles=true.")
    if left := [n for n in variables if n not in (clock, *runs, *names.values()) and n[0] != "#"]:
        notes.append(f"Left out {listed(left)}. data.fields chooses the fields.")
    return [
        _trajectory(variables, names, clock, np.flatnonzero(which == run), options, tuple(notes))
        for run in np.unique(which)
    ]
