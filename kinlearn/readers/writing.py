"""Data sets as NetCDF."""

import io
import json
import shutil
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from kinlearn.data.atomic import replacing, write_bytes
from kinlearn.data.dataset import Dataset
from kinlearn.errors import require
from kinlearn.readers.particles.writing import write_particles
from kinlearn.readers.tallies import stored
from kinlearn.settings.limits import snapshots_in_piece

FORMAT = 1
# A file needs this many bytes beside its fields, at most.
_OVERHEAD = 2**26


def _in_pieces(path: Path, data: Dataset, attributes: dict[str, Any]) -> None:
    """The room is checked first, since the HDF5 library crashes the process if a write fails."""
    import h5netcdf

    arrays, count = {**data.fields, **data.given}, snapshots_in_piece(data.each)
    needed = _OVERHEAD + sum(u.size * u.dtype.itemsize for u in arrays.values())
    with replacing(path) as temporary:
        free = shutil.disk_usage(temporary.parent).free
        require(
            needed <= free,
            f"Cannot write {path}: it needs {needed:,} bytes, and {free:,} are free.",
        )
        axes = replace(data, fields={}, given={}).to_xarray()
        axes.assign_attrs(attributes).to_netcdf(temporary, engine="h5netcdf")
        with h5netcdf.File(temporary, "a") as file:
            for name, u in arrays.items():
                variable = file.create_variable(name, data.dims(name), u.dtype)
                variable.attrs.update({"units": data.units[name]} if name in data.units else {})
                for start in range(0, len(u), count):
                    variable[start : min(start + count, len(u))] = u[start : start + count]


def write_dataset(path: Path, data: Dataset, truth: dict[str, Any] | None = None) -> None:
    """NetCDF with the axes t, v, x, y and z, or with the data's particles. `truth` is an encoded equation."""
    require(
        path.suffix.lower() in (".nc", ".nc4", ".h5", ".hdf5"),
        f"{path} would be NetCDF, so it has to end in .nc.",
    )
    periodic = np.squeeze([int(axis.periodic) for axis in data.grid.axes])[()]
    attributes: dict[str, Any] = {"kinlearn_format": FORMAT, "periodic": periodic}
    if data.given:
        attributes["given"] = " ".join(data.given)
    if truth:
        attributes["true_equation"] = json.dumps(truth)
    if data.is_on_disk:
        _in_pieces(path, data, attributes)
        return
    # The HDF5 library crashes the process if a write fails, so it never touches the disk.
    content = io.BytesIO()
    if data.particles:
        write_particles(content, data.particles, data.grid, attributes)
    else:
        whole = stored.as_xarray(data) if data.tally else data.to_xarray()
        whole.assign_attrs(attributes).to_netcdf(content, engine="h5netcdf")
    write_bytes(path, content.getbuffer())
