"""Choosing a part of a record, with `data.times` and `data.divide_by`."""

import re
from dataclasses import replace

import numpy as np

from kinlearn.data import units
from kinlearn.data.dataset import Dataset
from kinlearn.data.particles.lists import Particles
from kinlearn.data.variables import ReadOptions, Span, Variable
from kinlearn.errors import InputError, require
from kinlearn.grids.grid import Array, Indices

# As YYYYMMDD and longer, a number that is beyond the record is a date.
_PACKED = 10**7


def _since(key: str, bound: str, clock: Variable) -> float:
    """A date, in the clock's unit and since its origin. One without a zone is in that of the origin."""
    import cftime
    import pandas as pd

    unit, _, origin = (clock.unit or "").partition(" since ")
    require(
        origin,
        f"{key} has the date {bound}, and the data has no dates, or none whose day and month are certain. "
        "Give numbers, or say how its dates are written with data.time_format.",
    )
    zoned = re.fullmatch(r"(.*:[\d.]+)\s*([-+]\d\d:?\d\d|Z|UTC)", origin.strip())
    origin, zone = (zoned[1], zoned[2].replace("UTC", "Z")) if zoned else (origin, "Z")
    try:
        require(re.match(r"\d{4}", bound), "")
        date = pd.Timestamp(bound)
        date = date.tz_convert(pd.Timestamp(f"2000-01-01 00:00{zone}").tz) if date.tz else date
        calendar = str(clock.attributes.get("calendar", "standard"))
        day = cftime.datetime(date.year, date.month, date.day, calendar=calendar)
        own = day + (date - date.normalize()).to_pytimedelta()
        seconds = cftime.date2num(own, f"seconds since {origin}", calendar)
    except (InputError, ValueError):
        raise InputError(
            f"{key} has {bound}, which is no number and no date like 2024-03-14T21:30."
        ) from None
    return float(seconds) * units.factor("s", unit)


def within(key: str, span: Span, t: Array, clock: Variable) -> Indices:
    """The snapshots in a range of times. `clock` is the variable that these come from."""
    require(len(span) == 2, f"{key} needs a first and a last time, as in {key}=[0,10].")
    ends = []
    for bound, beyond in zip(span, (-np.inf, np.inf), strict=True):
        if (
            isinstance(bound, float)
            and bound > max(_PACKED, t[-1])
            and " since " in (clock.unit or "")
        ):
            digits = f"{bound:.0f}"
            bound = (
                digits.ljust(14, "0")
                if re.fullmatch(r"(19|20)\d\d[01]\d[0-3]\d(\d\d){0,3}", digits)
                else bound
            )
        ends.append(
            beyond
            if bound is None
            else _since(key, bound, clock)
            if isinstance(bound, str)
            else bound
        )
    margin = 1e-6 * np.diff(t).min() if len(t) > 1 else 0
    kept = np.flatnonzero((ends[0] - margin <= t) & (t <= ends[1] + margin))
    require(
        len(kept),
        f"No snapshot lies within {key}. The times run from {t[0]:g} to {t[-1]:g}{f' {clock.unit}' if clock.unit else ''}.",
    )
    return kept


def _reference(values: Array, snapshots: Indices) -> Array:
    """Each point's mean over these snapshots. Where that is 0 or missing, nothing can be divided by it."""
    own = values[snapshots]
    with np.errstate(invalid="ignore", divide="ignore"):
        mean = np.nansum(own, axis=0) / np.isfinite(own).sum(axis=0)
    return np.where(mean == 0, np.nan, mean)


def of_fields(
    data: Dataset, clock: Variable, options: ReadOptions, further: dict[bool, Array]
) -> tuple[Dataset, dict[bool, Array]]:
    """The part of the data, and of its `further` standard deviations, which are listed by whether they are relative."""
    if options.divide_by:
        require(not data.grid.kinetic, "data.divide_by is for fields without velocities.")
        snapshots = within("data.divide_by", options.divide_by, data.t, clock)
        means = {name: _reference(u, snapshots) for name, u in data.fields.items()}
        first = np.abs(next(iter(means.values())))
        further = {relative: std if relative else std / first for relative, std in further.items()}
        data = replace(
            data,
            fields={name: u / means[name] for name, u in data.fields.items()},
            units={name: unit for name, unit in data.units.items() if name not in means},
            notes=(
                *data.notes,
                f"Divided each point by its mean over {len(snapshots)} snapshot(s).",
            ),
        )
    if options.times:
        kept = within("data.times", options.times, data.t, clock)
        note = f"Kept {len(kept)} of {len(data.t)} snapshots, from t = {data.t[kept[0]]:g} to {data.t[kept[-1]]:g}."
        data = replace(data.at(kept), notes=(*data.notes, note))
        further = {relative: std[kept] for relative, std in further.items()}
    return data, further


def _scaled(particles: Particles, options: ReadOptions) -> Particles:
    """From pixels to lengths."""
    require(not particles.code, f"{particles.code} gives lengths, so its files take no data.dx.")
    sizes = {axis: options.spacing(axis) for axis in particles.axes}
    require(all(sizes.values()), f"data.dx needs one size, or one for each of {', '.join(sizes)}.")
    factors = {role: size for axis, size in sizes.items() for role in (axis, f"v{axis}") if size}

    def read(snapshot: int, part: slice) -> dict[str, Array]:
        columns = particles.read(snapshot, part).items()
        return {role: u * factors[role] if role in factors else u for role, u in columns}

    units = {role: unit for role, unit in particles.units.items() if role not in factors}
    return replace(particles, read=read, units=units)


def of_particles(particles: Particles, options: ReadOptions) -> Particles:
    require(not options.divide_by, "data.divide_by is for fields, and not for lists of particles.")
    particles = _scaled(particles, options) if options.dx else particles
    if not options.times:
        return particles
    return particles.at(within("data.times", options.times, particles.t, Variable(particles.t)))
