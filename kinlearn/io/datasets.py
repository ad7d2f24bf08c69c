"""Data sets: any supported file in, NetCDF out."""

import json
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from kinlearn.dataset import Dataset
from kinlearn.dataset.layout import interpret
from kinlearn.dataset.names import role_of
from kinlearn.dataset.variables import Reading, Variable
from kinlearn.equation import Equation
from kinlearn.errors import InputError, require
from kinlearn.io import arrays, equations
from kinlearn.io.atomic import check_format, replacing

FORMAT = 1

# By the bytes that a file starts with, since suffixes are used loosely. The first match counts.
_READERS: dict[bytes, Callable[[Path], arrays.Contents]] = {
    b"\x89HDF": arrays.read_hdf5,
    b"MATLAB 7.3": arrays.read_hdf5,
    b"MATLAB": arrays.read_matlab,
    b"CDF": arrays.read_netcdf,
    b"PK\x03\x04": arrays.read_npz,
}
_SUFFIXES = {".mat": arrays.read_matlab, ".h5": arrays.read_hdf5, ".hdf5": arrays.read_hdf5}
_TABLES = (".csv", ".tsv", ".txt", ".dat", ".tab")


class Loaded(NamedTuple):
    """A data set and, if the simulator wrote it, its true equation, which is for the metrics."""

    data: Dataset
    truth: Equation | None


def _contents(path: Path, reading: Reading) -> arrays.Contents:
    with path.open("rb") as file:
        head = file.read(16)
    require(head, "The file is empty.")
    suffix = path.suffix.lower()
    reader = next(
        (r for start, r in _READERS.items() if head.startswith(start)), _SUFFIXES.get(suffix)
    )
    if reader:
        return reader(path)
    require(
        suffix in _TABLES,
        f"This is no NetCDF, HDF5, .npz or MATLAB file, and no table ({', '.join(_TABLES)}).",
    )
    from kinlearn.io.tables import read_table

    return read_table(path, reading), {}


def understand(contents: arrays.Contents, reading: Reading) -> Dataset:
    """The data set in these variables. Attributes may give `dt`, and kinlearn's own files more."""
    variables, attributes = contents
    steps = {
        str(name): Variable(np.asarray(a))
        for name, a in attributes.items()
        if role_of(str(name), {}) == "dt"
    }
    if "kinlearn_format" in attributes:
        check_format("The file", attributes["kinlearn_format"], FORMAT)
        reading = replace(reading, staggered=reading.staggered or False)
        if reading.periodic is None and not attributes["periodic"]:
            reading = replace(reading, periodic=False)
    return interpret(steps | variables, reading)


def read_dataset(path: Path, reading: Reading) -> Loaded:
    require(path.is_file(), f"{path} is not a file.")
    try:
        try:
            contents = _contents(path, reading)
            truth = contents[1].get("true_equation")
            truth = truth and equations.decode(json.loads(truth))
        except (InputError, MemoryError):
            raise
        except Exception as error:  # each library has its own ways of failing on a damaged file
            raise InputError(f"Cannot read it; it may be damaged or cut off ({error!r}).") from None
        return Loaded(understand(contents, reading), truth)
    except MemoryError:
        raise InputError(f"{path}: It is too large for the memory that is free.") from None
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def write_dataset(path: Path, data: Dataset, truth: Equation | None = None) -> None:
    """NetCDF with the axes t, v and x."""
    require(
        path.suffix.lower() in (".nc", ".nc4", ".h5", ".hdf5"),
        f"{path} would be NetCDF, so it has to end in .nc.",
    )
    attributes: dict[str, Any] = {"kinlearn_format": FORMAT, "periodic": int(data.grid.periodic)}
    if truth:
        attributes["true_equation"] = json.dumps(equations.encode(truth))
    with replacing(path) as temporary:
        data.to_xarray().assign_attrs(attributes).to_netcdf(temporary, engine="h5netcdf")
