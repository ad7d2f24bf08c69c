"""Data files: NetCDF, .npz and MATLAB in, NetCDF out."""

import json
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from kinlearn.dataset import Dataset
from kinlearn.dataset.layout import Reading, Variable, interpret
from kinlearn.equation import Equation
from kinlearn.errors import InputError, require, require_choice
from kinlearn.io import equations
from kinlearn.io.atomic import replacing

FORMAT = 1

Contents = tuple[dict[str, Variable], dict[str, Any]]


class Loaded(NamedTuple):
    """A data set and, if the simulator wrote it, its true equation, which is for the metrics."""

    data: Dataset
    truth: Equation | None


def _read_netcdf(path: Path) -> Contents:
    import xarray

    with xarray.open_dataset(path, engine="h5netcdf") as file:
        variables = {
            str(n): Variable(v.values, tuple(map(str, v.dims))) for n, v in file.variables.items()
        }
        return variables, dict(file.attrs)


def _read_npz(path: Path) -> Contents:
    with np.load(path, allow_pickle=False) as file:
        return {name: Variable(file[name]) for name in file.files}, {}


def _read_mat(path: Path) -> Contents:
    from scipy.io import loadmat

    return {name: Variable(v) for name, v in loadmat(path).items() if name[0] != "_"}, {}


_READERS = {".nc": _read_netcdf, ".npz": _read_npz, ".mat": _read_mat}


def read_dataset(path: Path, reading: Reading) -> Loaded:
    require(path.is_file(), f"{path} is not a file.")
    require_choice("The file type ", path.suffix, _READERS)
    try:
        variables, attributes = _READERS[path.suffix](path)
    except (OSError, ValueError) as error:
        raise InputError(f"Cannot read {path}: {error}") from None
    if reading.periodic is None and "periodic" in attributes:
        reading = replace(reading, periodic=bool(attributes["periodic"]))
    truth = attributes.get("true_equation")
    return Loaded(interpret(variables, reading), truth and equations.decode(json.loads(truth)))


def write_dataset(path: Path, data: Dataset, truth: Equation | None = None) -> None:
    """NetCDF with the axes t, v and x."""
    import xarray

    grid = data.grid
    variables: dict[str, Any] = {
        name: (("t", "v", "x") if data.kinetic[name] else ("t", "x"), values)
        for name, values in data.fields.items()
    }
    coordinates = {"t": data.t, "x": grid.x}
    if grid.v is not None:
        coordinates["v"], variables["w"] = grid.v, ("v", grid.w)
    attributes: dict[str, Any] = {"kinlearn_format": FORMAT, "periodic": int(grid.periodic)}
    if truth:
        attributes["true_equation"] = json.dumps(equations.encode(truth))
    with replacing(path) as temporary:
        xarray.Dataset(variables, coordinates, attributes).to_netcdf(temporary, engine="h5netcdf")
