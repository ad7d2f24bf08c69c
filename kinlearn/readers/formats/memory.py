"""What a Python program holds: arrays, mappings of them, and the objects of xarray and Dask."""

import sys
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from kinlearn.data.variables import Contents, Stored, Variable
from kinlearn.errors import InputError, require
from kinlearn.readers.formats import cf, conventions


def _computed(array: Any) -> Any:
    """A Dask array's values. A worker reads its own piece, unless the cluster holds the array already."""
    distributed = sys.modules.get("distributed")
    held = distributed and distributed.futures_of(array)
    return array.compute(scheduler=None if held else "synchronous")


def _from_dask(array: Any) -> Variable:
    return Variable(
        Stored(array.shape, array.dtype, lambda index=...: _computed(array[index]), True)
    )


def _is_dask(values: Any) -> bool:
    return hasattr(values, "dask") and hasattr(values, "numblocks")


def _from_mapping(source: Mapping[Any, Any], prefix: str = "") -> Iterator[tuple[str, Variable]]:
    for name, values in source.items():
        if isinstance(values, Mapping):
            yield from _from_mapping(values, f"{prefix}{name}.")
            continue
        if _is_dask(array := getattr(values, "data", None) if hasattr(values, "dims") else values):
            yield f"{prefix}{name}", _from_dask(array)
            continue
        try:
            yield f"{prefix}{name}", Variable(np.asanyarray(values))
        except ValueError as error:
            raise InputError(f"An array is ragged: {error}") from None


def _from_xarray(name: str, variable: Any, coordinates: list[str]) -> Variable:
    """xarray takes the attributes that it has used out of a variable."""
    used = {
        key: variable.encoding[key] for key in ("bounds", "calendar") if key in variable.encoding
    }
    attributes = {**used, "coordinates": " ".join(coordinates), **variable.attrs}

    def read(index: Any = ...) -> Any:
        part = variable[index]
        values = _computed(part.data) if part.chunks else part.values
        return (
            conventions.decoded(values, variable.attrs) if variable.dtype.kind in "iuf" else values
        )

    dims, resident = list(map(str, variable.dims)), variable._in_memory
    return conventions.described(
        name, variable.shape, variable.dtype, read, dims, attributes, resident
    )


def contents_of(source: Any) -> Contents:
    if hasattr(source, "to_records"):  # a long table of pandas'
        named = source.reset_index() if any(source.index.names) else source
        source = {name: column.to_numpy() for name, column in named.items()}
    if hasattr(source, "to_dataset"):
        source = source.to_dataset(name=source.name or "u")
    if hasattr(source, "data_vars"):
        variables = {
            str(name): _from_xarray(
                str(name), one, [str(n) for n in source.coords if name in source.data_vars]
            )
            for name, one in source.variables.items()
        }
        attributes = {str(name): value for name, value in source.attrs.items()}
        return cf.resolved(Contents(conventions.as_variables(attributes) | variables, attributes))
    source = {"u": source} if isinstance(source, np.ndarray) or _is_dask(source) else source
    require(
        isinstance(source, Mapping),
        "load takes a path, an array, an xarray object, or a mapping of names to arrays.",
    )
    return Contents(dict(_from_mapping(source)))
