"""What a Monte Carlo code says of its tally, beside the values."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from math import prod

from kinlearn.grids.grid import Array


@dataclass(frozen=True, eq=False)
class Tally:
    """Each field is a mean over its bins: of the `flux`, which is the density times the speed, or else of the density.

    `variances` are those of the fields, and are 0 where they are not known. `histories` counts the source particles,
    or is 0. They were scored by track length, or else `at_collisions`.
    """

    variances: Mapping[str, Array]
    geometry: str = "slab"
    flux: bool = True
    histories: int = 0
    at_collisions: bool = False

    def cut(self, part: Callable[[Array], Array]) -> "Tally":
        return replace(self, variances={name: part(u) for name, u in self.variances.items()})


@dataclass(frozen=True, eq=False)
class Score:
    """One score of one tally, as a file holds it: sums over bins. `read` gives those and their variances.

    `edges` has those of the bins along each axis of the sums, in their order. The axes are `t`; `x`, `y` and `z`; `r`,
    `theta` and `phi`; the cosine `mu` with the z-axis, and the `azimuth`; and `energy`, or the number of the `group`.

    `quantity` is `flux` or `density`, and `labels` are what the tally may be called. One that cannot be used has a
    `refusal`.
    """

    labels: tuple[str, ...]
    name: str
    quantity: str
    edges: Mapping[str, Array]
    read: Callable[[], tuple[Array, Array]]
    histories: int = 0
    at_collisions: bool = False
    refusal: str = ""

    @property
    def key(self) -> str:
        return f"{self.labels[0]}/{self.name}"

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(len(edges) - 1 for edges in self.edges.values())

    @property
    def size(self) -> int:
        return prod(self.shape)


def field_names(groups: int, directions: bool) -> list[str]:
    """From the fastest group."""
    name = "f" if directions else "rho"
    return [f"{name}_{group + 1}" for group in range(groups)] if groups > 1 else [name]
