"""The axes of a stored array, put in the order (t, v, x, y, z)."""

from collections.abc import Mapping
from itertools import permutations

import numpy as np

from kinlearn.data.names import VELOCITIES, role_of
from kinlearn.data.variables import ReadOptions, Variable, numbers, varying_axes
from kinlearn.errors import require
from kinlearn.grids.grid import SPACE_AXES, Array, Indices

Order = tuple[str, ...]


def _in_space(order: Order) -> Order:
    return tuple(axis for axis in order if axis in SPACE_AXES)


def mesh_order(variables: Mapping[str, Variable], roles: Mapping[str, str]) -> Order | None:
    """The order of the space axes, if their coordinates are mesh grids that show it."""
    meshes = {a: np.asarray(variables[roles[a]].values) for a in SPACE_AXES if a in roles}
    if any(np.squeeze(mesh).ndim < 2 for mesh in meshes.values()):
        return None
    return tuple(sorted(meshes, key=lambda axis: varying_axes(meshes[axis])))


def _order(
    name: str,
    shape: tuple[int, ...],
    lengths: Mapping[str, int | None],
    stated: list[str | None],
    mesh: Order | None,
) -> tuple[Order, bool]:
    """The name of each axis of `shape`, and whether it had to be assumed.

    Where lengths are equal, the space axes are taken to stand together, and x before y before z.
    A length or a stated axis of None fits any.
    """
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
    orders = [order for order in orders if _in_space(order) == mesh] or orders
    usual = [order for order in orders if "".join(_in_space(order)) in "".join(order)] or orders
    in_turn = [order for order in usual if _in_space(order) == min(map(_in_space, usual))]
    require(
        len(in_turn) == 1,
        f"{name} has shape {shape}, so the order of its axes is ambiguous. Say which it is with "
        + " or ".join(f"data.axes={''.join(order)}" for order in in_turn[:6])
        + ".",
    )
    return in_turn[0], len(orders) > 1


def ordered(
    name: str,
    variable: Variable,
    axes: Mapping[str, Indices | None],
    roles: Mapping[str, str],
    options: ReadOptions,
    mesh: Order | None,
) -> tuple[Array, Order | None]:
    """The field with its axes in the order of `axes`, each sorted by the indices given, and the
    order that it was assumed to be stored in, if it had to be."""
    values = numbers(name, variable, gaps=True)
    labels = [role_of(dim, roles) for dim in variable.dims or [""] * values.ndim]
    while values.ndim > len(axes) and 1 in values.shape:
        labels.pop(spare := values.shape.index(1))
        values = values.squeeze(spare)
    if (
        values.ndim == len(axes) - 1
        and (axes["t"] is None or len(axes["t"]) == 1)
        and "v" not in axes
    ):
        values, labels = values[None], ["t", *labels]  # a single state
    same = {"x_g": "x"} | dict.fromkeys(VELOCITIES, "v")
    stated = [axis if (axis := same.get(label or "", label)) in axes else None for label in labels]
    if options.axes:
        given = [axis for axis in "".join(options.axes).lower() if axis.isalpha()]
        require(
            set(axes) <= set(given) <= set("tvxyz") and len(set(given)) == len(given),
            f"data.axes={''.join(given)} must name each of {', '.join(axes)} once, in the file's order.",
        )
        stated = [axis for axis in given if axis in axes]
    lengths = {axis: None if order is None else len(order) for axis, order in axes.items()}
    stored, assumed = _order(name, values.shape, lengths, stated, mesh)
    values = values.transpose([stored.index(axis) for axis in axes])
    for position, order in enumerate(axes.values()):
        if order is not None and (np.diff(order) != 1).any():
            values = values.take(order, position)
    return np.require(
        values, complex if np.iscomplexobj(values) else float, ["C", "W"]
    ), stored if assumed else None
