"""What is decided from a trajectory's values: unwritten snapshots, complex or real, periodic or not, staggered or not."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from kinlearn.data.dataset import Dataset, fewest_points
from kinlearn.data.noise.model import mended
from kinlearn.data.particles import seams
from kinlearn.data.variables import ReadOptions
from kinlearn.errors import require
from kinlearn.grids.grid import RADIUS, Array, Axis, evenly_spaced
from kinlearn.readers import staggering
from kinlearn.readers.geometry import periodicity
from kinlearn.readers.particles.counts import with_sampling


def _without_empty_snapshots(data: Dataset) -> Dataset:
    """Without those in which a field is wholly missing, and those at the end that are still all zeros."""
    firsts = np.sum([u.reshape(len(u), -1)[:, 0] for u in data.fields.values()], axis=0)
    empty = [
        int(n)
        for n in np.flatnonzero(np.isnan(firsts))
        if any(np.isnan(u[n]).all() for u in data.fields.values())
    ]
    last = next(
        (n for n in reversed(range(len(data.t))) if any(u[n].any() for u in data.fields.values())),
        len(data.t),
    )
    empty += range(last + 1, len(data.t))
    for name, u in data.fields.items():
        require(
            len(empty) < len(data.t) or not np.isnan(u).all(),
            f"{name} is missing (NaN or masked) everywhere.",
        )
    require(len(empty) < len(data.t), "No snapshot has values of all the fields.")
    if empty:
        note = left_out(data.t[empty])
        data = replace(data.at(np.delete(np.arange(len(data.t)), empty)), notes=(*data.notes, note))
    _require_half(data)
    return data


def left_out(times: Array) -> str:
    return f"Left out {len(times)} snapshot(s) with no values, the first at t = {times[0]:g}."


def _require_half(data: Dataset) -> None:
    """Of a grid's values outside its holes. A few sensors may each have their own times."""
    if min(data.grid.shape) < fewest_points(len(data.grid.axes)):
        return
    for name, u in data.fields.items():
        if np.isnan(u.sum()):
            holes = data.holes & (not data.grid.kinetic)
            share = (np.isnan(u).mean() - holes.mean()) / (1 - holes.mean())
            require(
                share <= 0.5,
                f"{name} is missing (NaN or masked) at {100 * share:.0f} % of its places. At most half may be."
                + " List the others as rows of t, x and the value, which are then scattered points."
                * (not data.grid.kinetic),
            )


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
            sampling = data.sampling and replace(
                data.sampling, variance=np.delete(data.sampling.variance, -1, position)
            )
            data = replace(data, bins=data.bins_at(axis.name, slice(-1)), sampling=sampling)
            notes.append(f"The last point in {axis.name} repeats the first, and was dropped.")
        grid = grid.with_axis(Axis(axis.name, axis.points[: len(axis) - repeated], periodic))
    return replace(data, grid=grid, fields=fields, notes=tuple(notes), given=given)


def _with_stated_periods(data: Dataset, options: ReadOptions) -> Dataset:
    """For data that cannot show whether it is periodic, or whose walls are stated."""
    stated = options.periodic_axes(data.grid.names)
    require(
        not (options.domain and any(stated.values())),
        "data.domain places walls, and data.periodic says that there are none.",
    )
    axes = (
        replace(axis, periodic=bool(stated[axis.name]) and axis.uniform) for axis in data.grid.axes
    )
    return replace(data, grid=replace(data.grid, axes=tuple(axes)))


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


def finished(
    data: Dataset,
    own: tuple[str, Array] | None,
    options: ReadOptions,
    edges: Array | None,
    deviations: Mapping[bool, Array],
) -> Dataset:
    """`own` names and gives g's own points, if it has any. The last two are for `with_sampling`."""
    data = _without_empty_snapshots(with_sampling(data, edges, deviations))
    if data.sampling and data.grid.kinetic and data.bins.keys() >= set(data.grid.names):
        return seams.with_periods(data, options.periodic_axes(data.grid.names))
    data = _real_if_noise(data)
    if data.is_sparse or options.mask or options.domain or data.grid.names == (RADIUS,):
        return _with_stated_periods(data, options)
    data, grid, skipped = (
        data.in_parts() if data.is_complex else data,
        data.grid,
        "g" if own else None,
    )
    grids = {"g": grid.with_axis(Axis("x", own[1], False))} if own else {}
    fixed = {n: mended(u, data.t, grids.get(n, grid)) for n, u in data.fields.items()}
    whole = {name: field.values for name, field in fixed.items()}
    shown = {n: u for n, u in (*whole.items(), *data.given.items()) if n != skipped}
    final = _with_periods(data, shown, options, skipped)
    if grid.kinetic and list(data.fields) == ["g", "rho"] and grid.names == ("x",):
        final = _on_one_grid(final, whole, own, options.staggered)
    return final.mended_as(fixed, data).joined()
