"""Values at points that form no grid: a list of rows, or arrays whose positions change from one snapshot to the next."""

from dataclasses import replace
from math import prod

import numpy as np

from kinlearn.data import units
from kinlearn.data.dataset import FEWEST_SENSORS, Dataset
from kinlearn.data.names import FIELD_ROLES, assign_roles, choices, field_name, role_of, stem, typed
from kinlearn.data.points import Points
from kinlearn.data.variables import (
    Contents,
    ReadOptions,
    Variable,
    Variables,
    is_vector,
    numbers,
    sizes,
)
from kinlearn.errors import InputError, require
from kinlearn.grids.grid import SPACE_AXES, Array
from kinlearn.readers import domain, part
from kinlearn.readers.axes import require_measured
from kinlearn.readers.fields import choose_fields
from kinlearn.readers.roles import label_of, labels_of, roles_for, unit_of, with_whole_names
from kinlearn.readers.sentinels import sentinels_in
from kinlearn.readers.times.arrays import unpacked


def _coordinates(variables: Variables, options: ReadOptions) -> dict[str, str]:
    """The variable of each axis, if the points are scattered."""
    try:
        roles = roles_for(variables, options)
    except InputError:  # it is reported when the fields are chosen
        return {}
    if "x" not in roles:
        labels = {name: label_of(name, one) for name, one in variables.items()}
        moving = [
            name
            for name, label in labels.items()
            if label in SPACE_AXES and sizes(variables[name])[1:]
        ]
        roles |= {labels[name]: name for name in moving if name not in roles.values()}
    if "x" not in roles or variables[roles["x"]].kind not in "iuf":
        return {}
    x = variables[roles["x"]]
    found = {a: roles[a] for a in SPACE_AXES if a in roles and variables[roles[a]].shape == x.shape}
    found = ({"t": roles["t"]} if "t" in roles else {}) | found
    others = [
        one for name, one in variables.items() if name not in found.values() and one.kind in "iuf"
    ]
    if not others and "y" in found:  # which is then the field
        others = [variables[found.pop("y")]]
    main = max(others, key=lambda one: prod(one.shape), default=Variable(""))
    times = sizes(variables[found["t"]]) if "t" in found else []
    if sizes(x)[1:]:
        return (
            found
            if main.shape == x.shape and times and not is_vector(x) and len(sizes(x)) == 2
            else {}
        )
    unordered = "y" in found and len(set(np.sign(np.diff(np.ravel(x.values))))) > 1
    if sizes(main) == sizes(x):
        return found if times == sizes(x) or (unordered and not times) else {}
    return found if unordered and sizes(main) == sorted(sizes(x) + times) else {}


def _require_sure_time(variables: Variables, axes: dict[str, str], options: ReadOptions) -> None:
    """In a list of points, no shape tells whether `T` is the time or the temperature of a steady state."""
    name = axes.get("t")
    if not name or stem(name, True)[0] != "T" or options.names.get("t"):
        return
    is_listed = variables[name].shape == variables[axes["x"]].shape
    fields = [n for n, one in variables.items() if one.kind in "iuf" and sizes(one)]
    fields = [n for n in fields if role_of(n, {}) not in SPACE_AXES and n != axes["x"]]
    require(
        not is_listed or units.TIME.fullmatch(unit_of(name, variables[name]) or ""),
        f"{name} could be the time or a field. Say which with {choices('t', [name])} or "
        f"{typed('data.fields=[', *fields)}.",
    )


def _flat(name: str, variable: Variable, shape: tuple[int, ...], axis: int) -> Array:
    """One value for each of the field's. A vector lies along this axis of it, if that is as long."""
    values = numbers(name, variable, gaps=True).squeeze()
    require(
        not np.iscomplexobj(values), f"{name} is complex, and scattered values have to be real."
    )
    if values.ndim < len(shape):
        require(
            values.size in (1, *shape), f"{name} has shape {variable.shape}, and the field {shape}."
        )
        along = axis if shape[axis] == values.size else -1 - axis
        values = values.reshape(
            [values.size if i == along % len(shape) else 1 for i in range(len(shape))]
        )
    return np.broadcast_to(values, shape).astype(float).ravel()


def _without_codes(values: Array, stated: tuple[float, ...] | None) -> Array:
    codes = sentinels_in(values) if stated is None else stated
    return np.where(np.isclose(values[:, None], codes, 1e-6, 0).any(axis=1), np.nan, values)


