"""kinlearn's own file of a tally, which `simulate` and `predict` write. It is NetCDF, with the edges of the bins."""

from typing import TYPE_CHECKING, Any

import numpy as np

from kinlearn.data.atomic import check_format
from kinlearn.data.dataset import Dataset
from kinlearn.data.tally import Tally, field_names
from kinlearn.errors import require, require_choice
from kinlearn.grids.elements import Spans
from kinlearn.grids.grid import GEOMETRIES
from kinlearn.readers.formats.hdf5 import attributes_of
from kinlearn.readers.tallies.binned import as_dataset

if TYPE_CHECKING:
    import xarray

FORMAT = 1
_MARK = "kinlearn_tally_format"


def is_stored(file: Any) -> bool:
    return _MARK in file.attrs


def as_xarray(data: Dataset) -> "xarray.Dataset":
    tally, axis = data.tally, data.grid.axes[0]
    assert tally
    found = data.to_xarray()
    for name, variance in tally.variances.items():
        found[f"{name}_std"] = data.dims(name), np.sqrt(variance)
    spans = {"t": (data.t, data.bins["t"]), axis.name: (axis.points, data.bins[axis.name])}
    if data.grid.v is not None:
        spans["v"] = data.grid.v, 2 * np.asarray(data.grid.w)
    for name, pair in spans.items():
        found[f"{name}_edges"] = f"{name}_edge", Spans.around(*pair).edges
    facts = {key: int(getattr(tally, key)) for key in ("flux", "histories", "at_collisions")}
    return found.assign_attrs(
        {_MARK: FORMAT, "geometry": tally.geometry, "groups": len(data.fields), **facts}
    )


def size_of_stored(file: Any) -> int:
    return sum(node.size for node in file.values())


def read_stored(file: Any) -> Dataset:
    facts = attributes_of(file)
    check_format("The file", facts[_MARK], FORMAT)
    require_choice("geometry", facts["geometry"], GEOMETRIES)
    axis = "x" if facts["geometry"] == "slab" else "r"
    names = field_names(int(facts["groups"]), "v" in file)
    tally = Tally(
        {name: np.square(file[f"{name}_std"][()]) for name in names},
        str(facts["geometry"]),
        bool(facts["flux"]),
        int(facts["histories"]),
        bool(facts["at_collisions"]),
    )
    t, x, v = (file[f"{name}_edges"][()] if name in file else None for name in ("t", axis, "v"))
    assert t is not None and x is not None
    units = {name: attributes_of(file[name]).get("units") for name in ("t", axis, *names)}
    fields = {name: file[name][()] for name in names}
    shape = tuple(len(edges) - 1 for edges in (t, v, x) if edges is not None)
    require(
        all(u.shape == shape for u in fields.values()),
        "Its values do not match the edges of its bins.",
    )
    return as_dataset(
        fields, tally, t, x, v, {name: str(unit) for name, unit in units.items() if unit}
    )
