"""Zarr stores in a folder, of versions 2 and 3."""

import base64
import json
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from kinlearn.data.variables import Contents, Variable
from kinlearn.errors import InputError, require
from kinlearn.readers.formats import cf, conventions

_MARKS = ("zarr.json", ".zgroup", ".zarray")
# Where xarray keeps the names of the axes in version 2.
_DIMENSIONS = "_ARRAY_DIMENSIONS"


def is_zarr(path: Path) -> bool:
    return any((path / mark).is_file() for mark in _MARKS)


def _opened(path: Path) -> Any:
    try:
        import zarr
    except ImportError:
        raise InputError('Reading Zarr needs an extra: pip install "kinlearn[zarr]"') from None
    return zarr.open(path, mode="r")


def _attributes(node: Any) -> dict[str, Any]:
    plain = (pair for pair in node.attrs.items() if isinstance(pair[1], str | int | float | list))
    return {name: conventions.plain(value) for name, value in plain if name != _DIMENSIONS}


def _fill(node: Any) -> dict[str, Any]:
    """xarray writes the value that means a missing one as the array's own in version 2, and in base 64 in version 3."""
    stated = node.attrs.get("_FillValue")
    if isinstance(stated, str):
        return {"_FillValue": np.frombuffer(base64.b64decode(stated), "<f8")[0]}
    own = _DIMENSIONS in node.attrs and node.metadata.fill_value is not None
    return {"_FillValue": node.fill_value} if own else {}


def _read(path: Path, attributes: dict[str, Any], index: Any = ...) -> Any:
    """The array is opened anew, since chunks that cannot be seen would read as its fill value."""
    return conventions.decoded(_opened(path)[index], attributes)


def _variable(path: Path, name: str, node: Any) -> Variable:
    if node.dtype.kind not in "iufc":
        return Variable(f"of type {node.dtype}")
    codecs = {key: own for key, own in node.metadata.to_dict().items() if key != "attributes"}
    require("pickle" not in json.dumps(codecs, default=str), f"{name} is pickled, and is not read.")
    dims = node.attrs.get(_DIMENSIONS) or getattr(node.metadata, "dimension_names", None) or ()
    attributes = _attributes(node) | _fill(node)
    read = partial(_read, path, attributes)
    names = [dim or "" for dim in dims]
    return conventions.described(name, node.shape, node.dtype, read, names, attributes)


def read_zarr(path: Path) -> Contents:
    root, path = _opened(path), path.absolute()
    if hasattr(root, "shape"):
        return Contents({"u": _variable(path, "u", root)})
    arrays = {name: one for name, one in root.members(max_depth=None) if hasattr(one, "shape")}
    variables = {name: _variable(path / name, name, arrays[name]) for name in sorted(arrays)}
    attributes = _attributes(root)
    return cf.resolved(Contents(conventions.as_variables(attributes) | variables, attributes))
