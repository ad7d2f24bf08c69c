"""From named arrays, as a file holds them, to a Dataset."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from kinlearn.data import coordinates, staggering
from kinlearn.data.axis_order import mesh_order, ordered
from kinlearn.data.dataset import Dataset, fewest_points
from kinlearn.data.fields import choose_fields, sizes
from kinlearn.data.geometry import periodicity
from kinlearn.data.given import placed
from kinlearn.data.names import VELOCITIES, assign_roles, field_name
from kinlearn.data.noise.model import mended
from kinlearn.data.variables import ReadOptions, Variable, is_vector, numbers, varying_axes, vector
from kinlearn.errors import require, require_choice
from kinlearn.grids.grid import SPACE_AXES, Array, Axis, Grid, Indices, evenly_spaced

Variables = Mapping[str, Variable]
Roles = Mapping[str, str]


def _times(
    variables: Mapping[str, Variable], roles: Mapping[str, str], fields: Mapping[str, Array]
) -> Array:
    dt, counts = (
        vector("dt", roles["dt"], variables[roles["dt"]]),
        {n: len(u) for n, u in fields.items()},
    )
    require(len(dt) == 1 and dt[0] > 0, f"{roles['dt']} must be one positive number.")
    require(
        len(set(counts.values())) == 1,
        "The fields disagree in their number of snapshots: "
        + ", ".join(f"{n} has {c}" for n, c in counts.items())
        + ".",
    )
    return float(dt[0]) * np.arange(max(counts.values()))


def _length(variable: Variable) -> int:
    """That of a vector, also where it is stored as a mesh grid."""
    values = np.asarray(variable.values)
    return values.size if len(sizes(variable)) < 2 else values.shape[[*varying_axes(values), 0][0]]


def _axes_of(
    names: Mapping[str, str], variables: Variables, roles: Roles
) -> tuple[list[str], bool]:
    """The space axes of the first field, and whether it depends on velocity.

    A file may hold a y, a z or a v that its fields do not use.
    """
    (name, main), *others = ((name, variables[name]) for name in names.values())
    if not sizes(main):
        numbers(name, main)  # says what is there in the place of an array
    transport = list(names) == ["f"] or (
        list(names) == ["g", "rho"] and sizes(main) != sizes(others[0][1])
    )
    lengths = {role: _length(variables[roles[role]]) for role in ("t", "y", "z") if role in roles}
    beyond_time = len(sizes(main)) - (lengths.get("t") != 1)
    space = [axis for axis in SPACE_AXES if axis == "x" or lengths.get(axis, 0) > 1]
    kinetic = transport or (any(role in roles for role in VELOCITIES) and beyond_time > len(space))
    for _ in range(len(space) - max(beyond_time - kinetic, 1)):
        space.remove(min(space[:0:-1], key=lambda axis: lengths[axis] in sizes(main)))
    return space, kinetic


def _quadrature(
    name: str, roles: Roles, vectors: Mapping[str, Array], space: list[str]
) -> tuple[dict[str, Array], Array, Indices, list[str]]:
    """The velocities, their weights, the order that sorts them, and what was decided."""
    components = {role: vectors[role].astype(float) for role in VELOCITIES[1:] if role in vectors}
    if space == ["x"] and ("v" in vectors or list(components) == ["vx"]):
        role = "v" if "v" in vectors else "vx"
        v, w, order, notes = coordinates.velocities(roles[role], vectors[role], vectors.get("w"))
        return {"v": v}, w, order, notes
    needed = ["v"] if space == ["x"] and not components else [f"v{axis}" for axis in space]
    for role in needed:
        require(
            role in components,
            f"{name} needs its velocities, {' and '.join(needed)}. Name them with data.names.{role}=NAME.",
        )
    w, notes = coordinates.directions(components, vectors.get("w"))
    return components, w, np.arange(len(w)), notes


def _without_empty_snapshots(data: Dataset) -> Dataset:
    firsts = np.sum([u.reshape(len(u), -1)[:, 0] for u in data.fields.values()], axis=0)
    suspects = np.flatnonzero(np.isnan(firsts))
    empty = [n for n in suspects if all(np.isnan(u[n]).all() for u in data.fields.values())]
    if not empty:
        return data
    note = (
        f"Left out {len(empty)} snapshot(s) with no values, the first at t = {data.t[empty[0]]:g}."
    )
    return replace(data.at(np.delete(np.arange(len(data.t)), empty)), notes=(*data.notes, note))


def _with_periods(
    data: Dataset, whole: Mapping[str, Array], options: ReadOptions, skipped: str | None
) -> Dataset:
    """The data with each axis periodic or not, and without a repeated end point. `whole` has the
    fields without gaps and outliers."""
    stated, notes = options.periodic_axes(data.grid.names), list(data.notes)
    grid, fields, given = data.grid, dict(data.fields), data.given
    for position, axis in enumerate(grid.axes, -len(grid.axes)):
        own = {name: u for name, u in fields.items() if name != skipped}
        periodic, repeated = periodicity(axis.points, whole, position, stated[axis.name])
        if stated[axis.name] and not evenly_spaced(axis.points):
            notes.append(
                f"{axis.name} is uneven, so the fit does not use that the data is periodic."
            )
        if repeated:
            fields |= {name: np.delete(u, -1, position) for name, u in own.items()}
            given = {name: np.delete(u, -1, position) for name, u in given.items()}
            notes.append(f"The last point in {axis.name} repeats the first, and was dropped.")
        grid = grid.with_axis(Axis(axis.name, axis.points[: len(axis) - repeated], periodic))
    return Dataset(grid, data.t, fields, tuple(notes), given)


def _on_one_grid(
    data: Dataset, whole: Mapping[str, Array], own: tuple[str, Array] | None, stated: bool | None
) -> Dataset:
    """Transport data on a line, with g on the points of ρ. `own` names and gives g's own points."""
    grid, count = data.grid, len(data.grid.x)
    if own:
        count = count if grid.periodic else len(own[1])
        g: Array | None = staggering.resample(whole["g"][..., :count], own[1][:count], grid)
        note = f"g is staggered, on {own[0]}; moved onto the points of rho."
    else:
        g, note = staggering.unstaggered(
            grid, data.t, whole["g"][..., :count], whole["rho"][..., :count], stated
        )
    fields = data.fields if g is None else {**data.fields, "g": g}
    return replace(data, fields=fields, notes=(*data.notes, note))


