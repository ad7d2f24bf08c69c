"""MATLAB's files: version 7.3, which is HDF5, and the earlier ones. What is inside a struct or a cell is
named as in MATLAB: `sol.u`, `U{1}`, `runs(2).u`."""

import io
import struct
import warnings
import zlib
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from kinlearn.data.names import stem
from kinlearn.data.variables import Contents, ReadOptions, Stored, Variable
from kinlearn.errors import InputError, require
from kinlearn.readers.formats import hdf5
from kinlearn.readers.formats.source import Source
from kinlearn.settings.limits import max_values

Named = Iterator[tuple[str, Variable]]

_NUMERIC = ("double", "single", "int", "uint")
_HEADER, _COMPRESSED = 128, 15
# A variable's name and shape are within so many bytes of its start.
_START = 4096
MOST_DEPTH = 12


def cell(name: str, count: int) -> Named:
    """The cell itself, which only serves to say what to do with it."""
    if count != 1:
        yield (
            name,
            Variable(
                InputError(
                    f"{name} is a MATLAB cell. Name what is in it, as in data.names.u={name}{{1}}."
                )
            ),
        )


def as_contents(variables: dict[str, Variable]) -> Contents:
    """What is alone in a cell goes by the cell's name."""
    lone = [name for name in variables if name.endswith("{1}") and name[:-3] not in variables]
    return Contents(
        variables | {name: replace(variables[name], label=stem(name[:-3])[0]) for name in lone}
    )


def element(name: str, index: int, count: int) -> str:
    """The name of a struct array's element."""
    return name if count == 1 else f"{name}({index + 1})"


def _flattened(name: str, value: Any, depth: int = 0) -> Named:
    if (
        type(value) is not np.ndarray
        or depth > MOST_DEPTH
        or not (value.dtype.names or value.dtype.kind in "Oiufc")
    ):
        yield (
            name,
            Variable(
                {"U": "text", "b": "a MATLAB logical"}.get(
                    getattr(value, "dtype", np.dtype(object)).kind, "a MATLAB object"
                )
            ),
        )
    elif value.dtype.names:
        for index, one in enumerate(value.ravel("F")):
            for field in value.dtype.names:
                yield from _flattened(
                    f"{element(name, index, value.size)}.{field}", one[field], depth + 1
                )
    elif value.dtype.kind == "O":
        yield from cell(name, value.size)
        for index, one in enumerate(value.ravel("F")):
            yield from _flattened(f"{name}{{{index + 1}}}", one, depth + 1)
    else:
        yield name, Variable(value)


def _with_logicals(value: Any, typed: Any) -> Any:
    if type(value) is np.ndarray and (value.dtype.names or value.dtype.kind == "O"):
        pairs = [(value[n], typed[n]) for n in value.dtype.names or ()] or [(value, typed)]
        for own, other in pairs:
            for index in np.ndindex(own.shape):
                own[index] = _with_logicals(own[index], other[index])
    return typed if type(typed) is np.ndarray and typed.dtype == bool else value


def _listed(source: Source) -> Iterator[tuple[str, tuple[int, ...], str, int]]:
    """Each variable's name, shape, class and bytes. SciPy cannot list a file with an object such as a string, so it gets
    one variable at a time."""
    from scipy.io import whosmat

    with source.open() as file:
        if not (header := file.read(_HEADER)).startswith(b"MATLAB"):
            file.seek(0)
            yield from ((name, shape, kind, 0) for name, shape, kind in whosmat(file))
            return
        order = "<" if header[-2:] == b"IM" else ">"
        while len(tag := file.read(8)) == 8:
            kind, size = struct.unpack(f"{order}II", tag)
            start, head = file.tell(), file.read(min(size, _START))
            inner = (
                zlib.decompressobj().decompress(head, _START) if kind == _COMPRESSED else tag + head
            )
            with suppress(TypeError):
                name, shape, kind = whosmat(
                    io.BytesIO(
                        header + inner[:4] + struct.pack(f"{order}I", len(inner) - 8) + inner[8:]
                    )
                )[0]
                yield name, shape, kind, struct.unpack(f"{order}I", inner[4:8])[0]
            file.seek(start + size - 1)
            require(file.read(1), "It ends inside a variable; it may be cut off.")


