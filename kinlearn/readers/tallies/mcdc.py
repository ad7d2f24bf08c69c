"""MC/DC's output files. Each tally is a group with its `grid`, and with a `mean` and an `sdev` for each score. Axes with one
bin are left out of those."""

from collections.abc import Iterable
from functools import partial
from typing import Any

import numpy as np

from kinlearn.data.tally import Score
from kinlearn.grids.grid import Array
from kinlearn.readers.formats.hdf5 import opened
from kinlearn.readers.formats.source import Source

# In the order of the axes. Versions before 0.12 have `g` and `t`.
_AXES = {
    "mu": "mu",
    "azi": "azimuth",
    "g": "energy",
    "energy": "energy",
    "t": "t",
    "time": "t",
    "x": "x",
    "y": "y",
    "z": "z",
}


def _tallies(file: Any) -> dict[str, Any]:
    """The groups under `tallies` that have a grid."""
    members: Iterable[tuple[str, Any]] = getattr(file.get("tallies"), "items", list)()
    return {name: node for name, node in members if hasattr(node, "keys") and "grid" in node}


def is_mcdc(file: Any) -> bool:
    return "settings/N_particle" in file or bool(_tallies(file))


def _read(source: Source, path: str) -> tuple[Array, Array]:
    with opened(source) as file:
        return file[path]["mean"][()], np.square(file[path]["sdev"][()])


def _edges(grid: Any) -> dict[str, Array]:
    """In multigroup runs, the edges in energy are -0.5, 0.5 and so on, around the numbers of the groups."""
    edges = {axis: grid[name][()] for name, axis in _AXES.items() if name in grid}
    numbered = "energy" in edges and edges["energy"][0] == -0.5
    return {"group" if axis == "energy" and numbered else axis: own for axis, own in edges.items()}


def _setting(file: Any, name: str) -> int:
    return int(file[f"settings/{name}"][()]) if f"settings/{name}" in file else 0


def scores_in_mcdc(source: Source, file: Any) -> list[Score]:
    eigenvalue = _setting(file, "neutron_eigenvalue_mode") or _setting(file, "eigenvalue_mode")
    return [
        Score(
            (label,),
            name,
            name if name in ("flux", "density") else "",
            _edges(tally["grid"]),
            partial(_read, source, node.name),
            _setting(file, "N_particle") * _setting(file, "N_batch"),
            refusal="it is from an eigenvalue run" if eigenvalue else "",
        )
        for label, tally in _tallies(file).items()
        for name, node in tally.items()
        if name != "grid"
    ]
