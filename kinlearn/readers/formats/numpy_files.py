"""NumPy's .npz and .npy. Nothing is unpickled."""

from functools import partial
from typing import IO, Any
from zipfile import ZipFile

import numpy as np

from kinlearn.data.variables import Contents, ReadOptions, Stored, Variable
from kinlearn.readers.formats.source import Source


def _variable(stream: IO[bytes], read: Any) -> Variable:
    first = np.lib.format.read_magic(stream) == (1, 0)
    shape, _, dtype = (
        np.lib.format.read_array_header_1_0 if first else np.lib.format.read_array_header_2_0
    )(stream)
    if dtype.kind in "iufcmM":
        return Variable(Stored(shape, dtype, read))
    return Variable("an object array" if dtype.hasobject else f"of type {dtype}")


def _read(source: Source, member: str | None = None) -> Any:
    with source.open() as file:
        loaded = np.load(file, allow_pickle=False)
        return loaded[member] if member else loaded


def read_npz(source: Source, options: ReadOptions) -> Contents:
    variables = {}
    with source.open() as file, ZipFile(file) as archive:
        for member in (name for name in archive.namelist() if name.endswith(".npy")):
            with archive.open(member) as stream:
                variables[member.removesuffix(".npy")] = _variable(
                    stream, partial(_read, source, member)
                )
    return Contents(variables)


def read_npy(source: Source, options: ReadOptions) -> Contents:
    with source.open() as file:
        return Contents({"u": _variable(file, partial(_read, source))})
