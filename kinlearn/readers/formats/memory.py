"""What a Python program holds: arrays, mappings of them, and xarray's objects."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from kinlearn.data.variables import Contents, Stored, Variable
from kinlearn.errors import InputError, require
from kinlearn.readers.formats import conventions


def _from_mapping(source: Mapping[Any, Any], prefix: str = "") -> Iterator[tuple[str, Variable]]:
    for name, values in source.items():
        if isinstance(values, Mapping):
            yield from _from_mapping(values, f"{prefix}{name}.")
            continue
        try:
            yield f"{prefix}{name}", Variable(np.asanyarray(values))
        except ValueError as error:
            raise InputError(f"An array is ragged: {error}") from None


def _from_xarray(name: str, variable: Any) -> Variable:
    def read(index: Any = ...) -> Any:
        values = variable[index].values
        return (
            conventions.decoded(values, variable.attrs) if variable.dtype.kind in "iuf" else values
        )

    return conventions.described(
        name, variable.shape, variable.dtype, read, list(map(str, variable.dims)), variable.attrs
    )


def in_memory(source: Any) -> Contents:
    if hasattr(source, "to_dataset"):
        source = source.to_dataset(name=source.name or "u")
    if hasattr(source, "data_vars"):
        variables = {
            str(name): _from_xarray(str(name), one) for name, one in source.variables.items()
        }
        attributes = {str(name): value for name, value in source.attrs.items()}
        return Contents(conventions.as_variables(attributes) | variables, attributes)
    source = {"u": source} if isinstance(source, np.ndarray) else source
    require(
        isinstance(source, Mapping),
        "load takes a path, an array, an xarray object, or a mapping of names to arrays.",
    )
    return Contents(dict(_from_mapping(source)))


def in_seconds(variable: Variable) -> Variable:
    """NumPy's dates and durations, as seconds from the first."""
    if variable.kind not in "mM":
        return variable
    source = Stored(
        variable.shape,
        float,
        lambda: (variable.values - np.nanmin(variable.values)) / np.timedelta64(1, "s"),
    )
    return replace(variable, source=source, unit="s")
