"""Named arrays as a file holds them, and what the user says about them."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from kinlearn.errors import InputError, require
from kinlearn.grid import Array

# An imaginary part below this fraction of the largest value is a solver's round-off.
_IMAGINARY = 1e-4


class Variable(NamedTuple):
    """An array, with its axes' names where the file has them.

    A reader that cannot give numbers puts what it found there, as text, in place of the values.
    """

    values: Any
    dims: tuple[str, ...] | None = None


@dataclass(frozen=True)
class Reading:
    """None means: decide from the data. `axes` is the order of the axes, such as "vxt", and
    `names` maps roles to the file's own names."""

    periodic: bool | None = None
    staggered: bool | None = None
    axes: str | tuple[str, ...] | None = None
    names: dict[str, str | None] = field(default_factory=dict)
    encoding: str | None = None


def numbers(name: str, variable: Variable) -> Array:
    """The variable's values as finite real numbers, in the precision that they were stored in."""
    if isinstance(variable.values, str):
        raise InputError(f"{name} is {variable.values}, not an array of numbers.")
    values = (
        np.ma.filled(variable.values, np.nan)
        if np.ma.is_masked(variable.values)
        else np.asarray(variable.values)
    )
    kind = "an object array" if values.dtype.kind == "O" else f"of type {values.dtype}"
    require(values.dtype.kind in "iufc", f"{name} is {kind}, not an array of numbers.")
    require(values.size, f"{name} is empty.")
    finite = np.isfinite(values)
    if not finite.all():
        index = np.unravel_index(np.argmin(finite), values.shape)
        labels = [f"{dim}=" for dim in variable.dims] if variable.dims else [""] * len(index)
        place = ", ".join(f"{label}{i}" for label, i in zip(labels, index, strict=True))
        raise InputError(
            f"{name} is {'NaN' if np.isnan(values[index]) else 'infinite'} at index [{place}], counting "
            f"from 0. It has {finite.size - finite.sum()} such value(s)."
        )
    if values.dtype.kind == "c":
        imaginary = np.abs(values.imag).max()
        require(
            imaginary <= _IMAGINARY * np.abs(values.real).max(),
            f"{name} is complex, with an imaginary part up to {imaginary:.3g}. Only real data can be fitted.",
        )
    return values.real


def vector(role: str, name: str, variable: Variable) -> Array:
    """A row, a column, a plain vector, or a mesh grid that varies along one axis."""
    values = numbers(name, variable)
    if values.size not in values.shape:
        values = values[
            tuple(slice(None if np.ptp(values, axis).any() else 1) for axis in range(values.ndim))
        ]
    require(
        values.size in (1, *values.shape),
        f"{name} has shape {values.shape}, so it cannot be the vector {role}. Say what is what with "
        f"data.names, such as data.names.{role}=NAME and data.names.u={name}.",
    )
    return values.ravel()
