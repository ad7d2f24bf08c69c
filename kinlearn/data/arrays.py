"""Files of named arrays: NetCDF, HDF5, .npz and MATLAB. Sizes are checked before anything is loaded."""

from collections.abc import Mapping
from math import prod
from pathlib import Path
from typing import Any
from zipfile import ZipFile

import numpy as np

from kinlearn.data.variables import Variable
from kinlearn.errors import require

# The variables, and the file's own attributes.
Contents = tuple[dict[str, Variable], dict[str, Any]]


def _check_sizes(shapes: Mapping[str, tuple[int, ...]], limit: int) -> None:
    total = sum(prod(shape) for shape in shapes.values())
    if total > limit:
        name = max(shapes, key=lambda name: prod(shapes[name]))
        require(
            False,
            f"The file holds {total:,} values ({name} has shape {shapes[name]}), over the size limit "
            f"of {limit:,}. Save fewer snapshots or points, or raise data.max_values.",
        )


def read_npz(path: Path, limit: int) -> Contents:
    headers = {(1, 0): np.lib.format.read_array_header_1_0}
    with ZipFile(path) as archive:
        described = {}
        for member in (name for name in archive.namelist() if name.endswith(".npy")):
            with archive.open(member) as stream:
                header = headers.get(
                    np.lib.format.read_magic(stream), np.lib.format.read_array_header_2_0
                )
                described[member.removesuffix(".npy")] = header(stream)[::2]
    numeric = {name: shape for name, (shape, dtype) in described.items() if dtype.kind in "iufc"}
    _check_sizes(numeric, limit)
    with np.load(path, allow_pickle=False) as file:
        return {
            name: Variable(
                file[name]
                if name in numeric
                else "an object array"
                if dtype.hasobject
                else f"of type {dtype}"
            )
            for name, (_, dtype) in described.items()
        }, {}


def read_matlab(path: Path, limit: int) -> Contents:
    from scipy.io import loadmat, whosmat

    described = {name: (shape, kind) for name, shape, kind in whosmat(path)}
    numeric = {
        n: s
        for n, (s, kind) in described.items()
        if kind.startswith(("double", "single", "int", "uint"))
    }
    _check_sizes(numeric, limit)
    arrays = loadmat(path, variable_names=list(numeric))
    return {
        name: Variable(
            arrays[name]
            if name in numeric
            else f"a MATLAB {kind} (save plain arrays, or use save -struct)"
        )
        for name, (_, kind) in described.items()
    }, {}


def from_xarray(dataset: Any, limit: int) -> Contents:
    """The variables of an xarray Dataset."""
    _check_sizes({str(name): variable.shape for name, variable in dataset.variables.items()}, limit)
    variables = {
        str(n): Variable(v.values, tuple(map(str, v.dims))) for n, v in dataset.variables.items()
    }
    return variables, dict(dataset.attrs)


def read_netcdf(path: Path, limit: int, engine: str = "scipy") -> Contents:
    import xarray

    with xarray.open_dataset(
        path, engine=engine, decode_times=False, decode_timedelta=False
    ) as file:
        return from_xarray(file, limit)


def read_hdf5(path: Path, limit: int) -> Contents:
    """Plain HDF5, and the two formats that are built on it: NetCDF-4 and MATLAB 7.3."""
    import h5py

    with h5py.File(path, "r") as file:
        names: list[str] = []
        file.visit(names.append)
        nodes = {
            n: file[n] for n in names if isinstance(file[n], h5py.Dataset) and not n.startswith("#")
        }
        _check_sizes({name: node.shape or () for name, node in nodes.items()}, limit)
        for name, node in nodes.items():
            require(
                not (node.external or node.is_virtual),
                f"{name} is stored in another file. Copy it into this one.",
            )
        if "_NCProperties" in file.attrs and not any("/" in name for name in nodes):
            return read_netcdf(path, limit, "h5netcdf")
        variables = {}
        for name, node in nodes.items():
            pair = node.dtype.names == ("real", "imag") and node.dtype.itemsize <= 16
            if node.shape is None or not (pair or node.dtype.kind in "iufc"):
                variables[name] = Variable(
                    "an object array" if node.dtype.hasobject else f"of type {node.dtype}"
                )
                continue
            values = node["real"] + 1j * node["imag"] if pair else node[()]
            dims = tuple(axis.label or (axis[0].name if len(axis) else "") for axis in node.dims)
            # MATLAB stores columns first, so its own order of axes is the reverse.
            variables[name] = (
                Variable(values.T)
                if "MATLAB_class" in node.attrs
                else Variable(values, dims if any(dims) else None)
            )
        return variables, dict(file.attrs)
