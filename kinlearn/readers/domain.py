"""The part of space that the data is about: its mask, its walls, and whether its axis is a radius."""

from dataclasses import replace

import numpy as np

from kinlearn.data.dataset import FEWEST_SENSORS, Dataset
from kinlearn.data.names import stem
from kinlearn.data.variables import ReadOptions, Variable, Variables
from kinlearn.errors import require
from kinlearn.grids.grid import RADIUS, Array, Axis
from kinlearn.readers.roles import labels_of
from kinlearn.settings import formula


def mask_variable(variables: Variables, options: ReadOptions) -> str | None:
    """The array that `data.mask` names. Otherwise that is a formula."""
    names = (name for name, label in labels_of(variables).items() if options.mask in (name, label))
    return None if options.mask in ("t", "x", "y", "z", RADIUS) else next(names, None)


def as_numbers(mask: Variable) -> Variable:
    """With 1 and 0 for true and false, and 0 for what is missing."""
    return (
        replace(mask, source=np.nan_to_num(np.asarray(mask.values, dtype=float)))
        if mask.kind in "biuf"
        else mask
    )


def _evaluated(text: str, names: tuple[str, ...], lines: list[Array]) -> Array:
    variables = dict(zip(("t", *names), lines, strict=True))
    return (
        formula.evaluate("data.mask", formula.substituted(text, {}), **{"x": lines[1], **variables})
        > 0
    )


def masked(data: Dataset, mask: str | Array | None) -> Dataset:
    """Without the values where a formula or an array is not positive, and cut to the smallest box that holds the others."""
    if mask is None:
        return data
    grid, shape = data.grid, (len(data.t), *data.grid.shape)
    require(
        not grid.kinetic or isinstance(mask, str) or mask.shape == shape,
        "data.mask cannot depend on velocity.",
    )
    if isinstance(mask, str):
        used = np.broadcast_to(
            _evaluated(mask, grid.names, list(np.ix_(data.t, *(a.points for a in grid.axes)))),
            shape,
        )
    else:
        used = mask > 0
    if data.points:
        kept = _evaluated(str(mask), grid.names, list(data.points.places.T)) + np.zeros(
            len(data.points), dtype=bool
        )
        data = data.with_points(data.points.where(kept))
    else:
        own = {
            name: used[:, None] if u.ndim > used.ndim else used for name, u in data.fields.items()
        }
        data = replace(
            data, fields={name: np.where(own[name], u, np.nan) for name, u in data.fields.items()}
        )
    require(
        any(np.isfinite(u).any() for u in data.fields.values()),
        "data.mask leaves no value. Points are used where it is positive.",
    )
    data = replace(data, mask=~used[:1] if (used == used[0]).all() else ~used)
    for index, axis in enumerate(grid.axes, 1):
        points = axis.points[used.any(axis=tuple(i for i in range(used.ndim) if i != index))]
        require(
            len(points) >= FEWEST_SENSORS,
            f"data.mask leaves {len(points)} points in {axis.name}. At least {FEWEST_SENSORS} are needed.",
        )
        data = data.window(points[0], points[-1], axis.name) if len(points) < len(axis) else data
    note = f"data.mask keeps {100 * used.mean():.3g} % of the points."
    return replace(data, notes=(*data.notes, note), mask=data.mask if np.any(data.mask) else None)


def with_walls(data: Dataset, options: ReadOptions) -> Dataset:
    """With `data.domain`, unless that is where the data ends anyway."""
    if not (stated := options.domain):
        return data
    require(
        len(stated) in range(2, 2 * len(data.grid.axes) + 1, 2),
        "data.domain takes two numbers for each axis: [start,end].",
    )
    for axis, start, end in zip(data.grid.axes, stated[::2], stated[1::2], strict=False):
        first, last, margin = axis.points[0], axis.points[-1], 1e-6 * axis.length
        require(
            start - margin <= first and last <= end + margin,
            f"The data has {axis.name} from {first:g} to {last:g}, which is outside data.domain, from {start:g} to {end:g}. "
            "data.window cuts the data.",
        )
    usual = np.ravel(data.extent)[: len(stated)]
    return (
        data
        if np.allclose(stated, usual, 0, 1e-6 * np.ptp(usual))
        else replace(data, domain=stated)
    )


def is_radius(data: Dataset, name: str, options: ReadOptions) -> bool:
    """Whether the lone axis, which comes from this variable, is one. `data.names.x=r` keeps it x."""
    lone = data.grid.names == ("x",) and not data.grid.kinetic and data.grid.x[0] >= 0
    return lone and stem(name, True)[0].lower() in (RADIUS, "radius") and not options.names.get("x")


def with_radius(data: Dataset, name: str, options: ReadOptions) -> Dataset:
    if not is_radius(data, name, options):
        return data
    stated = options.periodic
    require(
        not any(stated.values() if isinstance(stated, dict) else [stated]),
        f"{name} is a radius, which cannot be periodic. data.names.x={name} reads it as x.",
    )
    units = {RADIUS if key == "x" else key: unit for key, unit in data.units.items()}
    bins = {RADIUS if key == "x" else key: widths for key, widths in data.bins.items()}
    grid = replace(data.grid, axes=(Axis(RADIUS, data.grid.x, False),))
    notes = tuple(note.replace(f"{name} as x", f"{name} as the radius") for note in data.notes)
    return replace(data, grid=grid, units=units, bins=bins, notes=notes)
