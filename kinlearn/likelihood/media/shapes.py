"""The shapes that are tried for a start or a source which is not stated. Each takes a few numbers."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from kinlearn.data.observation.transport import Seen
from kinlearn.equations.arrangement import Emission, Tabulated, Written
from kinlearn.grids.grid import GEOMETRIES, Array

# A point is a box of this share of a bin.
_POINT = 1e-3
# The knots of the splines: of a rough and a fine profile, and of the correction to a measured start.
KNOTS = {"rough": 10, "fine": 24, "measured": 10}
# The data has begun, and a profile has not ended, where it is above this share of its peak.
_PRESENT = 1e-3
# Particles reach a place if its bin ever holds this share of what the fullest does.
_REACHED = 5e-3


class Reach(NamedTuple):
    """`within` says that the bins beyond the `edge` are empty."""

    edge: float
    within: bool


@dataclass(frozen=True, eq=False)
class Outline:
    """The sizes of the data, and where its particles are when it first has any."""

    seen: Seen
    geometry: str

    @cached_property
    def length(self) -> float:
        return float(np.ptp(self.seen.bins.x.edges))

    @cached_property
    def duration(self) -> float:
        return float(self.seen.bins.t.upper[-1] - self.seen.origin)

    @cached_property
    def cell(self) -> float:
        return float(np.median(np.diff(self.seen.bins.x.edges)))

    @cached_property
    def step(self) -> float:
        return float(np.diff(self.seen.bins.t.edges).min())

    @property
    def power(self) -> int:
        return GEOMETRIES[self.geometry]

    @cached_property
    def density(self) -> Array:
        """Of shape (t, groups, x), and without gaps."""
        seen = self.seen
        return np.maximum(seen.density(seen.stacked(seen.data.without_gaps().fields)), 0)

    @cached_property
    def amounts(self) -> Array:
        """The same, integrated over each bin in space."""
        x = self.seen.bins.x
        return self.density * (
            x.volumes(self.power) if x.widths.any() else np.gradient(x.lower) * x.lower**self.power
        )

    @cached_property
    def first(self) -> int:
        totals = self.amounts.sum(axis=(1, 2))
        return int(np.argmax(totals > _PRESENT * totals.max()))

    @cached_property
    def support(self) -> tuple[float, float]:
        """From a bin before the first that has particles, to one after the last."""
        x, (start, end) = self.seen.bins.x, self.seen.extent
        profile = self.density[self.first].sum(axis=0)
        present = np.flatnonzero(profile > _PRESENT * profile.max())
        return max(x.lower[present[0]] - self.cell, start), min(
            x.upper[present[-1]] + self.cell, end
        )

    def box(self, hollow: bool) -> tuple[float, float]:
        """The centre and the width of one with the same variance. Around a radius's origin, it is solid unless `hollow`."""
        x = self.seen.bins.x.centres
        weights = self.amounts[self.first].sum(axis=0)
        if self.power and not hollow:
            square = np.average(x**2, weights=weights) * (self.power + 3) / (self.power + 1)
            return 0.0, 2 * float(square) ** 0.5
        centre = float(np.average(x, weights=weights))
        return centre, max(
            float(12 * np.average((x - centre) ** 2, weights=weights)) ** 0.5, self.cell / 2
        )

    @property
    def has_domain(self) -> bool:
        """Whether the user said where the walls are."""
        return bool(self.seen.data.domain)

    def reach(self, outward: int) -> Reach | None:
        """How far particles get to the left (-1) or the right (1). None if they fade before any wall, or at a centre."""
        x, end = self.seen.bins.x, self.seen.extent[outward > 0]
        amounts = self.amounts.sum(axis=1)
        profile = (amounts / (amounts.max(axis=1, keepdims=True) + 1e-300)).max(axis=0)[::outward]
        last = int(np.flatnonzero(profile)[-1])
        if profile[last] < _REACHED or (self.power and end <= 0):
            return None
        within = last + 1 < len(profile)
        return Reach(
            float((x.upper if outward > 0 else x.lower[::-1])[last]) if within else end, within
        )

    def spread_out(self, count: int) -> list[float]:
        """Places where the particles are, with more weight on where they are few."""
        weights = np.sqrt(self.amounts.sum(axis=(0, 1)))
        shares = (np.cumsum(weights) - weights / 2) / weights.sum()
        return list(
            np.interp((np.arange(count) + 0.5) / count, shares, self.seen.bins.x.centres).tolist()
        )

    def knots(self, shape: str) -> Array:
        ends = self.seen.extent if shape == "measured" else self.support
        return np.linspace(*ends, min(KNOTS[shape], len(self.seen.bins.x.lower)))


