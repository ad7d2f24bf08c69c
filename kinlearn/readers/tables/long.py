"""Long tables, with a row for each time, point and velocity: which column is what."""

import re
from collections.abc import Mapping
from dataclasses import replace
from math import prod

import numpy as np
import pandas as pd

from kinlearn.data import units
from kinlearn.data.names import (
    FIELD_ROLES,
    VELOCITIES,
    assign_roles,
    choices,
    is_counter,
    is_temperature,
    listed,
    rank,
    role_of,
    stem,
)
from kinlearn.data.variables import Contents, ReadOptions, Variable
from kinlearn.errors import require
from kinlearn.grids.grid import SPACE_AXES
from kinlearn.readers.particles.reading import lacks_field
from kinlearn.readers.tables import headings, tidying
from kinlearn.readers.tables.columns import Table
from kinlearn.readers.tables.grid import Axes, counts_rows, distinct, gridded, is_scattered, places
from kinlearn.readers.times import decoding
from kinlearn.readers.times.evenness import agree


def _repeats(cells: pd.Series) -> bool:
    """Whether its values come again, as a coordinate's do."""
    return bool(cells.nunique() <= len(cells) / 2)


def with_packed_times(table: Table, name: str, options: ReadOptions) -> Table:
    """The table with this column in seconds, if its numbers spell times, as 202403140930 does."""
    if name in (*table.faults, *table.units) or units.TIME.fullmatch(table.unit(name) or ""):
        return table
    times = decoding.from_digits(name, table.frame[name].to_numpy(float), options, table.points())
    return table.with_times(name, times) if times else table


def time_column(table: Table, names: list[str], options: ReadOptions) -> str | None:
    """The one with the best name. Of several that run alike, it is the end of each mean, or the first unit."""
    names = [name for name in names if table.axis(name) == "t"]
    names = [name for name in names if table.frame[name].nunique() > 1] or names
    ranks = {name: rank(stem(name, True)[0], "t") for name in names}
    least = min((found for found in ranks.values() if found is not None), default=None)
    best = [name for name in names if ranks[name] == least]
    if len(best) > 1:
        times = [with_packed_times(table, name, options).column(name) for name in best]
        with np.errstate(invalid="ignore"):
            alike = np.corrcoef(times).min() > 1 - 1e-9
        best = best if not alike or agree(times[0], times[-1]) else best[:1]
        require(
            alike,
            f"{listed(best, ' and ')} could each be t. Say which with {choices('t', best)}.",
        )
    return best[-1] if best else None


def _with_labels_placed(table: Table, name: str, options: ReadOptions) -> Table:
    """A column of labels such as TC-1, as the positions or the numbers that they hold."""
    which, labels = pd.factorize(table.frame[name].astype(str))
    found = headings.across(list(labels), options, table.decimal)
    if not found or len(found.columns) < len(labels) or found.places.names[1:]:
        found = headings.Across(
            [], [], Table(pd.DataFrame({name: range(len(labels))}), counters=(name,))
        )
    (own,) = found.places.names
    return replace(
        table,
        frame=table.frame.assign(**{name: found.places.column(own)[which]}),
        units={**table.units, name: found.places.unit(own) or ""},
        faults={other: error for other, error in table.faults.items() if other != name},
        counters=(*table.counters, *[name] * bool(found.places.counters)),
    )


def _by_shape(table: Table, roles: dict[str, str], options: ReadOptions) -> None:
    """Give t and x, where no name has, to the columns that make the rows a grid. Which is which follows
    from the other, or from their headings and units."""
    frame = table.frame
    axes = {
        name: distinct(table.column(name))
        for role, name in roles.items()
        if role in "txyz" and name not in table.faults
    }
    wanted = len(axes) + len({"t", "x"} - roles.keys())
    taken = {*roles.values(), *(options.fields or ()), *(options.given or ())}
    free = [
        n for n in table.names if n not in taken and _repeats(frame[n]) and role_of(n, {}) != "b"
    ]
    free.sort(key=lambda n: (not table.axis(n), n in table.faults, is_counter(stem(n, True)[0])))
    found = []
    for name in free:
        wider = axes | {name: distinct(pd.factorize(frame[name])[0])}
        counts = [len(points) for points, _ in wider.values()]
        filled = 0.5 if table.axis(name) else 0.9
        if len(axes) < wanted and places(wider) > max(1.5 * places(axes), filled * prod(counts)):
            axes = wider
            found.append(name)
    if len(axes) < wanted:
        return
    for role, hints in ("t", ("t",)), ("x", SPACE_AXES):
        fitting = [name for name in found if table.axis(name) in hints]
        if role not in roles and len(fitting) == 1:
            roles[role] = found.pop(found.index(fitting[0]))
    require(
        len(found) < 2,
        f"The columns {' and '.join(found)} are the coordinates, and nothing says which is the time. "
        f"Set {choices('t', found)}.",
    )
    roles |= {role: found[0] for role in "tx" if role not in roles and found}


