"""The starts that `simulation.initial` can name."""

from collections.abc import Mapping

from kinlearn.grids.grid import Array, Grid
from kinlearn.settings import formula

NAMED_STARTS = {
    "bump": "1 + sin(2*pi*(x - 0.5)) * exp(-300*(x - 0.5)**2)",
    "waves": "1 + 0.4*sin(2*pi*x) + 0.2*cos(4*pi*x + 1) + 0.15*sin(6*pi*x + 2) + 0.1*cos(10*pi*x)",
    "sine": "1 + 0.5*sin(2*pi*x)",
}
# What `waves` adds for each further axis.
_FURTHER_WAVES = "+ 0.2*sin(2*pi*{0} + 3) + 0.1*cos(4*pi*{0}) + 0.1*cos(2*pi*(x + 2*{0})) + 0.1*sin(2*pi*(x - {0}))"


def named_start(name: str, grid: Grid, points: Mapping[str, Array]) -> Array:
    """Its values at these points. Each axis is measured in its own length."""
    further = (_FURTHER_WAVES.format(axis) for axis in grid.names[1:] if name == "waves")
    scaled = {axis.name: points[axis.name] / axis.length for axis in grid.axes}
    return formula.evaluate("simulation.initial", NAMED_STARTS[name] + "".join(further), **scaled)