def _times(
    variables: Variables, axes: dict[str, str], options: ReadOptions
) -> tuple[Variable, tuple[str, ...]]:
    """In the stated step, if any. A steady state has the time 0."""
    if "t" not in axes:
        return Variable(np.zeros(1)), ()
    name = axes["t"]
    clock, notes = unpacked(name, variables[name], options)
    values = numbers(name, clock, gaps=True)
    distinct = np.unique(values[np.isfinite(values)])
    if options.dt and distinct[1:].size:
        return Variable((values - distinct[0]) * options.dt / np.diff(distinct).min()), notes
    if name not in options.names.values():
        require_measured("t", name, clock, distinct)
    return clock, notes


def _dataset(
    points: Points, axes: tuple[str, ...], clock: Variable, options: ReadOptions
) -> Dataset:
    needed = np.column_stack([points.places, *points.given.values()])
    values = np.column_stack(list(points.fields.values()))
    points = points.where(
        np.asarray(np.isfinite(needed).all(axis=1) & np.isfinite(values).any(axis=1))
    )
    require(len(points), "No row has a time, a position and a value.")
    if options.times:
        t, which = np.unique(points.places[:, 0], return_inverse=True)
        points = points.where(np.isin(which, part.within("data.times", options.times, t, clock)))
    for axis, positions in zip(axes, points.places.T[1:], strict=True):
        count = len(np.unique(positions))
        require(
            count >= FEWEST_SENSORS,
            f"{axis} has {count} points. At least {FEWEST_SENSORS} are needed.",
        )
    return Dataset(*points.frame(axes)[::-1], {}).with_points(points)


def scattered_in(contents: Contents, options: ReadOptions) -> list[Dataset]:
    """A data set for each run. There are none if the points form a grid."""
    options = with_whole_names(options, contents.variables)
    mask = domain.mask_variable(contents.variables, options)
    variables = {
        name: one
        for name, one in contents.variables.items()
        if name not in (*(options.given or ()), mask)
    }
    if not (axes := _coordinates(variables, options)):
        return []
    _require_sure_time(variables, axes, options)
    require(not options.divide_by, "data.divide_by needs the same points in every snapshot.")
    runs = [name for name in variables if role_of(name, {}) == "b"]
    own = {name: one for name, one in variables.items() if name not in (*runs, *axes.values())}
    stated = {role: name for role, name in options.names.items() if role in FIELD_ROLES and name}
    roles = assign_roles(
        labels_of(own), stated, options.fields or (), lambda _, role: role in FIELD_ROLES
    )
    names, left_out = choose_fields(own, roles, options)
    shape = numbers("", own[next(iter(names.values()))], gaps=True).squeeze().shape
    clock, notes = _times(variables, axes, options)
    space = tuple(axis for axis in axes if axis != "t")
    for axis in space:
        require_measured(
            axis, axes[axis], variables[axes[axis]], np.unique(variables[axes[axis]].values)
        )
    places = [
        _flat("t", clock, shape, 0),
        *(_flat(axes[a], variables[axes[a]], shape, -1) for a in space),
    ]
    inputs = {
        field_name(label_of(name, contents.variables[name])): name for name in options.given or ()
    }
    points = Points(
        np.column_stack(places),
        {
            field: _without_codes(_flat(name, own[name], shape, 0), options.missing)
            for field, name in names.items()
        },
        {field: _flat(name, contents.variables[name], shape, 0) for field, name in inputs.items()},
    )
    if mask:
        points = points.where(
            _flat(mask, domain.as_numbers(contents.variables[mask]), shape, -1) > 0
        )
    run = _flat(runs[0], variables[runs[0]], shape, 0) if runs else np.zeros(prod(shape))
    used = axes | names | inputs
    units = {
        role: unit
        for role, name in used.items()
        if (unit := unit_of(name, clock if role == "t" else contents.variables[name]))
    }
    notes = (
        *contents.notes,
        *notes,
        *[f"Left out {', '.join(left_out)}. data.fields chooses the fields."] * bool(left_out),
    )
    label = field_name(label_of(names["u"], own[names["u"]])) if list(names) == ["u"] else ""
    found = []
    for one in np.unique(run):
        data = _dataset(points.where(run == one) if runs else points, space, clock, options)
        data = replace(data, notes=notes, units=units, label=label)
        data = domain.with_radius(data, axes["x"], options)
        found.append(
            domain.with_walls(domain.masked(data, None if mask else options.mask), options)
        )
    return found
