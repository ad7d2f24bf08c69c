"""The given fields over the times of a prediction: from the user, the data, or the fit."""

from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from kinlearn.data.dataset import Dataset
from kinlearn.diagnostics.outcome import Fit
from kinlearn.errors import require, require_choice
from kinlearn.grids.grid import Array, Grid
from kinlearn.readers.files import read_given
from kinlearn.solvers.inputs import Input, Inputs, from_formula, sampled

_SUFFIXES = (".nc", ".nc4", ".h5", ".hdf5", ".npz", ".mat", ".csv", ".tsv", ".txt", ".dat", ".tab")


def steady(fit: Fit, fitted: Dataset, data: Dataset) -> dict[str, Array]:
    """The fitted values of the given fields that did not change in time, if the data lacks them and has the same points."""
    pairs = zip(fitted.grid.axes, data.grid.axes, strict=False)
    same = fitted.grid.shape == data.grid.shape and all(
        np.allclose(a.points, b.points) for a, b in pairs
    )
    names = (name for name, axes in fit.given.items() if same and "t" not in axes)
    return {name: fitted.given[name][0] for name in names if name not in data.given}


def _covering(
    name: str, times: Array, values: Array, t: Array, grid: Grid, constant: bool
) -> Input:
    margin = 1e-9 * np.ptp(t)
    require(
        constant or (times[0] - margin <= t[0] and t[-1] <= times[-1] + margin),
        f"{name} is needed from t = {t[0]:g} to {t[-1]:g}, and is known from {times[0]:g} to {times[-1]:g}. "
        f"Set given.{name} to a formula or a file.",
    )
    require(
        grid.in_parts or not np.iscomplexobj(values),
        f"The given {name} is complex, and the fields are real.",
    )
    return sampled(
        times, np.stack([values.real, values.imag], axis=1) if grid.in_parts else values, grid
    )


def _stated(name: str, value: Any, t: Array, grid: Grid) -> Input:
    if isinstance(value, PathLike) or (
        isinstance(value, str)
        and (value.lower().endswith(_SUFFIXES) or Path(value[:255]).is_file())
    ):
        times, values = read_given(Path(value).expanduser(), name, grid)
        return _covering(name, times, values, t, grid, len(times) == 1)
    if not np.ndim(value):
        return from_formula(f"given.{name}", value, grid)
    values = np.asarray(value)
    shapes = dict.fromkeys(
        [grid.shape, (len(t), *grid.shape), *([(len(t), *grid.field_shape(True))] * grid.kinetic)]
    )
    require(
        values.shape in shapes,
        f"given.{name} has shape {values.shape}. Allowed: {', '.join(map(str, shapes))}.",
    )
    require(
        values.dtype.kind in "iufc" and np.isfinite(values).all(),
        f"given.{name} is not finite everywhere.",
    )
    constant = values.shape == grid.shape
    return _covering(
        name,
        t[:1] if constant else t,
        1.0 * (values[None] if constant else values),
        t,
        grid,
        constant,
    )


def inputs_for(fit: Fit, data: Dataset, t: Array, stated: Mapping[str, Any]) -> Inputs:
    """`stated` has formulas, files or arrays, which come before the data's own values."""
    grid, known, found = data.grid, data.joined().given, {}
    for name, value in stated.items():
        require_choice("given field", name, fit.given)
        found[name] = _stated(name, value, t, grid)
    for name in set(fit.equation.given) - set(found):
        if name in ("t", *grid.names):
            found[name] = from_formula(name, name, grid)
            continue
        require(
            name in known,
            f"The equation needs the given field {name}. Set given.{name} to a formula or a file.",
        )
        constant = "t" not in (*fit.given.get(name, "t"), *data.given_axes[name])
        found[name] = _covering(name, data.t, known[name], t, grid, constant)
    return found
