"""First values, from how the data spreads and fades, and then from a scan."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from kinlearn.equations.arrangement import Written
from kinlearn.equations.medium import Constant
from kinlearn.equations.medium_statement import StatedMedium
from kinlearn.errors import InputError
from kinlearn.grids.grid import Array
from kinlearn.likelihood.least_squares import Formula, descended
from kinlearn.likelihood.media import shapes
from kinlearn.likelihood.media.shapes import KNOTS, Outline
from kinlearn.likelihood.media.unknowns import Unknown, Unknowns, Values

# The collisions that are tried for the time in which the data spreads, and the factors on the speed that each implies.
_COLLISIONS, _SPEEDS = (0.3, 1.5, 6, 30, 200), (0.6, 1.0, 1.7)
# The factors that are tried on a group's own constants.
_FACTORS = (0.1, 0.3, 3, 10)
# A further source is first tried with this share of the particles.
_FAINT = 0.01
# Below this share of its peak, a group has too few particles to show its spread.
_FADED = 0.02


def _spreading(outline: Outline, group: int) -> tuple[float, float]:
    """A time, and by how much the group's variance along one axis grows in it. A slower group counts from when it has
    filled."""
    totals = outline.amounts[:, group].sum(axis=1)
    first = int(np.argmax(totals > totals.max() / 2)) if group else outline.first
    kept = slice(first, int(np.flatnonzero(totals >= _FADED * totals.max())[-1]) + 1)
    x, t = outline.seen.bins.x.centres, outline.seen.bins.t.centres[kept]
    shares = outline.amounts[kept, group] / (totals[kept, None] + 1e-300)
    centres = shares @ x * (not outline.power)
    growth = ((x - centres[:, None]) ** 2 * shares).sum(axis=1) / (outline.power + 1)
    growth -= growth[:1]
    if growth.max(initial=0) < outline.cell**2 / 10:
        return outline.duration / 2, (outline.length / 20) ** 2
    half = int(np.argmax(growth >= growth.max() / 2))
    return float(t[half] - t[0]), float(growth[half])


def _fading(outline: Outline) -> Array:
    """For each group, the rate at which it falls to a tenth of its peak, or a slow one."""
    t, rates = outline.seen.bins.t.centres, []
    for totals in outline.amounts.sum(axis=2).T:
        peak = int(totals.argmax())
        last = int(np.flatnonzero(totals >= totals[peak] / 10)[-1])
        fall = np.log(totals[peak] / totals[last]) / (t[last] - t[peak]) if last > peak else 0.0
        rates.append(max(fall, 0.3 / outline.duration))
    return np.array(rates)


def _media(outline: Outline) -> Iterator[dict[Constant, float]]:
    """Each spreads particles about as far as the data does. Every group but the last is lost to the next."""
    rates, groups = _fading(outline).tolist(), outline.seen.groups
    spreadings = [_spreading(outline, group) for group in range(groups)]
    for collisions, factor in product(_COLLISIONS, _SPEEDS):
        spread = 2 * (collisions + np.expm1(-collisions)) / (3 * collisions**2)
        found: dict[Constant, float] = {}
        for group, (time, growth) in enumerate(spreadings):
            own, speed = (group,) * (groups > 1), float(factor * np.sqrt(growth / spread) / time)
            lost = (
                Constant("scattering", (group, group + 1))
                if group + 1 < groups
                else Constant("absorption", own)
            )
            found[Constant("speed", own)] = speed
            found[Constant("scattering", own)] = collisions / time / speed
            found[lost] = rates[group] / speed
        yield found


def _parameters(stated: StatedMedium, wanted: Mapping[Constant, float]) -> Values:
    """Those with which a form comes closest to these constants. They are fitted in their logarithms."""
    goal = {**wanted, Constant("mean_cosine"): 1e-3}

    def gaps(logarithms: Array) -> Array:
        found = stated.constants(np.exp(logarithms))
        return np.array(
            [np.log(abs(found.get(one, np.nan)) + 1e-30) - np.log(goal[one]) for one in goal]
        )

    def rows(logarithms: Array) -> Array:
        here = gaps(logarithms)
        slopes = [
            (gaps(logarithms + step) - here) / 1e-6 for step in 1e-6 * np.eye(len(logarithms))
        ]
        return np.column_stack([*slopes, here * np.any(slopes, axis=0)])

    count = len(stated.form.labels)
    found = (
        descended(Formula(rows), np.zeros(count), np.arange(count)).theta if count else np.zeros(0)
    )
    return {
        Unknown("stated", name): float(value)
        for name, value in zip(stated.form.labels, np.exp(found), strict=True)
    }


def _is_amplitude(one: Written, name: str, outline: Outline) -> bool:
    """Whether the formula doubles with this parameter. The others get lengths at which it is seldom 0."""
    x = np.linspace(*outline.seen.extent, 97)[:, None]
    t = outline.seen.origin + np.linspace(0, outline.duration, 7)
    for size in (outline.length, outline.duration, 1.0):
        values = {
            own: x[48, 0] * (size == outline.length) + size / (2 + n)
            for n, own in enumerate(one.values)
        }
        try:
            single, double = (
                replace(one, values={**values, name: n})(x, np.zeros(()), t) for n in (1.0, 2.0)
            )
        except InputError:
            continue
        if single.any():
            return bool(np.allclose(double, 2 * single, atol=0))
    return False


def _candidates(outline: Outline) -> list[float]:
    """What a parameter inside a start or a source may be: a place, a length, a time, or the inverse of one."""
    (centre, width), time = outline.box(hollow=False), outline.duration
    lengths = [width / 2, width, width / 12**0.5, width**2 / 6]
    times = [time, time / 3, time / 10]
    return [
        centre,
        centre - width / 2,
        centre + width / 2,
        *(v for n in (*lengths, *times) for v in (n, 1 / n)),
    ]


def shape_values(role: str, unknowns: Unknowns) -> Values:
    """Those of the start or the source that the hypothesis has, up to a factor."""
    outline, shape = unknowns.outline, getattr(unknowns.makeup, role)
    if not shape:
        return {}
    found = shapes.places(shape, outline, unknowns.makeup.hollow)
    if shape in KNOTS:
        found |= shapes.heights(shape, outline)
    else:
        amounts = outline.amounts[outline.first].sum(axis=1)
        groups = unknowns.unstated(role)
        filled = [g for g in groups if amounts[g] > amounts.max() / 3 or g == groups[0]]
        found |= {f"amount_{group}": float(amounts[group]) for group in filled}
    if role == "source" and unknowns.makeup.burst:
        delay = (
            outline.seen.bins.t.lower[outline.first] - outline.seen.origin if outline.first else 0.0
        )
        found |= {"duration": outline.step, "delay": float(delay)}
    return {Unknown(role, name): value for name, value in found.items()}


def faint_source(unknowns: Unknowns, speed: float) -> Values:
    """One that adds a few particles to those of the start."""
    outline = unknowns.outline
    factor = _FAINT / outline.duration / (speed if outline.seen.bins.flux else 1)
    values = shape_values("source", unknowns)
    return {
        one: value * (factor if one.name.startswith("amount") else 1)
        for one, value in values.items()
    }


@dataclass(frozen=True, eq=False)
class Scan:
    """`white` gives the white solution for θ, and `data` is the white data."""

    unknowns: Unknowns
    white: Callable[[Array], Array]
    data: Array

    def amplitudes(self) -> list[Unknown]:
        """The numbers that the solution is proportional to, if all of it is."""
        stated, makeup, outline = self.unknowns.stated, self.unknowns.makeup, self.unknowns.outline
        found = []
        for one in (one for one in (*stated.starts, *stated.sources) if not one.is_zero):
            own = [name for name in one.values if _is_amplitude(one, name, outline)]
            found.append(Unknown("stated", own[0]) if own else None)
        if None in found or makeup.start == "measured":
            return []
        prefix = "height" if makeup.start in KNOTS else "amount"
        return [
            *dict.fromkeys(filter(None, found)),
            *(u for u in self.unknowns.facts if u.name.startswith(prefix) and u.role != "stated"),
        ]

    def best(self, trials: Sequence[Values]) -> Values:
        """The one that fits best, with its amplitudes scaled to the data."""
        amplitudes, found = self.amplitudes(), []
        for values in trials:
            white = self.white(self.unknowns.theta(values))
            factor = abs(float(white @ self.data / (white @ white + 1e-300))) if amplitudes else 1.0
            squares = np.nan_to_num(np.square(factor * white - self.data).sum(), nan=np.inf)
            factor = factor if np.isfinite(factor) and factor else 1.0
            found.append(
                (squares, {**values, **{u: factor * values.get(u, 0.0) for u in amplitudes}})
            )
        return min(found, key=lambda pair: pair[0])[1]

    def along(self, values: Values, unknown: Unknown, tried: Sequence[float]) -> Values:
        return self.best([values, *({**values, unknown: value} for value in tried)])

    def _in_unknowns(self, constants: Mapping[Constant, float]) -> Values:
        if stated := self.unknowns.stated.medium:
            return _parameters(stated, constants)
        return {Unknown("medium", one.name): value for one, value in constants.items()}

    def first(self, walls: Values | None = None) -> Values:
        """For a medium of one layer, with the places of any walls that are fitted."""
        unknowns, outline = self.unknowns, self.unknowns.outline
        media = list(map(self._in_unknowns, _media(outline)))
        stated = {Unknown("stated", name): 1.0 for name in unknowns.stated.parameters}
        inner = [one for one in stated if one not in (*self.amplitudes(), *media[0])]
        values = {
            **(walls or {}),
            **stated,
            **shape_values("start", unknowns),
            **shape_values("source", unknowns),
            **media[len(media) // 2],
        }
        for unknown in 2 * inner:
            values = self.along(values, unknown, _candidates(outline))
        values = self.best([{**values, **medium} for medium in media])
        for unknown in 2 * list(media[0]) if outline.seen.groups > 1 else ():
            values = self.along(values, unknown, [factor * values[unknown] for factor in _FACTORS])
        return values