def places(shape: str, outline: Outline, hollow: bool) -> dict[str, float]:
    """The lengths that a shape takes, with first values."""
    centre, width = outline.box(hollow)
    placed = shape in ("box", "gaussian", "point") and (hollow or not outline.power)
    return ({"centre": centre} if placed else {}) | (
        {"width": width} if shape in ("box", "gaussian") else {}
    )


def heights(shape: str, outline: Outline) -> dict[str, float]:
    """The numbers that a spline is linear in, for each group, with first values up to a common factor."""
    knots, x = outline.knots(shape), outline.seen.bins.x.centres
    profiles = outline.density[outline.first] * (shape != "measured")
    groups = range(outline.seen.groups) if shape == "measured" else [0]
    return {
        f"height_{group}_{index}": float(value)
        for group in groups
        for index, value in enumerate(np.interp(knots, x, profiles.sum(axis=0)))
    }


def _formula(
    shape: str, outline: Outline, numbers: Mapping[str, float]
) -> tuple[str, dict[str, float], float]:
    """The text, its values, and about the volume that it fills. A shape keeps its amount as it narrows."""
    centre, width = numbers.get("centre", 0.0), abs(numbers.get("width", _POINT * outline.cell))
    volume = width * (abs(centre) + width / 2) ** outline.power
    if shape == "even":
        return "A", {}, outline.length ** (outline.power + 1)
    if shape == "gaussian":
        return "A*exp(-((x-m)/s)**2/2)", {"m": centre, "s": width / 12**0.5}, volume
    start = max(centre - width / 2, 0.0) if outline.power else centre - width / 2
    return "A*box(x,a,b)", {"a": start, "b": centre + width / 2}, volume


def _spline(
    group: int, own: int, factor: float, shape: str, outline: Outline, numbers: Mapping[str, float]
) -> Tabulated:
    knots = outline.knots(shape)
    values = [factor * numbers[f"height_{own}_{index}"] for index in range(len(knots))]
    return Tabulated(group, knots, np.zeros(1), np.array([values]))


def first_snapshot(seen: Seen, group: int, speed: float) -> Tabulated:
    """As a start, from wall to wall."""
    values = seen.stacked(seen.data.without_gaps().fields)[0, group]
    values = values[-1] + values[:-1] / speed if seen.is_split else values
    cosines = np.zeros(1) if seen.bins.v is None else seen.bins.v.centres
    x, (start, end) = seen.bins.x.centres, seen.extent
    margin = np.diff(x).min() / 4
    points = np.union1d(x[(start + margin < x) & (x < end - margin)], [start, end])
    period = end - start if seen.data.grid.periodic else None
    values = np.array([np.interp(points, x, row, period=period) for row in values])
    order = np.argsort(cosines)
    return Tabulated(group, points, cosines[order], values[order])


def emissions(
    shape: str, outline: Outline, numbers: Mapping[str, float], speed: float, groups: list[int]
) -> Iterator[Emission]:
    """One for each of these groups that has an amount. A source with a `duration` is on for that long, after any `delay`."""
    for group in groups:
        amount = numbers.get(f"amount_{group}", float(shape in KNOTS and group == groups[0]))
        if shape == "measured":
            yield first_snapshot(outline.seen, group, speed)
            yield _spline(group, group, 1.0, shape, outline, numbers)
        elif amount and shape in KNOTS:
            yield _spline(group, 0, amount, shape, outline, numbers)
        elif amount:
            text, values, volume = _formula(shape, outline, numbers)
            if "duration" in numbers:
                on, duration = outline.seen.origin + numbers["delay"], abs(numbers["duration"])
                text, volume = f"{text}*box(t,on,off)", volume * duration / outline.duration
                values |= {"on": on, "off": on + duration}
            yield Written(
                group,
                "the shape that was tried",
                text,
                {"A": amount / (volume or np.nan), **values},
            )
