"""A Dataset exactly as it is in memory, for kinlearn's own later use."""

from pathlib import Path
from typing import Any

import numpy as np

from kinlearn.data.atomic import read_arrays, write_arrays
from kinlearn.data.dataset import Dataset
from kinlearn.data.names import VELOCITIES
from kinlearn.grids.grid import RADIUS, SPACE_AXES, Axis, Grid

FORMAT = 1


def save_snapshots(path: Path, data: Dataset) -> None:
    arrays: dict[str, Any] = {f"field_{name}": values for name, values in data.fields.items()}
    arrays |= {f"given_{name}": values for name, values in data.given.items()}
    arrays |= {f"unit_{name}": np.array(unit) for name, unit in data.units.items()}
    grid = data.grid
    arrays |= {axis.name: axis.points for axis in grid.axes} | dict(grid.velocities)
    arrays |= {"periodic": np.squeeze([axis.periodic for axis in grid.axes])}
    arrays |= {"w": grid.w} if grid.kinetic else {}
    write_arrays(path, FORMAT, {"t": data.t, "notes": np.array(data.notes, dtype=str), **arrays})


def load_snapshots(path: Path) -> Dataset:
    arrays = read_arrays(path, FORMAT)
    fields, given, units = (
        {name.removeprefix(kind): u for name, u in arrays.items() if name.startswith(kind)}
        for kind in ("field_", "given_", "unit_")
    )
    flags = zip(
        (n for n in (*SPACE_AXES, RADIUS) if n in arrays),
        np.atleast_1d(arrays["periodic"]),
        strict=True,
    )
    axes = tuple(Axis(name, arrays[name], bool(periodic)) for name, periodic in flags)
    grid = Grid(
        axes, {name: arrays[name] for name in VELOCITIES if name in arrays}, arrays.get("w")
    )
    notes = tuple(map(str, arrays["notes"]))
    return Dataset(
        grid, arrays["t"], fields, notes, given, {name: str(unit) for name, unit in units.items()}
    )
