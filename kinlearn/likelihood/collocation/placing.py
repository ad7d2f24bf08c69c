"""Which data has to be solved between its points, and why."""

import re
from collections.abc import Sequence
from dataclasses import replace
from math import prod

import numpy as np

from kinlearn.data.dataset import Dataset, fewest_points
from kinlearn.data.offsets import MOST_SENSORS, shows_offsets
from kinlearn.data.regions import boxes
from kinlearn.errors import require
from kinlearn.grids.grid import RADIUS
from kinlearn.likelihood.collocation.meshes import OnMesh, first_record
from kinlearn.likelihood.model_fields import hidden_fields, lone_name
from kinlearn.likelihood.settings import Settings
from kinlearn.settings import formula

HOLES = "the data has holes"
# The weak form takes the boxes between holes that are this wide, if they have this share of the points.
_NARROWEST_BOX, _COVERED = 8, 0.5
# A mesh is tried in their place for up to this many values, and is taken if it needs no more than so many nodes.
_MOST_TRIED, _SMALL_MESH = 150_000, 200
# One weak form takes up to this many times of ordinary differential equations.
_LONGEST_SERIES = 1200


def _stated_reason(data: Dataset, settings: Settings) -> str:
    divides = data.grid.x[0] == 0 and any(
        re.search(r"/\s*x\b", text) for text in settings.forms(list(data.fields)).values()
    )
    reasons = {
        "the state is steady": settings.is_steady(data),
        "a wall is stated": bool(settings.walls),
        "the start has parameters": any(
            formula.has_other_names(text, data.grid.coordinates(True))
            for text in settings.starts.values()
        ),
        "the axis is a radius": settings.geometry in ("cylinder", "sphere")
        or (divides and not data.grid.periodic),
        "that scheme is stated": settings.scheme == "collocation",
    }
    return next((reason for reason, holds in reasons.items() if holds), "")


def reason_for(data: Dataset, settings: Settings) -> str:
    """Empty for data that fills its grid, with nothing stated of its walls."""
    if stated := _stated_reason(data, settings):
        require(data.grid.axes, f"The data has no space axis, and needs one where {stated}.")
        return stated
    if not data.grid.axes:
        return ""
    if min(data.grid.shape) < fewest_points(len(data.grid.axes)):
        return "the sensors are too few for derivatives"
    if data.is_sparse and not data.holes.any():
        return "the points are scattered"
    if data.domain:
        return "data.domain places the walls"
    if data.grid.names == (RADIUS,):
        return "the axis is a radius"
    if shows_offsets(data) and may_be_sensors(data, settings):
        return "each point seems to have an offset of its own"
    plain = settings.method_name == "search" and settings.scheme == "auto" and not data.grid.kinetic
    return HOLES * bool(data.holes.any() and (plain or data.is_sparse or data.mask is not None))


def _fits_small_mesh(data: Dataset, box: Dataset, settings: Settings) -> bool:
    """Whether a mesh that is quick to solve on follows the data down to the noise that a box of it shows."""
    values = sum(u.size for u in data.fields.values())
    if (
        settings.method_name != "search"
        or data.grid.kinetic
        or data.is_complex
        or values > _MOST_TRIED
    ):
        return False
    record = first_record(data, False, HOLES)
    follows = all(record.noise[name] < 1.5 * noise for name, noise in box.noise.items())
    return follows and len(record.rows) * prod(record.counts) <= _SMALL_MESH


def _between_holes(data: Dataset, settings: Settings) -> list[Dataset]:
    """Boxes of the grid, each an experiment of its own, unless they miss much of it or a mesh does as well."""
    if reason_for(data, settings) != HOLES or data.points:
        return [data]
    found, holes = [], np.asarray(data.holes.any(axis=0))
    for box in boxes(holes, _NARROWEST_BOX if data.grid.axes[1:] else fewest_points(1)):
        part = data
        for axis, own in zip(data.grid.axes, box, strict=True):
            if own != slice(0, len(axis)):
                part = part.window(axis.points[own.start], axis.points[own.stop - 1], axis.name)
        found.append(replace(part, mask=None))
    covered = sum(part.grid.size for part in found) > _COVERED * np.count_nonzero(~holes)
    if not covered or any(reason_for(part, settings) for part in found):
        return [data]
    return [data] if _fits_small_mesh(data, found[0], settings) else found


def _in_stretches(data: Dataset, settings: Settings) -> list[Dataset]:
    """A long series with no space axis as several experiments, so that the cost grows in proportion to its length."""
    if (
        data.grid.axes
        or len(data.t) <= _LONGEST_SERIES
        or settings.starts
        or hidden_fields(data, settings)
    ):
        return [data]
    stretches = np.array_split(np.arange(len(data.t)), 1 + (len(data.t) - 1) // _LONGEST_SERIES)
    return list(map(data.at, stretches))


def placed(datasets: Sequence[Dataset], settings: Settings) -> Sequence[Dataset]:
    """Each data set on a mesh, if one of them needs that."""
    datasets = [part for data in datasets for part in _between_holes(data, settings)]
    datasets = [part for data in datasets for part in _in_stretches(data, settings)]
    if not (reason := next(filter(None, (reason_for(data, settings) for data in datasets)), "")):
        return datasets
    return on_meshes(datasets, settings, reason)


def may_be_sensors(data: Dataset, settings: Settings) -> bool:
    """Whether this is a long, noisy record of one field at the few points of a line, for which no scheme is stated."""
    plain = settings.method_name == "search" and settings.scheme == settings.stencil == "auto"
    plain &= settings.loss_name == "l2" and settings.model.name in ("auto", "scalar")
    lone = len(data.fields) == len(data.grid.axes) == 1 and not hidden_fields(data, settings)
    if not (plain and lone) or data.grid.kinetic or data.grid.periodic or data.sampling:
        return False
    return data.grid.size <= min(MOST_SENSORS, len(data.t)) and data.noisy


def on_meshes(datasets: Sequence[Dataset], settings: Settings, reason: str) -> list[OnMesh]:
    named = [data.in_parts() if data.is_complex else data for data in datasets]
    named = [
        data.renamed(lone_name(data, settings)) if len(data.fields) == 1 else data for data in named
    ]
    refused = {
        "the DC-RNN": settings.method_name != "search",
        "velocities": named[0].grid.kinetic or settings.model.name not in ("auto", "scalar"),
        "a hidden field": bool(hidden_fields(named[0], settings)),
        "particles": any(data.sampling and data.sampling.sums for data in named),
    }
    for what, asked in refused.items():
        require(
            not asked,
            f"The equation is solved between the data's points, since {reason}. That is not done with {what}.",
        )
    sharp = any("box" in str(text) for text in settings.starts.values())
    return [first_record(data, settings.is_steady(data), reason, sharp).on_mesh() for data in named]
