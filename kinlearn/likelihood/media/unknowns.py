"""The numbers that are fitted under one hypothesis, and the medium and the set-up that they stand for."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cache, cached_property
from typing import NamedTuple

import numpy as np

from kinlearn.equations.arrangement import Arrangement, Emission, Wall, Written
from kinlearn.equations.dictionary import Dictionary, Ties
from kinlearn.equations.medium import LAW, Constant, Medium, constants
from kinlearn.equations.medium_statement import StatedMedium
from kinlearn.equations.terms import Field
from kinlearn.grids.grid import Array
from kinlearn.likelihood.hypothesis import Makeup
from kinlearn.likelihood.media import shapes
from kinlearn.likelihood.media.shapes import KNOTS, Outline

# In units of a term, what a number costs that most media have, and one that few have.
_USUAL, _RARE = 0.7, 1.0
# Most media have a mean cosine, and a share of their collisions that absorb, of up to about this.
_NATURAL = 0.3
# The share of its size by which a number is moved for a derivative.
_STEP = 1e-5
_constant = cache(Constant.named)


class Unknown(NamedTuple):
    """Its role is `medium`, `stated` for a user's parameter, `start`, `source` or `wall`."""

    role: str
    name: str


class Facts(NamedTuple):
    """`size` is one that would matter. An `optional` number is 0 unless the evidence is for it. One that is `positive`
    is fitted in its logarithm, well above its size. The value of a `place` says nothing of how fast the solution changes
    with it."""

    size: float
    optional: bool = False
    positive: bool = False
    place: bool = False
    cost: float = _USUAL


Values = dict[Unknown, float]


class Stated(NamedTuple):
    starts: tuple[Written, ...] = ()
    sources: tuple[Written, ...] = ()
    medium: StatedMedium | None = None

    @property
    def parameters(self) -> list[str]:
        own = self.medium.form.labels if self.medium else []
        return list(
            dict.fromkeys(
                [*own, *(name for one in (*self.starts, *self.sources) for name in one.values)]
            )
        )

    @property
    def emits(self) -> bool:
        """Whether there are particles without any further start or source."""
        return any(not one.is_zero for one in (*self.starts, *self.sources))


