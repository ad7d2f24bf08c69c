"""Data sets: any supported file in, NetCDF out."""

import json
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from kinlearn.data import arrays
from kinlearn.data.atomic import check_format, replacing
from kinlearn.data.dataset import Dataset
from kinlearn.data.given import on_grid
from kinlearn.data.layout import interpret
from kinlearn.data.names import field_name, role_of
from kinlearn.data.variables import ReadOptions, Variable
from kinlearn.errors import InputError, require
from kinlearn.grids.grid import SPACE_AXES, Array, Grid
from kinlearn.settings.limits import max_values

FORMAT = 1

# By the bytes that a file starts with, since suffixes are used loosely. The first match counts.
_READERS: dict[bytes, Callable[[Path, int], arrays.Contents]] = {
    b"\x89HDF": arrays.read_hdf5,
    b"MATLAB 7.3": arrays.read_hdf5,
    b"MATLAB": arrays.read_matlab,
    b"CDF": arrays.read_netcdf,
    b"PK\x03\x04": arrays.read_npz,
}
_SUFFIXES = {".mat": arrays.read_matlab, ".h5": arrays.read_hdf5, ".hdf5": arrays.read_hdf5}
_TABLES = (".csv", ".tsv", ".txt", ".dat", ".tab")


class Loaded(NamedTuple):
    """A data set and, if the simulator wrote it, its encoded true equation, for the metrics."""

    data: Dataset
    truth: dict[str, Any] | None


def _contents(path: Path, options: ReadOptions) -> arrays.Contents:
    with path.open("rb") as file:
        head = file.read(16)
    require(head, "The file is empty.")
    suffix = path.suffix.lower()
    reader = next(
        (r for start, r in _READERS.items() if head.startswith(start)), _SUFFIXES.get(suffix)
    )
    if reader:
        return reader(path, max_values(options.max_values))
    require(
        suffix in _TABLES,
        f"This is no NetCDF, HDF5, .npz or MATLAB file, and no table ({', '.join(_TABLES)}).",
    )
    from kinlearn.data.tables import read_table

    return read_table(path, options), {}


def from_contents(contents: arrays.Contents, options: ReadOptions) -> Dataset:
    """The data set in these variables. Attributes may give `dt`, and kinlearn's own files more."""
    variables, attributes = contents
    steps = {
        str(name): Variable(np.asarray(a))
        for name, a in attributes.items()
        if role_of(str(name), {}) == "dt"
    }
    if "kinlearn_format" in attributes:
        check_format("The file", attributes["kinlearn_format"], FORMAT)
        options = replace(options, staggered=options.staggered or False)
        if options.given is None:
            given = str(attributes.get("given", "")).split()
            options = replace(options, given=tuple(name for name in given if name in variables))
        if options.periodic is None:  # periodic axes are checked again: the file may have been cut
            axes = (axis for axis in SPACE_AXES if axis in variables)
            flags = zip(axes, np.atleast_1d(attributes["periodic"]), strict=False)
            options = replace(
                options, periodic={axis: False for axis, periodic in flags if not periodic}
            )
    return interpret(steps | variables, options)


@contextmanager
def _opened(path: Path, options: ReadOptions) -> Iterator[arrays.Contents]:
    """The file's contents. An error in reading or in using them names the file."""
    require(path.is_file(), f"{path} is not a file.")
    try:
        try:
            variables, attributes = _contents(path, options)
            truth = attributes.get("true_equation")
            attributes["true_equation"] = truth and json.loads(truth)
        except (InputError, MemoryError):
            raise
        except Exception as error:  # each library has its own ways of failing on a damaged file
            raise InputError(f"Cannot read it; it may be damaged or cut off ({error!r}).") from None
        yield variables, attributes
    except MemoryError:
        raise InputError(f"{path}: It is too large for the memory that is free.") from None
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def read_dataset(path: Path, options: ReadOptions, wanted: Collection[str] = ()) -> Loaded:
    """`wanted` are read as given fields where the file has them, unless the options name those."""
    with _opened(path, options) as contents:
        found = tuple(name for name in contents[0] if field_name(name) in wanted)
        options = replace(options, given=found) if options.given is None and found else options
        return Loaded(from_contents(contents, options), contents[1]["true_equation"])


def read_given(path: Path, name: str, grid: Grid) -> tuple[Array, Array]:
    """The times of one given field, and its values on the grid."""
    with _opened(path, ReadOptions()) as (variables, _):
        return on_grid(
            next((own for own in variables if field_name(own) == name), name), variables, grid
        )


def write_dataset(path: Path, data: Dataset, truth: dict[str, Any] | None = None) -> None:
    """NetCDF with the axes t, v, x, y and z. `truth` is an encoded equation."""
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
    with replacing(path) as temporary:
        data.to_xarray().assign_attrs(attributes).to_netcdf(temporary, engine="h5netcdf")
