"""The set-up of transport through a medium: its geometry, its walls, and where and when particles set out."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from kinlearn.errors import require, require_choice
from kinlearn.grids.grid import GEOMETRIES, Array
from kinlearn.settings import formula

WALLS = ("vacuum", "reflecting", "open", "periodic")
# A formula may call the one axis by any of these names. It may also use the cosine of the direction, and the time.
PLACE = ("x", "y", "z", "r")
VARIABLES = (*PLACE, "v", "t")


def named_walls(boundary: Mapping[str, object], key: str = "boundary") -> dict[str, str]:
    """The sides that have a name in the place of formulas."""
    found = {side: own for side, own in boundary.items() if isinstance(own, str)}
    for side, kind in found.items():
        require_choice(f"{key}.{side}", kind, WALLS)
        require_choice(f"side of {key}={kind}", side, ("left", "right"))
    return found


def require_ring_or_none(left: str, right: str, geometry: str) -> None:
    require(
        "periodic" not in (left, right) or (left == right and geometry == "slab"),
        "A periodic domain is a slab that is periodic on the left and on the right.",
    )


class Wall(NamedTuple):
    """At an `open` one, the medium goes on."""

    kind: str
    position: float


@dataclass(frozen=True, eq=False)
class Written:
    """A density, or a rate of emission, in one group: a formula with `values` for its parameters. `key` names it in
    errors."""

    group: int
    key: str
    text: str
    values: Mapping[str, float] = field(default_factory=dict)

    def __call__(self, x: Array, v: Array, t: Array) -> Array:
        values = {name: np.asarray(value) for name, value in self.values.items()}
        return formula.evaluate(self.key, self.text, v=v, t=t, **dict.fromkeys(PLACE, x), **values)

    def jumps(self, *variables: str) -> list[float]:
        return formula.box_edges(self.text, variables, self.values)

    @property
    def is_isotropic(self) -> bool:
        return "v" not in formula.names_in(self.text)

    @property
    def is_zero(self) -> bool:
        return not formula.names_in(self.text) and not formula.number(self.key, self.text)


@dataclass(frozen=True, eq=False)
class Tabulated:
    """A density in one group, of shape (cosines, points). It is a cubic spline through the points, and 0 beyond them."""

    group: int
    points: Array
    cosines: Array
    values: Array

    def __call__(self, x: Array, v: Array, t: Array) -> Array:
        """For x along the first axes and v along the last."""
        from scipy.interpolate import CubicSpline

        along = np.nan_to_num(CubicSpline(self.points, self.values.T, extrapolate=False)(x[..., 0]))
        shares = [np.interp(v.ravel(), self.cosines, unit) for unit in np.eye(len(self.cosines))]
        return along if self.is_isotropic else along @ np.array(shares)

    def jumps(self, *variables: str) -> list[float]:
        return self.points[[0, -1]].tolist() if "x" in variables else []

    @property
    def is_isotropic(self) -> bool:
        return len(self.cosines) == 1


Emission = Written | Tabulated


@dataclass(frozen=True, eq=False)
class Arrangement:
    """The density at the time `origin` is the sum of the `starts`. The `sources` are isotropic."""

    geometry: str
    left: Wall
    right: Wall
    origin: float = 0.0
    starts: tuple[Emission, ...] = ()
    sources: tuple[Written, ...] = ()

    @property
    def power(self) -> int:
        """That of the radius in the area of a shell."""
        return GEOMETRIES[self.geometry]

    @property
    def is_possible(self) -> bool:
        return max(self.left.position, 0 if self.power else -np.inf) < self.right.position

    def jumps(self, *variables: str) -> list[float]:
        """Where a start or a source jumps, along the axis with these names."""
        return [place for one in (*self.starts, *self.sources) for place in one.jumps(*variables)]