def _loaded(source: Source, name: str) -> Any:
    from scipy.io import loadmat

    with source.open() as file:
        value = loadmat(file, variable_names=[name])[name]
        if value.dtype.kind in "iufc":
            return value
    # Only MATLAB's own types tell a logical array from bytes, and those lose imaginary parts.
    with source.open() as file, warnings.catch_warnings(action="ignore"):
        return _with_logicals(value, loadmat(file, variable_names=[name], mat_dtype=True)[name])


def read_matlab(source: Source, options: ReadOptions) -> Contents:
    variables, left = {}, 8 * max_values(options.max_values)
    for name, shape, kind, size in list(_listed(source)):
        if kind.startswith(_NUMERIC):  # only its bytes show that it is complex before it is read
            dtype = complex if size >= 16 * np.prod(shape, dtype=float) > 256 else float
            variables[name] = Variable(Stored(shape, dtype, partial(_loaded, source, name)))
        elif kind not in ("struct", "cell"):
            variables[name] = Variable("text" if kind == "char" else f"a MATLAB {kind}")
        elif size > left:
            variables[name] = Variable(
                f"a {kind} that unpacks to {size:,} bytes, over the size limit of data.max_values"
            )
        else:
            variables, left = variables | dict(_flattened(name, _loaded(source, name))), left - size
    return as_contents(variables)


def _transposed(source: Source, path: str, index: tuple[Any, ...] = ()) -> Any:
    """MATLAB stores columns first, so its own order of axes is the reverse."""
    with hdf5.opened(source) as file:
        rest = (slice(None),) * (file[path].ndim - len(index))
        return hdf5.values_of(file[path], (*index, *rest)[::-1]).T


def _nodes(source: Source, name: str, node: Any, depth: int = 0) -> Named:
    import h5py

    kind = str(hdf5.attributes_of(node).get("MATLAB_class", ""))

    def inside(names: Sequence[str], references: Any) -> Named:
        for own, reference in zip(names, references[()].ravel(), strict=True):
            yield from _nodes(source, own, node.file[reference], depth + 1)

    if depth > MOST_DEPTH or {"MATLAB_empty", "MATLAB_sparse"} & set(node.attrs):
        yield name, Variable("an empty or sparse MATLAB array")
    elif isinstance(node, h5py.Group):
        for field in (
            key
            for key in node
            if isinstance(node.get(key, getlink=True), h5py.HardLink) and key[0] != "#"
        ):
            child = node[field]
            if (
                isinstance(child, h5py.Dataset)
                and child.dtype.hasobject
                and "MATLAB_class" not in child.attrs
            ):
                yield from inside(
                    [f"{element(name, n, child.size)}.{field}" for n in range(child.size)], child
                )
            else:
                yield from _nodes(source, f"{name}.{field}".lstrip("."), child, depth + 1)
    elif kind == "cell":
        yield from cell(name, node.size)
        yield from inside([f"{name}{{{n + 1}}}" for n in range(node.size)], node)
    elif (
        kind.startswith(_NUMERIC)
        and hdf5.is_numeric(node)
        and not (node.external or node.is_virtual)
    ):
        dtype = complex if node.dtype.names else node.dtype
        yield (
            name,
            Variable(
                Stored(node.shape[::-1], dtype, partial(_transposed, source, node.name), True)
            ),
        )
    else:
        yield name, Variable("text" if kind == "char" else f"a MATLAB {kind or 'object'}")


def read_matlab_hdf5(source: Source, options: ReadOptions) -> Contents:
    with hdf5.opened(source) as file:
        return as_contents(dict(_nodes(source, "", file)))
