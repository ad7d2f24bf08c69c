"""From named arrays, as a file holds them, to a Dataset."""

from collections.abc import Mapping
from itertools import permutations

import numpy as np

from kinlearn.dataset import coordinates, geometry
from kinlearn.dataset.names import assign_roles, role_of
from kinlearn.dataset.snapshots import FEWEST_POINTS, Dataset
from kinlearn.dataset.variables import Reading, Variable, numbers, vector
from kinlearn.errors import InputError, require
from kinlearn.grid import Array, Grid, Indices, evenly_spaced

# A measured shift of g within this many cells of a half or of none is taken to be that.
_SHIFT_TOLERANCE = 0.2


def field_roles(roles: Mapping[str, str], others: list[str]) -> dict[str, str]:
    """The name of each field's variable. `others` are the variables that could be a field."""
    if "g" in roles and (density := roles.get("rho", roles.get("u"))):
        return {"g": roles["g"], "rho": density}
    if "g" in roles and "f" not in roles and "v" in roles:
        raise InputError(f"The data has {roles['g']} but no rho. Name it with data.names.rho=NAME.")
    for role in "f", "u":
        if role in roles:
            return {"f" if "v" in roles and role == "f" else "u": roles[role]}
    require(
        len(others) == 1,
        f"Cannot tell which variable is the field (candidates: {', '.join(others) or 'none'}). The data "
        "needs g and rho, or f, or one scalar field. Name them with data.names.g, .rho, .f or .u.",
    )
    return {"f" if "v" in roles else "u": others[0]}


def _axis_order(
    name: str, shape: tuple[int, ...], lengths: Mapping[str, int | None], stated: list[str | None]
) -> list[int]:
    """Where each axis of `lengths` is in `shape`. A length or a stated axis of None fits any."""
    orders = [
        order
        for order in permutations(lengths)
        if len(order) == len(shape)
        and all(lengths[axis] in (size, None) for axis, size in zip(order, shape, strict=True))
        and all(label in (axis, None) for axis, label in zip(order, stated, strict=False))
    ]
    sizes = ", ".join(f"{axis}: {size or 'any'}" for axis, size in lengths.items())
    named = f" in the order {', '.join(map(str, stated))}" if any(stated) else ""
    require(
        orders, f"{name} has shape {shape}{named}, which does not fit the coordinates ({sizes})."
    )
    require(
        len(orders) == 1,
        f"{name} has shape {shape}, so the order of its axes is ambiguous. Say which it is with "
        + " or ".join(f"data.axes={''.join(order)}" for order in orders)
        + ".",
    )
    return [orders[0].index(axis) for axis in lengths]


def _field(
    name: str,
    variable: Variable,
    axes: Mapping[str, Indices | None],
    roles: Mapping[str, str],
    reading: Reading,
) -> Array:
    """The field with its axes in the order of `axes`, each sorted by the indices given."""
    values = numbers(name, variable)
    labels = [role_of(dim, roles) for dim in variable.dims or [""] * values.ndim]
    while values.ndim > len(axes) and 1 in values.shape:
        labels.pop(spare := values.shape.index(1))
        values = values.squeeze(spare)
    if (
        values.ndim == len(axes) - 1
        and (axes["t"] is None or len(axes["t"]) == 1)
        and len(axes) == 2
    ):
        values, labels = values[None], ["t", *labels]  # a single state
    stated = [label if label in axes else "x" if label == "x_g" else None for label in labels]
    if reading.axes:
        given = [axis for axis in "".join(reading.axes).lower() if axis.isalpha()]
        require(
            set(axes) <= set(given) <= set("tvx") and len(set(given)) == len(given),
            f"data.axes={''.join(given)} must name each of {', '.join(axes)} once, in the file's order.",
        )
        stated = [axis for axis in given if axis in axes]
    lengths = {axis: None if order is None else len(order) for axis, order in axes.items()}
    values = values.transpose(_axis_order(name, values.shape, lengths, stated))
    for axis, order in enumerate(axes.values()):
        if order is not None and (np.diff(order) != 1).any():
            values = values.take(order, axis)
    return np.require(values, float, ["C", "W"])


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


