"""NetCDF's classic formats, CDF-1, CDF-2 and CDF-5. NetCDF-4 is HDF5."""

import mmap
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from typing import Any

import numpy as np

from kinlearn.data.names import axis_of
from kinlearn.data.variables import Contents, ReadOptions, Variable
from kinlearn.errors import require
from kinlearn.readers.formats import cf, conventions
from kinlearn.readers.formats.source import Source

# The library reads a header in pieces, and fails if one passes the end of a small file.
_SMALL, _PADDING = 2**24, 2**17


def _padded(content: bytes) -> Any:
    """The file, with room after it. If it is cut off, its values depend on what that room holds."""
    import netCDF4

    file, other = (
        netCDF4.Dataset("memory", memory=content + _PADDING * byte) for byte in (b"\0", b"\1")
    )
    with other:
        for one in file, other:
            one.set_auto_maskandscale(False)
        for name, node in file.variables.items():
            same = (
                np.asarray(node[...]).tobytes() == np.asarray(other.variables[name][...]).tobytes()
            )
            require(same, f"It ends inside {name}; it may be cut off.")
    return file


@contextmanager
def _opened(source: Source) -> Iterator[Any]:
    """From memory, since on the disk the library reads zeros beyond the end of a file that is cut off."""
    import netCDF4

    with ExitStack() as stack:
        memory: Any = source.unpacked
        if memory is None:
            memory = mmap.mmap(
                stack.enter_context(source.open()).fileno(), 0, access=mmap.ACCESS_READ
            )
        try:
            file = stack.enter_context(netCDF4.Dataset("memory", memory=memory))
        except OSError:
            file = stack.enter_context(_padded(bytes(memory[:_SMALL])))
        file.set_auto_maskandscale(False)
        yield file


def _attributes(node: Any) -> dict[str, Any]:
    return {name: conventions.plain(node.getncattr(name)) for name in node.ncattrs()}


def _read(source: Source, name: str, index: Any = ...) -> Any:
    with _opened(source) as file:
        node = file.variables[name]
        return conventions.decoded(
            node[index], _attributes(node), conventions.default_fill(node.dtype)
        )


def _text(name: str, node: Any) -> Variable:
    """Written times are read. The last dimension is that of the characters."""
    if axis_of(name) != "t" or node.ndim != 2:
        return Variable("text")
    node.set_auto_chartostring(False)
    return Variable(
        np.array([row.tobytes().strip(b"\0 ") for row in node[...]]), node.dimensions[:1]
    )


def read_netcdf(source: Source, options: ReadOptions) -> Contents:
    with _opened(source) as file:
        variables = {
            name: conventions.described(
                name,
                node.shape,
                node.dtype,
                partial(_read, source, name),
                node.dimensions,
                _attributes(node),
            )
            if node.dtype.kind in "iuf"
            else _text(name, node)
            for name, node in file.variables.items()
        }
        attributes = _attributes(file)
    return cf.resolved(Contents(conventions.as_variables(attributes) | variables, attributes))
