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
_MAPPED_BYTES = 2**26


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


def _header(stream: IO[bytes]) -> tuple[tuple[int, ...], bool, Any]:
    """The shape, whether the order is Fortran's, and the type."""
    first = np.lib.format.read_magic(stream) == (1, 0)
    read = np.lib.format.read_array_header_1_0 if first else np.lib.format.read_array_header_2_0
    return read(stream)


def _variables(
    name: str, shape: tuple[int, ...], dtype: Any, read: Callable[..., Any], in_pieces: bool = False
) -> dict[str, Variable]:
    whole = Stored(shape, dtype, read, in_pieces)
    if dtype.names and not dtype.hasobject:
        return members(
            f"{name}/" * (name != "u"), shape, dtype, lambda column: whole.values[column]
        )
    if _is_usable(name, dtype):
        return {name: Variable(whole)}
    return {name: Variable("an object array" if dtype.hasobject else f"of type {dtype}")}


def _part(file: IO[bytes], index: tuple[Any, ...]) -> Any:
    """A few rows are mapped at a time, so that neither the memory nor the addresses hold the file."""
    shape, fortran, dtype = _header(file)
    index = (*index, *(slice(None),) * (len(shape) - len(index)))
    (count, *each), (first, *rest) = (one[:: -1 if fortran else 1] for one in (shape, index))
    start, size, rows = file.tell(), prod(each) * dtype.itemsize, np.arange(count)[first]

    def mapped(some: Any) -> Any:
        low, high = int(some.min()), int(some.max()) + 1
        values = np.memmap(file, dtype, "r", start + low * size, (high - low, *each))
        return np.asarray(values[:, *rest])[some - low]

    ends = 1 + np.flatnonzero(np.diff(rows.ravel() * size // _MAPPED_BYTES))
    found = np.concatenate(list(map(mapped, np.split(rows.ravel(), ends))))
    found = found if rows.ndim else found[0]
    return found.T if fortran else found


def _read(source: Source, member: str | None, start: int = 0, index: Any = None) -> Any:
    with source.open() as file:
        file.seek(start)
        if index:
            return _part(file, index)
        loaded = np.load(file, allow_pickle=False)
        return loaded[member] if member else loaded


def read_npz(source: Source, options: ReadOptions) -> Contents:
    variables: dict[str, Variable] = {}
    with source.open() as file, ZipFile(file) as archive:
        for member in (name for name in archive.namelist() if name.endswith(".npy")):
            with archive.open(member) as stream:
                (shape, _, dtype), read = _header(stream), partial(_read, source, member)
                variables |= _variables(member.removesuffix(".npy"), shape, dtype, read)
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
    stored: list[tuple[tuple[int, ...], Any, Callable[..., Any], bool]] = []
    with source.open() as file:
        while file.read(len(MARK)) == MARK:
            start = file.seek(-len(MARK), io.SEEK_CUR)
            shape, _, dtype = _header(file)
            in_pieces = source.unpacked is None and len(shape) > 1 and dtype.kind in "iufc"
            stored.append((shape, dtype, partial(_read, source, None, start), in_pieces))
            file.seek(prod(shape) * dtype.itemsize, io.SEEK_CUR)
    if len(stored) == 1:
        return Contents(_variables("u", *stored[0]))
    variables: dict[str, Variable] = {}
    for n, one in enumerate(stored):
        variables |= _variables(f"arr_{n}", *one)
    if whole := _continued(list(variables.values()), options):
        return Contents({"u": whole}, notes=(f"Joined {len(stored)} arrays along t.",))
    return Contents(variables)
