"""OpenMC's statepoint files, as "State Point File Format" in its manual describes versions 17 and 18.

A tally has the sum and the sum of squares over its batches, with the last filter running fastest. Within a mesh, the first
axis does.
"""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

from kinlearn.data.tally import Score
from kinlearn.errors import InputError, require
from kinlearn.grids.grid import SPACE_AXES, Array
from kinlearn.readers.formats.conventions import plain
from kinlearn.readers.formats.hdf5 import opened
from kinlearn.readers.formats.source import Source

_QUANTITIES = {"flux": "flux", "inverse-velocity": "density"}
_MESHES = {
    "rectilinear": SPACE_AXES,
    "cylindrical": ("r", "phi", "z"),
    "spherical": ("r", "theta", "phi"),
}
_FILTERS = {"time": "t", "energy": "energy", "azimuthal": "azimuth"}


def _text(value: Any) -> str:
    return str(plain(value)).strip()


def is_statepoint(file: Any) -> bool:
    kind = _text(file.attrs.get("filetype", ""))
    require(
        not (kind == "summary" and "openmc_version" in file.attrs),
        "It is OpenMC's summary, which holds no tally. Give the statepoint file beside it.",
    )
    return kind == "statepoint"


def _mesh_edges(mesh: Any, shift: Array) -> dict[str, Array]:
    kind = _text(mesh["type"][()])
    if kind == "regular":
        ends = zip(mesh["lower_left"], mesh["upper_right"], mesh["dimension"], strict=True)
        lines = (np.linspace(lower, upper, count + 1) for lower, upper, count in ends)
        edges = dict(zip(SPACE_AXES, lines, strict=False))
    else:
        require(kind in _MESHES, f"its mesh is {kind}")
        edges = {axis: mesh[f"{axis}_grid"][()] for axis in _MESHES[kind]}
    origin = mesh["origin"][()] if "origin" in mesh else 0
    shifts = dict(zip(SPACE_AXES, shift + origin, strict=True))
    return {axis: edges[axis] + shifts.get(axis, 0) for axis in reversed(edges)}


def _edges(tallies: Any, tally: Any) -> dict[str, Array]:
    found: dict[str, Array] = {}
    require("derivative" not in tally, "it is a derivative")
    for number in tally.get("filters", ()):
        node = tallies[f"filters/filter {number}"]
        kind = _text(node["type"][()])
        if kind == "mesh":
            require("rotation" not in node, "its mesh is rotated")
            shift = node["translation"][()] if "translation" in node else np.zeros(3)
            own = _mesh_edges(tallies[f"meshes/mesh {np.ravel(node['bins'])[0]}"], shift)
        elif kind == "polar":
            own = {"mu": np.cos(node["bins"][()])}
        elif kind == "particle" and node["n_bins"][()] == 1:
            own = {}
        else:
            require(kind in _FILTERS, f"it has a filter by {kind}")
            own = {_FILTERS[kind]: node["bins"][()]}
        require(found.keys().isdisjoint(own), f"it has two filters by {kind}")
        found |= own
    return found


def _read(source: Source, path: str, column: int) -> tuple[Array, Array]:
    with opened(source) as file:
        batches = int(file[path]["n_realizations"][()])
        sums, squares = file[path]["results"][:, column].T
    mean = sums / batches
    return mean, np.maximum(squares / batches - mean**2, 0) / max(batches - 1, 1) * (batches > 1)


def _scores(source: Source, file: Any, number: int) -> Iterator[Score]:
    tally = file[f"tallies/tally {number}"]
    nuclides, names = (list(map(_text, tally[key])) for key in ("nuclides", "score_bins"))
    batches = int(tally["n_realizations"][()])
    edges, refusal = {}, ""
    try:
        edges = _edges(file["tallies"], tally)
        require(_text(file["run_mode"][()]) == "fixed source", "it is from an eigenvalue run")
        require("total" in nuclides, "it is for single nuclides")
        require(batches and "results" in tally, "it has no results yet")
    except InputError as error:
        refusal = str(error)
    first = nuclides.index("total") * len(names) if "total" in nuclides else 0
    label = _text(tally["name"][()]) if "name" in tally else ""
    for column, name in enumerate(names, first):
        yield Score(
            (*[label] * bool(label), str(number)),
            name,
            _QUANTITIES.get(name, ""),
            edges,
            partial(_read, source, tally.name, column),
            batches * int(file["n_particles"][()]),
            _text(tally["estimator"][()]) != "tracklength",
            refusal,
        )


def scores_in_statepoint(source: Source, file: Any) -> list[Score]:
    numbers = file["tallies"].attrs.get("ids", ()) if "tallies" in file else ()
    own = (n for n in np.ravel(numbers) if not file[f"tallies/tally {n}"].attrs.get("internal"))
    return [score for number in own for score in _scores(source, file, int(number))]
