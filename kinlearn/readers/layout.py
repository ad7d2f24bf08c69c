"""From named arrays, as a file holds them, to a Dataset for each trajectory."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from math import prod
from typing import Any

import numpy as np

from kinlearn.data.dataset import Dataset
from kinlearn.data.names import FIELD_ROLES, field_name, listed
from kinlearn.data.variables import Budget, Contents, ReadOptions, Variable, Variables, sizes
from kinlearn.errors import require
from kinlearn.grids.grid import SPACE_AXES, Array
from kinlearn.readers import domain, large, part
from kinlearn.readers.axes import Axes
from kinlearn.readers.axis_order import arrangement, ordered
from kinlearn.readers.fields import choose_fields
from kinlearn.readers.finishing import finished
from kinlearn.readers.given import placed, placed_on_disk
from kinlearn.readers.particles.counts import deviations_in
from kinlearn.readers.roles import label_of, roles_for, unit_of, with_whole_names
from kinlearn.readers.sentinels import without_sentinels
from kinlearn.readers.slabs import Slabs
from kinlearn.readers.times.arrays import unpacked
from kinlearn.settings.limits import max_values, values_held

_MOST_COMPONENTS = 16


def _notes(used: Mapping[str, str], left_out: Mapping[str, str], assumed: str | None) -> list[str]:
    notes = []
    if renamed := [f"{name} as {role}" for role, name in used.items() if role != name]:
        notes.append(f"Read {', '.join(renamed)}.")
    if left_out:
        names = (f"{name} ({reason})" if reason else name for name, reason in left_out.items())
        notes.append(f"Left out {listed(names)}. data.fields chooses the fields.")
    if assumed:
        notes.append(
            f"Some axes are equally long, so the order was taken to be {assumed}. Set data.axes if that is wrong."
        )
    return notes


def _given_names(variables: Variables, options: ReadOptions) -> dict[str, str]:
    """The variable of each given field."""
    for name in options.given or ():
        taken = name in (*(options.fields or ()), *options.names.values())
        require(not taken, f"{name} is in data.given, and is also named as a field or an axis.")
    return {field_name(label_of(name, variables[name])): name for name in options.given or ()}


def _fields(
    variables: Variables,
    names: Mapping[str, str],
    axes: Axes,
    options: ReadOptions,
    on_disk: bool = False,
) -> tuple[dict[str, Any], str | None]:
    """Each on the axes (b, c, t, v, x, y, z) that it has, and an order that had to be assumed."""
    fields, assumed, beside_v = dict[str, Any](), None, len(axes.further) + 1 + len(axes.space)
    for field, name in names.items():
        has_v = axes.grid.kinetic and (not fields or len(sizes(variables[name])) > beside_v)
        lines = {axis: axes.lines[axis] for axis in (*axes.further, "t", *"v" * has_v, *axes.space)}
        lines |= {"x": axes.lines["x_g"]} if field == "g" and "x_g" in axes.lines else {}
        lengths: dict[str, int | None] = {axis: line.length for axis, line in lines.items()}
        lengths |= {} if "t" in axes.roles else {"t": None}
        stored = (
            arrangement(name, variables[name], lengths, axes.roles, options, axes.mesh)
            if fields
            else axes.main
        )
        require(
            stored.sizes["t"] == lines["t"].length,
            f"The fields disagree in their number of snapshots: {next(iter(names))} has {lines['t'].length}, "
            f"{field} has {stored.sizes['t']}.",
        )
        orders = {axis: line.order for axis, line in lines.items()}
        fields[field] = (
            Slabs(name, variables[name], stored, lines, max_values(options.max_values))
            if on_disk
            else ordered(name, variables[name], stored, orders)
        )
        assumed = assumed or ("".join(stored.sizes) if stored.assumed else None)
    return fields, assumed


def _components(fields: Mapping[str, Array], position: int) -> dict[str, Array]:
    """A field for each entry along an axis, numbered from 1."""
    count = sum(u.shape[position] for u in fields.values())
    require(
        count <= _MOST_COMPONENTS,
        f"The axis c would give {count} fields. Allowed: {_MOST_COMPONENTS}.",
    )
    return {
        f"{name}{n + 1}": u.take(n, position)
        for name, u in fields.items()
        for n in range(u.shape[position])
    }


def _is_steady(
    variables: Variables, roles: Mapping[str, str], names: Mapping[str, str], options: ReadOptions
) -> bool:
    """Whether there is no time, and the field has only the axes of the coordinates."""
    if options.dt or roles.keys() & {"t", "dt"} or "t" in variables:
        return False
    space = [axis for axis in SPACE_AXES if axis in roles]
    return "x" in space and len(sizes(variables[next(iter(names.values()))])) == len(space)


def interpret(contents: Contents, options: ReadOptions, limit: int | None = None) -> list[Dataset]:
    """The trajectories that these variables describe. Those that are read may hold `limit` values."""
    stored = (budget := Budget(limit)).guarded(contents.variables)
    options = with_whole_names(options, stored)
    inputs = _given_names(stored, options)
    std, relative = deviations_in(stored, options) or (None, False)
    mask = domain.mask_variable(stored, options)
    variables = {
        name: one for name, one in stored.items() if name not in (*inputs.values(), std, mask)
    }
    roles = roles_for(variables, options)
    packed: tuple[str, ...] = ()
    if "t" in roles:
        variables[roles["t"]], packed = unpacked(roles["t"], variables[roles["t"]], options)
        stored[roles["t"]] = variables[roles["t"]]
    names, left_out = choose_fields(variables, roles, options)
    label = field_name(label_of(names["u"], variables[names["u"]])) if list(names) == ["u"] else ""
    read = {name: stored[name] for name in (*names.values(), *inputs.values())}
    may_stay = not (std or "x_g" in roles) and large.may_stay(
        [stored[name] for name in names.values()], options, limit
    )
    if not may_stay:
        budget.spend_on(read)
    if _is_steady(variables, roles, names, options):
        variables["t"] = stored["t"] = Variable(np.zeros(1))
        roles["t"] = "t"
    axes = Axes(variables, roles, names, options)
    if axes.grid.kinetic and list(names) == ["u"] and ("u" not in roles or options.names.get("f")):
        names = {"f": names["u"]}
    if list(names) == ["u"] and "u" in inputs:  # as a vorticity w beside its velocities
        names = {label: names["u"]}
    values = sum(prod(stored[name].shape) for name in names.values())
    snapshots = prod(axes.lines[axis].length for axis in "bt" if axis in axes.lines)
    on_disk = may_stay and values_held(values, snapshots) <= (limit or values)
    if not on_disk:
        budget.spend_on(read)
    fields, assumed = _fields(variables, names, axes, options, on_disk)
    if std and sizes(stored[std]) != sizes(stored[next(iter(names.values()))]):
        require(
            not options.std,
            f"{std} has the shape {stored[std].shape}, which is not that of the field.",
        )
        left_out[std], std = "of another shape", None
    deviations = (
        {relative: _fields(stored, {next(iter(names)): std}, axes, options)[0].popitem()[1]}
        if std
        else {}
    )
    used = (
        {role: name for role, name in axes.roles.items() if role not in ("w", "x_g", *FIELD_ROLES)}
        | names
        | ({"its standard deviation": std} if std else {})
    )
    notes = (*contents.notes, *packed, *axes.notes, *_notes(used, left_out, assumed))
    units = {
        role: unit
        for role, name in (used | inputs).items()
        if role not in axes.rescaled and (unit := unit_of(name, stored[name]))
    }
    units = {
        role.removeprefix("d") if role in axes.roles else role: unit for role, unit in units.items()
    }
    fields = _components(fields, len(axes.further) - 1) if "c" in axes.further else fields
    clashes = [
        name for name in inputs if name in (*fields, "t", *axes.space, *axes.grid.velocities)
    ]
    require(
        not clashes,
        f"The given {', '.join(clashes)} has the name of a field or an axis. Rename it in the file.",
    )
    lines = {axis: axes.lines[axis] for axis in ("b", "t", "v", *axes.space) if axis in axes.lines}
    place = placed_on_disk if on_disk else placed
    given: dict[str, Any] = {
        n: place(name, stored[name], lines, roles, options, axes.mesh) for n, name in inputs.items()
    }
    masks = mask and placed(mask, domain.as_numbers(stored[mask]), lines, roles, options, axes.mesh)
    own = (roles["x_g"], axes.lines["x_g"].points) if "x_g" in axes.lines else None

    def finish(index: int | slice, options: ReadOptions, data: Dataset) -> Dataset:
        data = domain.with_radius(
            without_sentinels(data, options.missing), roles.get("x", ""), options
        )
        require(
            not (options.mask and deviations),
            "data.mask does not apply to values with standard deviations.",
        )
        data = domain.masked(data, masks[index] if isinstance(masks, np.ndarray) else options.mask)
        data, std = part.of_fields(
            data, axes.clock, options, {key: u[index] for key, u in deviations.items()}
        )
        return domain.with_walls(finished(data, own, options, axes.velocity_edges, std), options)

    def trajectory(index: int | slice) -> Dataset:
        picked, known = (
            {name: u[index] for name, u in arrays.items()} for arrays in (fields, given)
        )
        data = Dataset(
            axes.grid, lines["t"].points, picked, notes, known, units, axes.bins, label=label
        )
        if not on_disk:
            return finish(index, options, data)
        data, rest = part.of_fields(data, axes.clock, options, {})[0], replace(options, times=None)
        return large.finished_on_sample(data, partial(finish, index, rest), options)

    return list(map(trajectory, range(lines["b"].length) if "b" in lines else [slice(None)]))