@dataclass(frozen=True, eq=False)
class Unknowns:
    """`sizes` has those that only a first fit can tell: of the amounts, and of the user's parameters."""

    makeup: Makeup
    stated: Stated
    outline: Outline
    sizes: Mapping[Unknown, float]

    def _of_constant(self, constant: Constant) -> Facts:
        outline, (source, target) = self.outline, constant.passage
        if constant.kind == "speed":
            return Facts(0.01 * outline.length / outline.duration, positive=True)
        if constant.kind == "interface":
            return Facts(outline.cell, place=True)
        if constant.kind in LAW:
            usual = constant.kind == LAW[0] and source == target
            return Facts(1.0, True, cost=_USUAL if usual else _RARE)
        usual = constant.kind == "scattering" and target - source in (0, 1)
        return Facts(
            1 / outline.length, not usual, usual, cost=_RARE if target < source else _USUAL
        )

    def unstated(self, role: str) -> list[int]:
        """The groups that a searched start or source may fill."""
        stated = {one.group for one in self.stated.starts if role == "start"}
        return [group for group in range(self.outline.seen.groups) if group not in stated]

    def _of_shape(self, role: str, shape: str) -> Iterator[tuple[str, Facts]]:
        outline = self.outline
        if shape in KNOTS:
            yield from (
                (name, Facts(self.sizes[Unknown(role, "height")]))
                for name in shapes.heights(shape, outline)
            )
        for name in shapes.places(shape, outline, self.makeup.hollow):
            yield name, Facts(outline.cell, place=name == "centre")
        first, *others = self.unstated(role)
        amount = self.sizes.get(Unknown(role, f"amount_{first}"), 1.0)
        if shape not in KNOTS:
            yield f"amount_{first}", Facts(amount)
        for group in others if shape != "measured" else ():
            yield f"amount_{group}", Facts(1.0 if shape in KNOTS else amount, True)
        if role == "source" and self.makeup.burst:
            yield "duration", Facts(outline.step)
            yield "delay", Facts(outline.step, True)

    @cached_property
    def _shared(self) -> list[tuple[str, Written, int]]:
        """A group for which nothing is stated may have a share of the first start or source that is."""
        found = []
        for role, own in ("start", self.stated.starts), ("source", self.stated.sources):
            others = set(range(self.outline.seen.groups)) - {one.group for one in own}
            first = [one for one in own if not one.is_zero][:1]
            found += [(role, one, group) for one in first for group in sorted(others)]
        return found

    @cached_property
    def facts(self) -> dict[Unknown, Facts]:
        makeup, outline = self.makeup, self.outline
        own = (
            () if self.stated.medium else constants(outline.seen.groups, makeup.layers, makeup.law)
        )
        found = {Unknown("medium", one.name): self._of_constant(one) for one in own}
        for name in self.stated.parameters:
            found[Unknown("stated", name)] = Facts(self.sizes.get(Unknown("stated", name), 1.0))
        for role, _, group in self._shared:
            found[Unknown(role, f"share_{group}")] = Facts(1.0, True)
        for role, shape in ("start", makeup.start), ("source", makeup.source):
            if shape:
                found |= {Unknown(role, name): facts for name, facts in self._of_shape(role, shape)}
        for side in ("left", "right"):
            if getattr(makeup, side).moved:
                found[Unknown("wall", side)] = Facts(outline.cell, place=True)
        return found

    @cached_property
    def dictionary(self) -> Dictionary:
        """Each number stands in the place of a term."""
        entries = tuple((f"{role} {name}", Field(name)) for role, name in self.facts)
        facts = list(self.facts.values())
        always = tuple(entry for entry, own in zip(entries, facts, strict=True) if not own.optional)
        return Dictionary(
            entries,
            ties=Ties(always, np.zeros(len(always)), np.eye(len(always))),
            knees=np.array([own.size if own.positive else np.inf for own in facts]),
            costs=np.array([own.cost for own in facts]),
        )

    @property
    def isotropic(self) -> Dictionary:
        """The same without the moments of the scattering law."""
        pairs = zip(self.dictionary.entries, self.facts, strict=True)
        law = (entry for entry, one in pairs if one.role == "medium" and one.name.startswith(LAW))
        return replace(self.dictionary, barred=frozenset(law))

    def steps(self, theta: Array) -> Array:
        pairs = zip(theta, self.facts.values(), strict=True)
        return _STEP * np.array(
            [own.size if own.place else max(abs(value), own.size) for value, own in pairs]
        )

    def theta(self, values: Mapping[Unknown, float]) -> Array:
        return np.array([values.get(unknown, 0.0) for unknown in self.facts])

    def values(self, theta: Array) -> Values:
        return dict(zip(self.facts, theta.tolist(), strict=True))

    @staticmethod
    def of_role(values: Mapping[Unknown, float], role: str) -> dict[str, float]:
        return {name: value for (own, name), value in values.items() if own == role}

    def constants(self, theta: Array) -> dict[Constant, float]:
        values = self.values(theta)
        if stated := self.stated.medium:
            return stated.constants(
                np.array([values[Unknown("stated", name)] for name in stated.form.labels])
            )
        return {_constant(name): value for name, value in self.of_role(values, "medium").items()}

    def widths(self, theta: Array) -> dict[int, float]:
        """By its place in θ, about how large each absorption and each group's own mean cosine is in most media."""
        totals, found = self.medium(theta).total, {}
        for index, (role, name) in enumerate(self.facts):
            if role == "medium" and (one := _constant(name)).kind == "absorption":
                found[index] = _NATURAL * abs(totals[(*one.layers, 0)[0], one.passage[0]])
            elif role == "medium" and one.kind == LAW[0] and not one.groups[1:]:
                found[index] = _NATURAL
        return found

    def medium(self, theta: Array) -> Medium:
        return Medium.of(self.constants(theta), self.outline.seen.groups, self.makeup.layers)

    def _emissions(self, role: str, values: Values, speed: float) -> Iterator[Emission]:
        numbers, parameters = self.of_role(values, role), self.of_role(values, "stated")

        def valued(one: Written) -> Written:
            return replace(one, values={name: parameters[name] for name in one.values})

        yield from map(valued, self.stated.starts if role == "start" else self.stated.sources)
        for own, one, group in self._shared:
            if own == role and (share := numbers[f"share_{group}"]):
                yield replace(valued(one), group=group, text=f"{share!r}*({one.text})")
        if shape := getattr(self.makeup, role):
            yield from shapes.emissions(shape, self.outline, numbers, speed, self.unstated(role))

    def arrangement(self, theta: Array, medium: Medium) -> Arrangement:
        values, seen, speed = self.values(theta), self.outline.seen, medium.speeds[0]
        left, right = (
            Wall(getattr(self.makeup, side).kind, values.get(Unknown("wall", side), end))
            for side, end in zip(("left", "right"), seen.extent, strict=True)
        )
        starts = tuple(self._emissions("start", values, speed))
        sources = tuple(
            one for one in self._emissions("source", values, speed) if isinstance(one, Written)
        )
        return Arrangement(self.outline.geometry, left, right, seen.origin, starts, sources)
