"""Prediction for a fitted medium. It is solved from its start, which is the fit's unless another is given."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from kinlearn.data.dataset import Dataset
from kinlearn.data.observation.transport import Seen
from kinlearn.data.tally import field_names
from kinlearn.diagnostics.outcome import Fit
from kinlearn.equations.arrangement import (
    Arrangement,
    Emission,
    Tabulated,
    named_walls,
    require_ring_or_none,
)
from kinlearn.equations.medium_statement import group_of, require_numbers, starts_from
from kinlearn.errors import require
from kinlearn.grids.grid import RADIUS, Array, Axis, Grid
from kinlearn.likelihood.media.shapes import first_snapshot
from kinlearn.results.medium import medium_of
from kinlearn.settings.limits import max_values
from kinlearn.solvers.media.solution import accurate


def in_bins_of(fit: Fit, setup: Arrangement, data: Dataset) -> Dataset:
    """What the medium gives for each of the data's values."""
    seen, medium = Seen(data), medium_of(fit)
    require(
        seen.groups == medium.groups,
        f"The medium has {medium.groups} group(s), and the data has {seen.groups}.",
    )
    require(
        setup.geometry == "slab" or data.grid.x[0] >= 0,
        f"In a {setup.geometry}, the radius is 0 or more.",
    )
    require(
        not setup.power or seen.bins.v is None or seen.bins.w is not None,
        "Bins of direction need a slab.",
    )
    require(data.t[-1] > setup.origin, f"The times must go beyond the start, t = {setup.origin:g}.")
    fields = seen.unstacked(seen.of_solution(accurate(medium, setup, seen.bins), medium.speeds))
    tally = data.tally and replace(data.tally.cut(np.zeros_like), histories=0)
    return Dataset(data.grid, data.t, fields, units=data.units, bins=data.bins, tally=tally)


def with_walls(
    setup: Arrangement, boundary: Mapping[str, Any] | None, geometry: str | None = None
) -> Arrangement:
    walls = named_walls(boundary or {})
    require(
        walls.keys() == (boundary or {}).keys(),
        "The walls of a medium are vacuum, reflecting, open or periodic, as in boundary.left=vacuum.",
    )
    left, right = (
        wall._replace(kind=walls.get(side, wall.kind))
        for side, wall in (("left", setup.left), ("right", setup.right))
    )
    require_ring_or_none(left.kind, right.kind, geometry or setup.geometry)
    return replace(setup, left=left, right=right, geometry=geometry or setup.geometry)


def with_start(fit: Fit, setup: Arrangement, initial: Mapping[str, Any], x: Array) -> Arrangement:
    """From t = 0. A density is a formula, which may use the fit's parameters, or an array over the points x."""
    groups = medium_of(fit).groups
    values = {name: one.number for name, one in fit.parameters.items() if one.value is not None}
    written = starts_from(
        {name: one for name, one in initial.items() if not np.ndim(one)},
        groups,
        setup.geometry,
        values,
    )
    require_numbers(written, values)
    starts: list[Emission] = [*written]
    for name, one in (
        (name, np.asarray(one, dtype=float)) for name, one in initial.items() if np.ndim(one)
    ):
        require(
            one.shape == x.shape and np.isfinite(one).all(),
            f"initial {name} needs {len(x)} finite values.",
        )
        starts.append(Tabulated(group_of(f"initial.{name}", groups), x, np.zeros(1), one[None]))
    return replace(setup, origin=0.0, starts=tuple(starts))


def for_data(fit: Fit, setup: Arrangement, data: Dataset) -> tuple[Arrangement, str]:
    """The set-up, and a note on its start. A snapshot is one, and a bin in time is not."""
    if data.tally:
        require(
            data.tally.geometry == setup.geometry,
            f"The tally's mesh is that of a {data.tally.geometry}. State geometry={data.tally.geometry}, and a start.",
        )
    if "t" in data.bins or data.sampling:
        return setup, "The start and any source are those of the fit."
    seen, medium = Seen(data), medium_of(fit)
    starts = tuple(first_snapshot(seen, group, medium.speeds[0]) for group in range(seen.groups))
    note = "The start is the first snapshot" + ", and is taken to be isotropic" * (
        not data.grid.kinetic
    )
    return replace(setup, origin=float(data.t[0]), starts=starts), f"{note}."


def at_instants(fit: Fit, setup: Arrangement, like: Dataset, t: Array) -> Dataset:
    """The fields of `like`, at times that are no bins."""
    require(
        t.ndim == 1 and np.isfinite(t).all() and (np.diff(t) > 0).all(), "The times must ascend."
    )
    require(
        len(t) * sum(u[0].size for u in like.fields.values()) <= max_values(),
        f"Over {max_values():,} values asked for.",
    )
    empty = like.at(np.zeros(len(t), dtype=int))
    bins = {axis: widths for axis, widths in like.bins.items() if axis != "t"}
    return replace(in_bins_of(fit, setup, replace(empty, t=t, bins=bins)), tally=None)


def densities(fit: Fit, setup: Arrangement, like: Dataset) -> Dataset:
    """The density of each group at the points of `like`, without values."""
    x = like.grid.x[like.grid.x >= 0] if setup.power else like.grid.x
    grid = Grid((Axis(RADIUS if setup.power else "x", x, False),))
    fields = dict.fromkeys(field_names(medium_of(fit).groups, False), np.zeros((1, len(x))))
    return Dataset(
        grid,
        np.zeros(1),
        fields,
        units={n: unit for n, unit in like.units.items() if n in ("t", *grid.names)},
    )
