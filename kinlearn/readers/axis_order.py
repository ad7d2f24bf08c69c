"""The axes of a stored array, put in the order (t, v, x, y, z)."""

from collections.abc import Mapping
from itertools import permutations
from typing import NamedTuple

import numpy as np

from kinlearn.data.names import VELOCITIES, role_of
from kinlearn.data.variables import ReadOptions, Variable, numbers, sizes, varying_axes
from kinlearn.errors import require
from kinlearn.grids.grid import SPACE_AXES, Array, Indices

Order = tuple[str, ...]


def _in_space(order: Order) -> Order:
    return tuple(axis for axis in order if axis in SPACE_AXES)


def mesh_order(variables: Mapping[str, Variable], roles: Mapping[str, str]) -> Order | None:
    """The order of the space axes, if their coordinates are mesh grids that show it."""
    meshes = {a: np.asarray(variables[roles[a]].values) for a in SPACE_AXES if a in roles}
    if not meshes or any(np.squeeze(mesh).ndim < 2 for mesh in meshes.values()):
        return None
    return tuple(sorted(meshes, key=lambda axis: varying_axes(meshes[axis])))


def _order(
    name: str,
    shape: tuple[int, ...],
    lengths: Mapping[str, int | None],
    stated: list[str | None],
    mesh: Order | None,
    slack: int,
) -> tuple[Order, bool]:
    """The name of each axis of `shape`, and whether it had to be assumed.

    Where lengths are equal, the space axes are taken to stand together, and x before y before z.
    A length or a stated axis of None fits any. As few lengths as possible may be longer by `slack`.
    """
    excess = {
        order: [(lengths[axis] or size) - size for axis, size in zip(order, shape, strict=True)]
        for order in permutations(lengths)
        if len(order) == len(shape)
        and all(label in (axis, None) for axis, label in zip(order, stated, strict=False))
    }
    totals = {order: sum(more) for order, more in excess.items() if set(more) <= {0, slack}}
    orders = [order for order, total in totals.items() if total == min(totals.values())]
    wanted = ", ".join(f"{axis}: {size or 'any'}" for axis, size in lengths.items())
    named = f" in the order {', '.join(map(str, stated))}" if any(stated) else ""
    require(
        orders, f"{name} has shape {shape}{named}, which does not fit the coordinates ({wanted})."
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


def axis_labels(variable: Variable, roles: Mapping[str, str]) -> list[str | None]:
    """The role of each of its axes, as far as the file names them."""
    same = {"x_g": "x"} | dict.fromkeys(VELOCITIES, "v")
    labels = (
        role_of(dim, roles) if dim else None for dim in variable.dims or [""] * len(variable.shape)
    )
    return [same.get(label or "", label) for label in labels]


class Arrangement(NamedTuple):
    """The name and the length of each stored axis, and whether that order had to be assumed."""

    sizes: dict[str, int]
    assumed: bool


def arrangement(
    name: str,
    variable: Variable,
    lengths: Mapping[str, int | None],
    roles: Mapping[str, str],
    options: ReadOptions,
    mesh: Order | None,
    slack: int = 0,
) -> Arrangement:
    """How the variable lies on axes of these lengths, from its shape alone."""
    shape, labels = list(variable.shape), axis_labels(variable, roles)
    single = lengths.get("t", 0) in (None, 1) and len(sizes(variable)) == len(lengths) - 1
    while len(shape) > len(lengths) - single and 1 in shape:
        labels.pop(spare := shape.index(1))
        shape.pop(spare)
    own = {axis: length for axis, length in lengths.items() if not (single and axis == "t")}
    stated = [label if label in own else None for label in labels]
    if given := options.letters:
        require(
            set(own) <= set(given) <= set("tvxyzbc") and len(set(given)) == len(given),
            f"data.axes={''.join(given)} must name each of {', '.join(own)} once, in the file's order.",
        )
        stated = [axis for axis in given if axis in own]
    stored, assumed = _order(name, tuple(shape), own, stated, mesh, slack)
    return Arrangement(dict([("t", 1)] * single + list(zip(stored, shape, strict=True))), assumed)


def ordered(
    name: str, variable: Variable, stored: Arrangement, orders: Mapping[str, Indices | None]
) -> Array:
    """The values with their axes in the order of `orders`, and along each the entries that it lists."""
    values = numbers(name, variable, gaps=True).reshape(list(stored.sizes.values()))
    values = values.transpose([list(stored.sizes).index(axis) for axis in orders])
    for position, order in enumerate(orders.values()):
        if order is not None and not np.array_equal(order, np.arange(values.shape[position])):
            values = values.take(order, position)
    return np.require(values, complex if np.iscomplexobj(values) else float, ["C", "W"])
