"""NetCDF's classic formats, CDF-1, CDF-2 and CDF-5. NetCDF-4 is HDF5."""

import mmap
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from typing import Any

from kinlearn.data.variables import Contents, ReadOptions, Variable
from kinlearn.readers.formats import conventions
from kinlearn.readers.formats.source import Source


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
        file = stack.enter_context(netCDF4.Dataset("memory", memory=memory))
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
            else Variable("text")
            for name, node in file.variables.items()
        }
        return Contents(conventions.as_variables(_attributes(file)) | variables, _attributes(file))
