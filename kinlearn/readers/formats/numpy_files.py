"""NumPy's .npz and .npy. Nothing is unpickled."""

import io
from collections.abc import Callable, Sequence
from functools import partial
from math import prod
from typing import IO, Any
from zipfile import ZipFile

import numpy as np

from kinlearn.data.names import axis_of
from kinlearn.data.variables import Contents, ReadOptions, Stored, Variable
from kinlearn.errors import require
from kinlearn.readers.formats.source import Source

MARK = b"\x93NUMPY"


def _is_usable(name: str, dtype: Any) -> bool:
    """Text is, where it may be times."""
    return dtype.kind in "iufcmM" or (dtype.kind in "US" and axis_of(name) == "t")


def members(
    prefix: str, shape: Sequence[int], dtype: Any, read: Callable[[str], Any]
) -> dict[str, Variable]:
    """The columns of a structured array."""
    return {
        prefix + name: Variable(
            Stored((*shape, *dtype[name].shape), dtype[name].base, partial(read, name))
        )
        for name in dtype.names
        if _is_usable(name, dtype[name].base)
    }


def _header(stream: IO[bytes]) -> tuple[tuple[int, ...], Any]:
    first = np.lib.format.read_magic(stream) == (1, 0)
    read = np.lib.format.read_array_header_1_0 if first else np.lib.format.read_array_header_2_0
    shape, _, dtype = read(stream)
    return shape, dtype


def _variables(
    name: str, shape: tuple[int, ...], dtype: Any, read: Callable[[], Any]
) -> dict[str, Variable]:
    whole = Stored(shape, dtype, read)
    if dtype.names and not dtype.hasobject:
        return members(
            f"{name}/" * (name != "u"), shape, dtype, lambda column: whole.values[column]
        )
    if _is_usable(name, dtype):
        return {name: Variable(whole)}
    return {name: Variable("an object array" if dtype.hasobject else f"of type {dtype}")}


def _read(source: Source, member: str | None = None, start: int = 0) -> Any:
    with source.open() as file:
        file.seek(start)
        loaded = np.load(file, allow_pickle=False)
        return loaded[member] if member else loaded


def read_npz(source: Source, options: ReadOptions) -> Contents:
    variables: dict[str, Variable] = {}
    with source.open() as file, ZipFile(file) as archive:
        for member in (name for name in archive.namelist() if name.endswith(".npy")):
            with archive.open(member) as stream:
                read = partial(_read, source, member)
                variables |= _variables(member.removesuffix(".npy"), *_header(stream), read)
    return Contents(variables)


def _continued(arrays: list[Variable], options: ReadOptions) -> Variable | None:
    """Arrays that differ in their number of snapshots alone are pieces of one record."""
    letters = options.letters
    if "t" not in letters or any(len(one.shape) != len(letters) for one in arrays):
        return None
    axis = letters.index("t")
    lengths = [one.shape[axis] for one in arrays]
    others = {one.shape[:axis] + one.shape[axis + 1 :] for one in arrays}
    require(
        len(others) > 1 or len(set(lengths)) > 1 or options.fields,
        f"It holds {len(arrays)} arrays of one shape, which may be pieces of one record, runs or fields. "
        "Join pieces into one array, and save runs in files of their own. Or choose fields, as with data.fields=[arr_0].",
    )
    if len(others) > 1 or options.fields:
        return None
    shape = np.insert(others.pop(), axis, sum(lengths)).tolist()
    return Variable(
        Stored(
            shape,
            arrays[0].source.dtype,
            lambda: np.concatenate([one.values for one in arrays], axis),
        )
    )


def read_npy(source: Source, options: ReadOptions) -> Contents:
    """`np.save` may have been called several times on one open file."""
    stored: list[tuple[tuple[int, ...], Any, Callable[[], Any]]] = []
    with source.open() as file:
        while file.read(len(MARK)) == MARK:
            start = file.seek(-len(MARK), io.SEEK_CUR)
            shape, dtype = _header(file)
            stored.append((shape, dtype, partial(_read, source, None, start)))
            file.seek(prod(shape) * dtype.itemsize, io.SEEK_CUR)
    if len(stored) == 1:
        return Contents(_variables("u", *stored[0]))
    variables: dict[str, Variable] = {}
    for n, one in enumerate(stored):
        variables |= _variables(f"arr_{n}", *one)
    if whole := _continued(list(variables.values()), options):
        return Contents({"u": whole}, notes=(f"Joined {len(stored)} arrays along t.",))
    return Contents(variables)