def _notes(used: Roles, left_out: Mapping[str, str], assumed: tuple[str, ...] | None) -> list[str]:
    notes = []
    if renamed := [f"{name} as {role}" for role, name in used.items() if role != name]:
        notes.append(f"Read {', '.join(renamed)}.")
    if left_out:
        names = (f"{name} ({reason})" if reason else name for name, reason in left_out.items())
        notes.append(f"Left out {', '.join(names)}. data.fields chooses the fields.")
    if assumed:
        notes.append(
            f"Some axes are equally long, so the order was taken to be {''.join(assumed)}. "
            "Set data.axes if that is wrong."
        )
    return notes


def _roles(variables: Variables, options: ReadOptions) -> Roles:
    roles = assign_roles(
        variables, options.names, options.fields or (), lambda name: is_vector(variables[name])
    )
    for role, also in ("x", "x"), ("t", "dt"):
        require(
            role in roles or also in roles,
            f"The data has no {' or '.join(dict.fromkeys([role, also]))}; it has {', '.join(variables) or 'nothing'}. "
            f"Name it with data.names.{role}=NAME.",
        )
    return roles


class _Coordinates:
    """The grid of the fields `names`. `points` and `orders` hold each axis sorted, and the indices
    that sort it. `roles` are those that the fields use."""

    def __init__(self, variables: Variables, roles: Roles, names: Mapping[str, str]) -> None:
        space, kinetic = _axes_of(names, variables, roles)
        needed = [*space, "t", *([*VELOCITIES, "w", "x_g"] if kinetic else [])]
        self.roles = {role: name for role, name in roles.items() if role in needed}
        vectors = {role: vector(role, name, variables[name]) for role, name in self.roles.items()}
        self.points, self.orders = dict[str, Array](), dict[str, Indices | None](t=None)
        for role in (role for role in (*space, "x_g", "t") if role in vectors):
            self.points[role], self.orders[role] = coordinates.ascending(roles[role], vectors[role])
        for axis in space:
            count, fewest = len(self.points[axis]), fewest_points(len(space))
            require(
                count >= fewest, f"{roles[axis]} has {count} points. At least {fewest} are needed."
            )
        axes = tuple(Axis(axis, self.points[axis], False) for axis in space)
        self.grid, self.notes = Grid(axes), list[str]()
        if kinetic:
            first = next(iter(names.values()))
            velocities, w, self.orders["v"], self.notes = _quadrature(first, roles, vectors, space)
            self.grid = Grid(axes, velocities, w)