def _is_one_snapshot(table: Table) -> bool:
    """Whether the positions come once each, in order along a line or as a whole grid."""
    space = [table.frame[name] for name in table.names if role_of(name, {}) in SPACE_AXES]
    if len(space) == 1 and not space[0].is_monotonic_increasing:
        return False
    return prod(cells.nunique() for cells in space) == len(table.frame)


def _roles(table: Table, labels: Mapping[str, str], options: ReadOptions) -> dict[str, str]:
    """`T` is the time only if its values repeat. In a single snapshot, those of x do not."""
    frame = table.frame
    temperatures = [
        name
        for name, label in labels.items()
        if is_temperature(label, table.unit(name), labels.values())
        or (label == "T" and _is_one_snapshot(table))
    ]

    def suits(name: str, role: str) -> bool:
        if name in temperatures and role == "t":
            return False
        if role not in ("t", "x"):
            return role not in FIELD_ROLES or not table.is_text(name)
        rivals = [n for n in labels if rank(labels[n], role) is not None and _repeats(frame[n])]
        return name in rivals or (not rivals and (role == "x" or labels[name] != "T"))

    whole = {label: name for name, label in labels.items()} | {name: name for name in labels}
    fields = [whole.get(name, name) for name in options.fields or ()]
    stated = {role: name for role, name in options.names.items() if name} | dict(table.roles)
    free = [name for name in labels if name not in (*stated.values(), *fields)]
    if "t" not in stated and (
        time := time_column(table, [n for n in free if _repeats(frame[n])], options)
    ):
        stated["t"] = time
    roles = assign_roles(labels, stated, fields, suits)
    if not {"t", "x"} <= roles.keys():
        _by_shape(table, roles, options)
    lone = [role for role in "yz" if role in roles]
    if "x" not in roles and len(lone) == 1:  # such as a depth
        roles["x"] = roles.pop(lone[0])
        _by_shape(table, roles, options)
    placed = [
        name for name in free if table.axis(name) in SPACE_AXES and name not in roles.values()
    ]
    if "x" not in roles and placed and frame[placed[0]].is_unique:  # of a single snapshot
        roles["x"] = placed[0]
    require(
        "x" in roles or "t" not in roles,
        f"There is no column x among {listed(labels)}. Name it with data.names.x=NAME. If there is no space axis, "
        "set data.axes=t.",
    )
    runs = [name for name in labels if role_of(name, {}) == "b" and name not in roles.values()]
    return roles | dict(zip("b", runs, strict=False))


def _is_of_particles(
    frame: pd.DataFrame, roles: Mapping[str, str], labels: Mapping[str, str], options: ReadOptions
) -> bool:
    """Whether no column is a field, and the rows are no grid: one for nearly each place on the first few axes."""
    if options.particles is not None:
        return options.particles
    own = {name: label for name, label in labels.items() if not counts_rows(frame[name])}
    if not lacks_field(own, roles, options):
        return False
    axes, size = Axes(), 1
    for group in ("t", "x"), ("y",), ("z",), VELOCITIES, ("b",):
        if names := [roles[role] for role in group if role in roles]:
            codes = {name: distinct(pd.factorize(frame[name])[0]) for name in names}
            axes |= codes
            size *= (
                prod(len(points) for points, _ in codes.values()) if "x" in group else places(codes)
            )
            if len(axes) > 1 and size <= 2 * len(frame) and places(axes) >= 0.9 * len(frame):
                return False
    return True


def arranged(table: Table, options: ReadOptions) -> Contents:
    """The columns as arrays on the grid that the coordinates span, or as they are if they list particles."""
    table = tidying.unmelted(table)
    stems = {name: stem(name, True)[0] for name in table.names}
    unique = len(set(stems.values())) == len(stems)
    labels = {name: label if unique else name for name, label in stems.items()}
    roles = _roles(table, labels, options)
    unheaded = [
        name for name in labels if re.fullmatch(r"#\d*", name) and name not in roles.values()
    ]
    table = replace(table, frame=table.frame.drop(columns=unheaded))
    labels = {name: labels[name] for name in table.names}
    if "t" in roles:
        table = with_packed_times(table, roles["t"], options)
    if "x" in roles and table.is_text(roles["x"]):
        table = _with_labels_placed(table, roles["x"], options)
    if (
        "x" not in roles
        or _is_of_particles(table.frame, roles, labels, options)
        or is_scattered(table, roles)
    ):
        variables = {name: table.variable(name, name != roles.get("t")) for name in table.names}
    else:
        table = tidying.without_repeats(tidying.without_unplaced(table, roles), roles)
        variables = gridded(table, roles, options.letters)
    axes = {name: role for role, name in roles.items() if role in ("t", *SPACE_AXES)}

    def described(name: str, variable: Variable) -> Variable:
        return replace(
            variable,
            unit=table.unit(name),
            label=axes.get(name, labels[name]),
            counts=name in table.counters,
        )

    return Contents(
        {name: described(name, one) for name, one in variables.items()}, notes=table.notes
    )
