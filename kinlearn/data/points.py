"""Values at single points in time and space, which need not form a grid."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from kinlearn.grids.grid import Array, Axis, Grid, Indices

# A picture has about this many values in each of its cells.
_VALUES_IN_CELL = 2


def nearest(points: Array, values: Array) -> Indices:
    """For each value, the index of the nearest of the ascending points."""
    return np.searchsorted((points[1:] + points[:-1]) / 2, values)


@dataclass(frozen=True, eq=False)
class Points:
    """`places` has the shape (points, 1 + axes), with the time first. Each field has a value or NaN for each point."""

    places: Array
    fields: Mapping[str, Array]
    given: Mapping[str, Array] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.places)

    def where(self, kept: Array) -> "Points":
        fields, given = ({n: u[kept] for n, u in own.items()} for own in (self.fields, self.given))
        return Points(self.places[kept], fields, given)

    def frame(self, names: tuple[str, ...]) -> tuple[Array, Grid]:
        """The times and the grid of a picture. A coordinate with few values keeps them, and the others are cut evenly."""
        own = [np.unique(column) for column in self.places.T]
        cells = len(self) / _VALUES_IN_CELL
        for done, index in enumerate(np.argsort([len(values) for values in own])):
            share = max(round(cells ** (1 / (len(own) - done))), 3)
            if len(own[index]) > 2 * share or (len(own[index]) > share and done == len(own) - 1):
                own[index] = np.linspace(own[index][0], own[index][-1], share)
            cells /= len(own[index])
        axes = (Axis(name, points, False) for name, points in zip(names, own[1:], strict=True))
        return own[0], Grid(tuple(axes))

    def cells(self, t: Array, grid: Grid) -> tuple[Indices, ...]:
        """The cell of such a picture that each point lies in."""
        lines = [t, *(axis.points for axis in grid.axes)]
        return tuple(nearest(line, own) for line, own in zip(lines, self.places.T, strict=True))

    def picture(self, values: Array, t: Array, grid: Grid) -> Array:
        """The mean of the values in each cell, or NaN."""
        sums, counts = np.zeros((2, len(t), *grid.shape))
        cells = self.cells(t, grid)
        np.add.at(sums, cells, np.nan_to_num(values))
        np.add.at(counts, cells, ~np.isnan(values))
        return np.divide(sums, counts, where=counts > 0, out=np.full_like(sums, np.nan))