def _real_if_noise(data: Dataset) -> Dataset:
    """The data without each imaginary part that holds only noise."""
    fields, notes = dict(data.fields), list(data.notes)
    for name, u in data.fields.items():
        size = np.sqrt(np.nanmean(np.square(u.imag))) if np.iscomplexobj(u) else np.inf
        if size < np.inf and size < np.nanstd(u.real) / 2:
            part = Dataset(data.grid, data.t, {name: np.where(np.isnan(u), np.nan, u.imag)})
            if size <= part.repaired.models[name].doubt ** 0.5 * part.noise[name]:
                fields[name] = np.where(np.isnan(u), np.nan, u.real)
                notes.append(f"The imaginary part of {name} is only noise, and was dropped.")
    real = [name for name, u in fields.items() if not np.iscomplexobj(u)]
    for name in fields.keys() - real:
        require(
            not data.grid.kinetic, f"{name} is complex, and data with velocities has to be real."
        )
    require(
        len(real) in (0, len(fields)),
        f"The fields must be all real or all complex, and {', '.join(real)} alone is real. "
        "Choose with data.fields, or list it in data.given.",
    )
    for name, u in data.given.items():
        require(
            not (real and np.iscomplexobj(u)),
            f"The given {name} is complex, and the fields are real.",
        )
    return replace(data, fields=fields, notes=tuple(notes))


def _given_names(variables: Variables, options: ReadOptions) -> dict[str, str]:
    """The variable of each given field."""
    for name in options.given or ():
        require_choice("data.given", name, variables)
        taken = name in (*(options.fields or ()), *options.names.values())
        require(not taken, f"{name} is in data.given, and is also named as a field or an axis.")
    return {field_name(name): name for name in options.given or ()}


def interpret(stored: Variables, options: ReadOptions) -> Dataset:
    """The data set that these variables describe."""
    inputs = _given_names(stored, options)
    variables = {name: variable for name, variable in stored.items() if name not in inputs.values()}
    roles = _roles(variables, options)
    names, left_out = choose_fields(variables, roles, options)
    found = _Coordinates(variables, roles, names)
    grid, space = found.grid, found.grid.names
    if grid.kinetic and list(names) == ["u"] and "u" not in roles:
        names = {"f": names["u"]}
    may_stagger = grid.kinetic and list(names) == ["g", "rho"] and space == ("x",)
    own_points = "g" if may_stagger and "x_g" in found.points else None
    mesh = mesh_order(variables, {axis: roles[axis] for axis in space})
    fields, assumed = dict[str, Array](), None
    for field, name in names.items():
        has_v = grid.kinetic and (not fields or len(sizes(variables[name])) > 1 + len(space))
        axes = {axis: found.orders[axis] for axis in ("t", *"v" * has_v, *space)}
        axes["x"] = found.orders["x_g" if field == own_points else "x"]
        fields[field], guessed = ordered(name, variables[name], axes, roles, options, mesh)
        assumed = assumed or guessed
    t = found.points["t"] if "t" in found.points else _times(variables, roles, fields)
    used = {role: name for role, name in found.roles.items() if role not in ("w", "x_g")}
    notes = (*found.notes, *_notes(used | names, left_out, assumed))
    clashes = [name for name in inputs if name in (*fields, "t", *space, *grid.velocities)]
    require(
        not clashes,
        f"The given {', '.join(clashes)} has the name of a field or an axis. Rename it in the file.",
    )
    points = {"t": t, "v": grid.v} | {axis: found.points[axis] for axis in space}
    everywhere = {
        axis: (values, order if (order := found.orders[axis]) is not None else np.arange(len(t)))
        for axis, values in points.items()
        if values is not None
    }
    given = {
        n: placed(name, stored[name], everywhere, roles, options, mesh)
        for n, name in inputs.items()
    }
    data = _real_if_noise(_without_empty_snapshots(Dataset(grid, t, fields, notes, given)))
    data = data.in_parts() if data.is_complex else data
    own = (roles["x_g"], found.points["x_g"]) if own_points else None
    grids = {own_points: grid.with_axis(Axis("x", own[1], False))} if own else {}
    fixed = {n: mended(u, data.t, grids.get(n, grid)) for n, u in data.fields.items()}
    whole = {name: field.values for name, field in fixed.items()}
    shown = {n: u for n, u in (*whole.items(), *data.given.items()) if n != own_points}
    final = _with_periods(data, shown, options, own_points)
    final = _on_one_grid(final, whole, own, options.staggered) if may_stagger else final
    return final.mended_as(fixed, data).joined()
