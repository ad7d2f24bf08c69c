"""A medium for linear transport, and the names of its constants.

With the density f of group g over the directions Ω, and the speed c:

    ∂t f + c Ω·∇f + c (σa + Σ σs[g → any]) f = Σ c′ σs[g′ → g] Σ (2l + 1) fₗ ⟨Pₗ(Ω·Ω′) f′⟩ + source

fₗ are the Legendre moments of the scattering law: f₀ is 1, and f₁ is the mean cosine.
"""

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import product
from string import ascii_lowercase
from typing import NamedTuple

import numpy as np

from kinlearn.errors import InputError, require
from kinlearn.grids.grid import Array

# The moments of the scattering law from the first.
LAW = ("mean_cosine", "second_moment", "third_moment", "fourth_moment", "fifth_moment")
MOST_GROUPS, MOST_LAYERS = 6, 6
_NAME = re.compile(
    rf"(speed|scattering|absorption|interface|{'|'.join(LAW)})((?:_[1-9]){{0,2}})((?:_[a-z]){{0,2}})"
)


class Constant(NamedTuple):
    """One number of a medium, such as `scattering_1_2_a`. Groups and layers count from 0. A medium with only one
    names none."""

    kind: str
    groups: tuple[int, ...] = ()
    layers: tuple[int, ...] = ()

    @property
    def name(self) -> str:
        groups = (str(group + 1) for group in self.groups)
        layers = (ascii_lowercase[layer] for layer in self.layers)
        return "_".join((self.kind, *groups, *layers))

    @property
    def passage(self) -> tuple[int, int]:
        """The group that a particle leaves, and the one that it enters."""
        groups = self.groups or (0,)
        return groups[0], groups[-1]

    @classmethod
    def named(cls, name: str) -> "Constant":
        if not (found := _NAME.fullmatch(name)):
            raise InputError(
                f"{name} is no constant of a medium. Allowed: speed, scattering, absorption, {', '.join(LAW)} and "
                "interface_a_b, with the numbers of groups and the letters of layers, as in scattering_1_2_a."
            )
        groups = tuple(int(number) - 1 for number in found[2].split("_")[1:])
        layers = tuple(map(ascii_lowercase.index, found[3].split("_")[1:]))
        return cls(found[1], groups, layers)


def constants(groups: int, layers: int, moments: int = len(LAW)) -> Iterator[Constant]:
    """All that such a medium has, with this many moments of the scattering law. A transfer has only the first."""
    own = [(group,) for group in range(groups)] if groups > 1 else [()]
    transfers = [pair for pair in product(range(groups), repeat=2) if pair[0] != pair[1]]
    yield from (Constant("speed", group) for group in own)
    for layer in [(layer,) for layer in range(layers)] if layers > 1 else [()]:
        yield from (Constant("scattering", group, layer) for group in (*own, *transfers))
        yield from (Constant("absorption", group, layer) for group in own)
        yield from (Constant(kind, group, layer) for kind in LAW[:moments] for group in own)
        yield from (Constant(kind, pair, layer) for kind in LAW[:moments][:1] for pair in transfers)
    yield from (Constant("interface", (), (layer, layer + 1)) for layer in range(layers - 1))


@dataclass(frozen=True, eq=False)
class Medium:
    """`speeds` has one value for each group, and `absorption` the shape (layers, groups). `scattering` has σs fₗ, in the
    shape (layers, l, from, to). Cross sections are for each unit of length."""

    speeds: Array
    scattering: Array
    absorption: Array
    interfaces: Array

    @classmethod
    def of(cls, values: Mapping[Constant, float], groups: int, layers: int) -> "Medium":
        """A constant that is not given is 0. One that names no layer holds in all."""
        speeds, interfaces = np.zeros(groups), np.zeros(layers - 1)
        absorption = np.zeros((layers, groups))
        cross_sections = np.zeros((layers, 1, groups, groups))
        law = np.zeros((layers, 1 + len(LAW), groups, groups))
        law[:, 0] = 1
        for constant in sorted(values, key=lambda constant: constant.layers):
            value = values[constant]
            source, target = constant.passage
            where = constant.layers[0] if constant.layers else slice(None)
            if constant.kind == "speed":
                speeds[source] = value
            elif constant.kind == "interface":
                interfaces[where] = value
            elif constant.kind == "absorption":
                absorption[where, source] = value
            elif constant.kind == "scattering":
                cross_sections[where, 0, source, target] = value
            else:
                law[where, 1 + LAW.index(constant.kind), source, target] = value
        return cls(speeds, cross_sections * law, absorption, interfaces)

    @classmethod
    def named(cls, values: Mapping[str, float]) -> "Medium":
        """From constants by name, which also say how many groups and layers there are."""
        given = {Constant.named(name): value for name, value in values.items()}
        groups = 1 + max((group for one in given for group in one.groups), default=0)
        layers = 1 + max((layer for one in given for layer in one.layers), default=0)
        require(
            groups <= MOST_GROUPS and layers <= MOST_LAYERS,
            f"A medium has at most {MOST_GROUPS} groups and {MOST_LAYERS} layers.",
        )
        known = [*constants(groups, layers), *constants(groups, 1)]
        for one in given:
            require(
                one in known,
                f"A medium of {groups} group(s) and {layers} layer(s) has no {one.name}.",
            )
        for one in (one for one in known if one.kind in ("speed", "interface")):
            require(one in given, f"The medium lacks {one.name}.")
        medium = cls.of(given, groups, layers)
        require(medium.is_possible, "Speeds must be above 0, and interfaces must ascend.")
        return medium

    @property
    def groups(self) -> int:
        return len(self.speeds)

    @property
    def total(self) -> Array:
        """The total cross section, of shape (layers, groups)."""
        return np.asarray(self.absorption + self.scattering[:, 0].sum(axis=-1))

    @property
    def is_possible(self) -> bool:
        return bool((self.speeds > 0).all() and (np.diff(self.interfaces) > 0).all())

    def layer_at(self, x: Array) -> Array:
        return np.searchsorted(self.interfaces, x)
