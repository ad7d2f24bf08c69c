"""From named arrays, as a file holds them, to a Dataset."""

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import permutations
from typing import NamedTuple

import numpy as np

from kinlearn.dataset.noise import roughness
from kinlearn.dataset.snapshots import Dataset
from kinlearn.errors import require
from kinlearn.grid import Array, Grid, evenly_spaced, gauss_velocities

_ALIASES = {"wv": "w"}


class Variable(NamedTuple):
    """An array, with its axes' names where the file has them."""

    values: Array
    dims: tuple[str, ...] | None = None


@dataclass(frozen=True)
class Reading:
    """What the user says about a file. `axes` is the order of the axes, such as "v,x,t"."""

    periodic: bool | None = None
    axes: str | None = None


def _ordered(
    name: str, variable: Variable, lengths: Mapping[str, int | None], axes: str | None
) -> Array:
    """The variable with its axes in the order of `lengths`. A length of None fits any axis."""
    shape = variable.values.shape
    stated = tuple(a for a in axes.replace(",", "") if a in lengths) if axes else variable.dims
    orders = [
        order
        for order in permutations(lengths)
        if len(order) == len(shape)
        and all(lengths[axis] in (size, None) for axis, size in zip(order, shape, strict=True))
        and (stated is None or set(stated) != set(lengths) or order == stated)
    ]
    sizes = ", ".join(f"{axis}: {size or 'any'}" for axis, size in lengths.items())
    require(orders, f"{name} has shape {shape}, which does not fit the coordinates ({sizes}).")
    require(
        len(orders) == 1,
        f"{name} has shape {shape}, so its axis order is ambiguous. "
        f"Give it, for example data.axes={''.join(orders[0])}.",
    )
    values = variable.values.transpose([orders[0].index(axis) for axis in lengths])
    require(np.isfinite(values).all(), f"{name} has a value that is not finite.")
    return np.ascontiguousarray(values, dtype=float)


def _looks_periodic(x: Array, fields: Mapping[str, Array]) -> bool:
    """Whether the fields are as smooth across the ends as they are somewhere inside."""
    if not evenly_spaced(x):
        return False
    for values in fields.values():
        lines = values.reshape(-1, len(x))
        lines = lines[:: max(1, len(lines) // 100)]
        rough = roughness(np.hstack([lines[:, -4:], lines, lines[:, :4]]), np.arange(len(x) + 8.0))
        if rough[[0, -1]].max() > max(3 * rough[4:-4].max(), 1e-4 * lines.std()):
            return False
    return True


def interpret(variables: Mapping[str, Variable], reading: Reading) -> Dataset:
    """The data set that these variables describe."""
    found = {_ALIASES.get(name, name): variable for name, variable in variables.items()}
    if "u" in found and "g" in found:
        found.setdefault("rho", found["u"])
    missing = [name for name in ("x", "v", "g", "rho") if name not in found]
    missing += [] if "t" in found or "dt" in found else ["t (or dt)"]
    require(not missing, f"The data lacks {', '.join(missing)}. It has: {', '.join(variables)}.")
    x, v = found["x"].values.ravel(), found["v"].values.ravel()
    count = found["t"].values.size if "t" in found else None
    fields = {
        "g": _ordered("g", found["g"], {"t": count, "v": len(v), "x": len(x)}, reading.axes),
        "rho": _ordered("rho", found["rho"], {"t": count, "x": len(x)}, reading.axes),
    }
    t = (
        found["t"].values.ravel()
        if count
        else found["dt"].values.item() * np.arange(len(fields["g"]))
    )
    w = found["w"].values.ravel() if "w" in found else gauss_velocities(len(v))[1]
    periodic = _looks_periodic(x, fields) if reading.periodic is None else reading.periodic
    return Dataset(Grid(x, periodic, v, w / w.sum()), t, fields)
