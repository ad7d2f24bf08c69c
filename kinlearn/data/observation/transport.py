"""A Dataset as an observation of transport along one axis: its bins, and which group each field is."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from kinlearn.data.dataset import Dataset
from kinlearn.data.observation.bins import Bins
from kinlearn.errors import require
from kinlearn.grids.elements import Spans
from kinlearn.grids.grid import SYMMETRY, Array

# A bin is empty if it stays below this share of the peak at each time.
_EMPTY = 1e-3


def group_fields(data: Dataset) -> list[str]:
    """The names such as rho_1 and rho_2, in order. Empty unless the data has just those."""
    numbered = {re.sub(r"^(rho|f)_", "", name): name for name in data.fields}
    numbers = [str(group + 1) for group in range(len(data.fields))]
    alike = len(set(data.kinetic.values())) == 1
    return [numbered[n] for n in numbers] if alike and set(numbers) == set(numbered) else []


@dataclass(frozen=True, eq=False)
class Seen:
    """The data's values, in the shape (t, groups, directions, x). For data of g and ρ, ρ is one more direction."""

    data: Dataset

    def __post_init__(self) -> None:
        data, grid = self.data, self.data.grid
        refused = {
            "more than one space axis": grid.axes[1:],
            "complex data": data.is_complex,
            "scattered points": data.points,
            "given fields": data.given,
            "velocities other than cosines from -1 to 1": grid.v is not None
            and np.abs(grid.v).max() > 1 + SYMMETRY,
        }
        for what, present in refused.items():
            require(not present, f"Transport through walls, layers or groups takes no {what}.")
        require(
            self.is_split or len(data.fields) == 1 or group_fields(data),
            "Transport through walls, layers or groups takes a density, f, g and rho, or groups called rho_1, rho_2 and so "
            f"on. The data has {', '.join(data.fields)}. Choose with data.fields.",
        )

    @property
    def is_split(self) -> bool:
        return self.data.kinetic in ({"g": True, "rho": False}, {"rho": False, "g": True})

    @cached_property
    def names(self) -> list[str]:
        return ["g", "rho"] if self.is_split else group_fields(self.data) or list(self.data.fields)

    @property
    def groups(self) -> int:
        return 1 if self.is_split else len(self.names)

    @cached_property
    def bins(self) -> Bins:
        """Cosines are the centres of bins if particles were counted, and otherwise the nodes of a quadrature."""
        data, grid = self.data, self.data.grid
        t = Spans.around(data.t, data.bins.get("t"))
        x = Spans.around(grid.x, data.bins.get(grid.names[0]))
        found = Bins(t, x, flux=bool(data.tally and data.tally.flux), occupied=self._occupied())
        if grid.v is None or grid.w is None:
            return found
        if data.tally or data.sampling:
            return found._replace(v=Spans.around(grid.v, 2 * grid.w))
        return found._replace(v=Spans(grid.v, grid.v), w=grid.w)

    def _occupied(self) -> slice:
        """With a bin to spare on each side."""
        sizes = np.abs(np.nan_to_num(self.values)).max(axis=2)
        present = np.flatnonzero(
            (sizes > _EMPTY * sizes.max(axis=2, keepdims=True)).any(axis=(0, 1))
        )
        return slice(max(present[0] - 1, 0), present[-1] + 2) if len(present) else slice(None)

    @property
    def extent(self) -> tuple[float, float]:
        """Where the walls are, if there are any."""
        axis, x = self.data.grid.axes[0], self.bins.x
        if self.data.domain:
            return self.data.extent[0]
        if axis.periodic and not x.widths.any():
            return float(x.lower[0]), float(x.lower[0] + axis.length)
        return (float(x.lower[0]), float(x.upper[-1])) if x.widths.any() else self.data.extent[0]

    @property
    def origin(self) -> float:
        """When the start is. A Monte Carlo code's clock begins at 0."""
        t = self.bins.t
        return 0.0 if self.data.tally and t.upper[-1] > 0 else float(t.lower[0])

    def stacked(self, fields: Mapping[str, Array]) -> Array:
        """Arrays in the shapes of the fields, as one in that of `values`."""
        own = [
            fields[name].reshape(len(self.data.t), 1, -1, self.data.grid.size)
            for name in self.names
        ]
        return np.concatenate(own, axis=2 if self.is_split else 1)

    def unstacked(self, values: Array) -> dict[str, Array]:
        own = (
            np.split(values, [-1], axis=2)
            if self.is_split
            else np.split(values, self.groups, axis=1)
        )
        return {
            name: u.reshape(self.data.fields[name].shape)
            for name, u in zip(self.names, own, strict=True)
        }

    @cached_property
    def values(self) -> Array:
        return self.stacked(self.data.fields)

    def density(self, values: Array) -> Array:
        """Of shape (t, groups, x)."""
        return (
            values[:, :, -1]
            if self.is_split
            else np.einsum("tgvx,v->tgx", values, self.bins.shares)
        )

    def of_solution(self, f: Array, speeds: Array) -> Array:
        """From what a solver gives in the bins."""
        if not self.is_split:
            return f
        rho = np.einsum("tgvx,v->tgx", f, self.bins.shares)[:, :, None]
        return np.concatenate([(f - rho) * speeds[0], rho], axis=2)