def _unstaggered(grid: Grid, t: Array, fields: dict[str, Array], stated: bool | None) -> str:
    """Move g onto the points of ρ if it lies between them, and say what was decided."""
    shift = None if stated is False else geometry.stagger(grid, t, fields["g"], fields["rho"])
    if not stated and (shift is None or abs(shift) < _SHIFT_TOLERANCE):
        unsure = shift is None and stated is None
        return "g is not staggered" + (
            ", as far as the data shows (see data.staggered)." if unsure else "."
        )
    if shift is not None and not stated:
        require(
            abs(abs(shift) - 0.5) < _SHIFT_TOLERANCE,
            f"g seems to lie {shift:.2f} cells from rho, which is neither 0 nor a half. "
            "Set data.staggered to true or false, or store g's own points as x_g.",
        )
    side = -1 if shift is not None and shift < -_SHIFT_TOLERANCE else 1
    fields["g"] = geometry.resample(fields["g"], grid.x + side * np.gradient(grid.x) / 2, grid)
    return f"g is staggered half a cell to the {'right' if side > 0 else 'left'}; moved onto the points of rho."


def interpret(variables: Mapping[str, Variable], reading: Reading) -> Dataset:
    """The data set that these variables describe."""
    roles = assign_roles(variables, reading.names)
    for role, also in ("x", "x"), ("t", "dt"):
        require(
            role in roles or also in roles,
            f"The data has no {' or '.join(dict.fromkeys([role, also]))}; it has {', '.join(variables) or 'nothing'}. "
            f"Name it with data.names.{role}=NAME.",
        )
    others = [
        n
        for n, v in variables.items()
        if sum(size > 1 for size in np.shape(v.values)) > 1
        and n not in (roles["x"], roles.get("t"), roles.get("v"))
    ]
    names = field_roles(roles, others)
    vectors = {r: vector(r, roles[r], variables[roles[r]]) for r in ("x", "x_g", "t") if r in roles}
    points, orders = {}, dict[str, Indices | None](t=None)
    for role, stored in vectors.items():
        points[role], orders[role] = coordinates.ascending(roles[role], stored)
    x, v, w, notes = points["x"], None, None, list[str]()
    require(
        len(x) >= FEWEST_POINTS,
        f"{roles['x']} has {len(x)} points. At least {FEWEST_POINTS} are needed.",
    )
    first = next(iter(names))
    kinetic = first != "u" or (
        "v" in roles and np.squeeze(variables[names[first]].values).ndim == 3
    )
    if kinetic:
        require(
            "v" in roles,
            f"{names[first]} needs its velocities, v. Name them with data.names.v=NAME.",
        )
        weights = vector("w", roles["w"], variables[roles["w"]]) if "w" in roles else None
        v, w, orders["v"], notes = coordinates.velocities(
            roles["v"], vector("v", roles["v"], variables[roles["v"]]), weights
        )
    fields = {}
    for field, name in names.items():
        axes = {axis: orders[axis] for axis in ("tvx" if kinetic and field == first else "tx")}
        axes["x"] = orders["x_g" if field == "g" and "x_g" in orders else "x"]
        fields[field] = _field(name, variables[name], axes, roles, reading)
    t = points["t"] if "t" in points else _times(variables, roles, fields)
    used = {role: name for role, name in roles.items() if role in ("x", "t", "v")} | names
    if renamed := {role: name for role, name in used.items() if role != name}:
        notes.append(
            "Read " + ", ".join(f"{name} as {role}" for role, name in renamed.items()) + "."
        )
    own_points = "x_g" in points and "g" in fields
    on_x = {name: u for name, u in fields.items() if name != "g" or not own_points}
    periodic, repeated = geometry.periodicity(x, on_x, reading.periodic)
    if reading.periodic and not evenly_spaced(x):
        notes.append("x is uneven, so the fit does not use that the data is periodic.")
    if repeated:
        x, fields = x[:-1], fields | {name: u[..., :-1].copy() for name, u in on_x.items()}
        notes.append("The last point in x repeats the first, and was dropped.")
    grid = Grid(x, periodic, v, w)
    if own_points:
        count = len(x) if periodic else len(points["x_g"])
        fields["g"] = geometry.resample(fields["g"][..., :count], points["x_g"][:count], grid)
        notes.append(f"g is staggered, on {roles['x_g']}; moved onto the points of rho.")
    elif "g" in fields:
        notes.append(_unstaggered(grid, t, fields, reading.staggered))
    return Dataset(grid, t, fields, tuple(notes))
