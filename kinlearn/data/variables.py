"""Named arrays as a file holds them, and what the user says about them."""

from collections.abc import Sequence
from dataclasses import field
from typing import Annotated, Any, NamedTuple

import numpy as np

from kinlearn.errors import InputError, require, require_choice
from kinlearn.grids.grid import Array
from kinlearn.settings.checks import Flag, Names, Whole, checked, within

# An imaginary part below this fraction of the largest value is a solver's round-off.
_IMAGINARY = 1e-4


class Variable(NamedTuple):
    """An array, with its axes' names where the file has them.

    A reader that cannot give numbers puts what it found there, as text, in place of the values,
    or else the error to raise if the variable is used.
    """

    values: Any
    dims: tuple[str, ...] | None = None


@checked
class ReadOptions:
    """None means: decide from the data. docs/data.md describes each."""

    periodic: Flag | tuple[Flag, ...] | tuple[str, ...] | dict[str, Flag | None] | None = None
    staggered: Flag | None = None
    axes: str | tuple[str, ...] | None = None
    names: dict[str, str | None] = field(default_factory=dict)
    encoding: str | None = None
    fields: tuple[str, ...] | None = None
    given: Names | None = None
    max_values: Annotated[Whole | None, within(1)] = None

    def periodic_axes(self, names: Sequence[str]) -> dict[str, bool | None]:
        """`periodic` for each axis. It is one answer for all, one for each, or the periodic axes."""
        stated = self.periodic
        if stated is None or isinstance(stated, bool):
            return dict.fromkeys(names, stated)
        if isinstance(stated, tuple) and stated and isinstance(stated[0], bool):
            require(
                len(stated) == len(names),
                f"data.periodic needs a value for each of {', '.join(names)}.",
            )
            return dict(zip(names, map(bool, stated), strict=True))
        for name in stated:
            require_choice("data.periodic", name, names)
        return {
            name: stated.get(name) if isinstance(stated, dict) else name in stated for name in names
        }


def numbers(name: str, variable: Variable, gaps: bool = False) -> Array:
    """The variable's values as finite numbers, in the precision that they were stored in.

    A field, which may have `gaps`, may be complex. Up to half of it may be NaN or masked, and comes back as NaN.
    """
    if isinstance(variable.values, InputError):
        raise variable.values
    if isinstance(variable.values, str):
        raise InputError(f"{name} is {variable.values}, not an array of numbers.")
    values = np.asarray(variable.values)
    kind = "an object array" if values.dtype.kind == "O" else f"of type {values.dtype}"
    require(values.dtype.kind in "iufc", f"{name} is {kind}, not an array of numbers.")
    require(values.size, f"{name} is empty.")
    if np.ma.is_masked(variable.values):
        values = np.where(variable.values.mask, np.nan, values)
    finite = np.isfinite(values)
    if gaps and not finite.all() and not np.isinf(values).any():
        require(
            finite.mean() >= 0.5,
            f"{name} is missing (NaN or masked) at {100 - 100 * finite.mean():.0f} % of its places. At most half may be.",
        )
    elif not finite.all():
        finite = ~np.isinf(values) if gaps else finite
        index = np.unravel_index(np.argmin(finite), values.shape)
        labels = [f"{dim}=" for dim in variable.dims] if variable.dims else [""] * len(index)
        place = ", ".join(f"{label}{i}" for label, i in zip(labels, index, strict=True))
        kind = "NaN" if np.isnan(values[index]) else "infinite"
        kind = "masked" if np.ma.getmaskarray(variable.values)[index] else kind
        raise InputError(
            f"{name} is {kind} at index [{place}], counting "
            f"from 0. It has {finite.size - finite.sum()} such value(s)."
        )
    if values.dtype.kind == "c":
        imaginary = np.nanmax(np.abs(values.imag))
        if imaginary > _IMAGINARY * np.nanmax(np.abs(values.real)):
            require(
                gaps,
                f"{name} is complex, with an imaginary part up to {imaginary:.3g}. Only a field may be.",
            )
            return values
        return np.where(finite, values.real, np.nan) if gaps else values.real
    return values


def varying_axes(values: Array) -> list[int]:
    return [axis for axis in range(values.ndim) if (values != values.take([0], axis)).any()]


def is_vector(variable: Variable) -> bool:
    """Whether it is a number, a row, a column, or a mesh grid that varies along one axis."""
    values = np.asarray(variable.values)
    if isinstance(variable.values, InputError):
        return False
    return values.size in (0, 1, *values.shape) or len(varying_axes(values)) == 1


def vector(role: str, name: str, variable: Variable) -> Array:
    """A row, a column, a plain vector, or a mesh grid that varies along one axis."""
    values = numbers(name, variable)
    if values.size not in values.shape:
        varying = varying_axes(values)
        values = values[tuple(slice(None if axis in varying else 1) for axis in range(values.ndim))]
    require(
        values.size in (1, *values.shape),
        f"{name} has shape {values.shape}, so it cannot be the vector {role}. Say what is what with "
        f"data.names, such as data.names.{role}=NAME and data.names.u={name}.",
    )
    return values.ravel()
