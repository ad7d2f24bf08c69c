"""HDF5, and NetCDF-4, which is built on it. A link to another file is followed only within the file's own folder."""

import posixpath
from collections import defaultdict
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import partial
from importlib import import_module
from pathlib import Path, PurePosixPath
from typing import Any

import numpy as np

from kinlearn.data.names import axis_of, stem
from kinlearn.data.variables import Contents, ReadOptions, Stored, Variable
from kinlearn.errors import InputError, require
from kinlearn.readers.formats import cf, conventions
from kinlearn.readers.formats.numpy_files import members
from kinlearn.readers.formats.source import Source

# The registered filters that the package hdf5plugin brings.
_FILTERS = {
    307: "BZip2", 32001: "Blosc", 32004: "LZ4", 32008: "Bitshuffle", 32013: "ZFP",
    32015: "Zstandard", 32017: "SZ", 32018: "FCIDECOMP", 32024: "SZ3", 32026: "Blosc2", 32028: "SPERR",
}  # fmt: skip
MARK = b"\x89HDF\r\n\x1a\n"
_ONLY_A_DIMENSION = "This is a netCDF dimension but not a netCDF variable"
_MOST_NAMES, _MOST_LINKS_IN_A_ROW = 200_000, 4

# A link's name, the variables of the file that it leads to, and its path there.
Alias = tuple[str, dict[str, Variable], str]


@contextmanager
def opened(source: Source) -> Iterator[Any]:
    import h5py

    with h5py.File(
        source.place if source.unpacked is None else source.open(), "r", locking=False
    ) as file:
        yield file


def is_hdf5(source: Source) -> bool:
    """Its mark is at the start, or after a block of the user's of 512 bytes, 1024 and so on."""
    with source.open() as file:
        for power in range(9, 32):
            file.seek(2**power)
            if file.read(len(MARK)) == MARK:
                return True
    return False


def attributes_of(node: Any) -> dict[str, Any]:
    found = {}
    for name in node.attrs:
        with suppress(OSError, TypeError, ValueError):  # of a type that only its writer knows
            found[name] = conventions.plain(node.attrs[name])
    return found


def values_of(node: Any, index: Any = ()) -> Any:
    """A pair of a real and an imaginary part comes back as a complex number."""
    import h5py

    plist = node.id.get_create_plist()
    filters = [plist.get_filter(index) for index in range(plist.get_nfilters())]
    if not all(h5py.h5z.filter_avail(code) for code, *_ in filters):
        with suppress(ImportError):
            import_module("hdf5plugin")
    try:
        values = node[index]
    except OSError:
        for code, *_, label in (one for one in filters if not h5py.h5z.filter_avail(one[0])):
            cure = (
                "Install the package hdf5plugin."
                if code in _FILTERS
                else "Set HDF5_PLUGIN_PATH to its plugin."
            )
            name = _FILTERS.get(code) or label.decode(errors="replace")[:40] or f"number {code}"
            raise InputError(
                f"{node.name.lstrip('/')} is compressed with the filter {name}, which is not installed. {cure}"
            ) from None
        raise
    return values["real"] + 1j * values["imag"] if node.dtype.names else values


def is_numeric(node: Any) -> bool:
    return node.shape is not None and (
        node.dtype.kind in "iufc" or node.dtype.names == ("real", "imag")
    )


def _read(
    source: Source, path: str, attributes: dict[str, Any], netcdf: bool, index: Any = ()
) -> Any:
    import h5py

    with opened(source) as file:
        access = h5py.h5p.create(h5py.h5p.DATASET_ACCESS)
        for prefixed in access.set_efile_prefix, access.set_virtual_prefix:
            prefixed(bytes(source.place.parent))
        node = h5py.Dataset(h5py.h5d.open(file.id, path.encode(), access))
        unwritten = conventions.default_fill(node.dtype) if netcdf else None
        if not netcdf and not node.dtype.names:
            unwritten = node.fillvalue or None
        return conventions.decoded(values_of(node, index), attributes, unwritten)


def _member(source: Source, path: str, name: str | tuple[()]) -> Any:
    """One column of a compound type, or all of a dataset as it is stored."""
    with opened(source) as file:
        return file[path][name]


def _link(found: dict[str, Variable], aliases: list[Alias]) -> None:
    """Add the names that links give, also through other links."""
    for name, table, path in aliases * _MOST_LINKS_IN_A_ROW:
        target = path.strip("/")
        if target in table:
            found[name] = table[target]
        elif len(found) < _MOST_NAMES and not (
            table is found and (not target or name.startswith(f"{target}/"))
        ):
            below = [own for own in table if not target or own.startswith(f"{target}/")]
            found |= {f"{name}/{own.removeprefix(target).lstrip('/')}": table[own] for own in below}
    for name, table, path in aliases:
        if (
            path.strip("/")
            and name not in found
            and not any(own.startswith(f"{name}/") for own in found)
        ):
            above = (table.get(str(parent).strip("/")) for parent in PurePosixPath(path).parents)
            found[name] = next(
                filter(None, above), Variable(f"a link to {path}, which holds no array")
            )


def _padded(variable: Variable, lengths: Mapping[str, int]) -> Variable:
    """NetCDF-4 stores no more of a variable along an unlimited dimension than was written."""
    shape = [
        lengths.get(dim, 0) or size
        for dim, size in zip(variable.dims or (), variable.shape, strict=False)
    ]
    if not variable.dims or tuple(shape) == variable.shape:
        return variable
    padding = [(0, new - old) for new, old in zip(shape, variable.shape, strict=True)]
    padded = Stored(
        shape,
        variable.source.dtype,
        lambda: np.pad(1.0 * variable.values, padding, constant_values=np.nan),
    )
    return replace(variable, source=padded)


def _to_full_lengths(variables: dict[str, Variable]) -> dict[str, Variable]:
    lengths: dict[str, dict[str, int]] = defaultdict(dict)
    for name, one in variables.items():
        own = lengths[posixpath.dirname(name)]
        own |= {
            dim: max(size, own.get(dim, 0))
            for dim, size in zip(one.dims or (), one.shape, strict=False)
            if dim
        }
    return {name: _padded(one, lengths[posixpath.dirname(name)]) for name, one in variables.items()}


class _Walk:
    """The variables of the files in one folder. Links are resolved here, by name, so that the library follows none."""

    def __init__(self, folder: Path) -> None:
        self._folder, self._files = folder.resolve(), dict[Path, dict[str, Variable]]()

    def _beside(self, source: Source, other: str, name: str) -> Source:
        path = source.path if other == "." else (source.path.parent / other).resolve()
        inside = other == "." or (source.unpacked is None and path.is_relative_to(self._folder))
        require(
            inside,
            f"{name} is stored in {other}, outside this file's folder. Copy it into the folder, and link to it there.",
        )
        require(other == "." or path.is_file(), f"{name} is stored in {other}, which is not there.")
        return source if other == "." else Source(path)

    def _dataset(self, source: Source, name: str, node: Any, netcdf: bool) -> Variable:
        import h5py

        for other, *_ in node.external or ():
            self._beside(source, other, name)
        for part in node.virtual_sources() if node.is_virtual else ():
            if (other := self._beside(source, part.file_name, name)).path != source.path:
                found = self.variables(other).get(part.dset_name.lstrip("/"), Variable(""))
                require(
                    found.kind != "?",
                    f"{name} is made of {part.dset_name} in {part.file_name}, which cannot be read.",
                )
        if (
            axis_of(stem(name)[0]) == "t"
            and node.dtype.kind in "SO"
            and len(node.shape or ()) < 2
            and h5py.check_string_dtype(node.dtype)
        ):
            return Variable(Stored(node.shape or (), "S", partial(_member, source, node.name, ())))
        if not is_numeric(node):
            return Variable("an object array" if node.dtype.hasobject else f"of type {node.dtype}")
        dims = [
            axis.label or (axis[0].name.rpartition("/")[2] if len(axis) else "")
            for axis in node.dims
        ]
        dims = [name.rpartition("/")[2]] if node.is_scale and node.ndim == 1 else dims
        scales = [[scale.name.lstrip("/") for scale in axis.values()] for axis in node.dims]
        attributes = attributes_of(node) | {"scales": scales}
        read = partial(_read, source, node.name, attributes, netcdf)
        return conventions.described(
            name,
            node.shape,
            complex if node.dtype.names else node.dtype,
            read,
            dims,
            attributes,
        )

    def variables(self, source: Source) -> dict[str, Variable]:
        import h5py

        if (key := source.path.resolve()) in self._files:
            return self._files[key]
        found, aliases, seen = (
            self._files.setdefault(key, {}),
            list[Alias](),
            dict[Any, str](),
        )
        with opened(source) as file:
            netcdf, links = "_NCProperties" in file.attrs, list[tuple[str, Any]]()
            file.visititems_links(
                lambda name, link: links.append((name, link)) if len(links) < _MOST_NAMES else True
            )
            extras = conventions.as_variables(attributes_of(file))
            for name, link in links:
                try:
                    if isinstance(link, h5py.ExternalLink):
                        aliases.append(
                            (
                                name,
                                self.variables(self._beside(source, link.filename, name)),
                                link.path,
                            )
                        )
                    elif isinstance(link, h5py.SoftLink):
                        aliases.append(
                            (
                                name,
                                found,
                                posixpath.normpath(
                                    posixpath.join("/", posixpath.dirname(name), link.path)
                                ),
                            )
                        )
                    elif (first := seen.setdefault(node := file[name], name)) != name:
                        aliases.append((name, found, first))
                    elif not str((attributes := attributes_of(node)).get("NAME")).startswith(
                        _ONLY_A_DIMENSION
                    ):
                        extras |= conventions.as_variables(attributes, f"{name}/")
                        if isinstance(node, h5py.Dataset):
                            found[name] = self._dataset(
                                source, name, node, netcdf or "_Netcdf4Dimid" in attributes
                            )
                            if node.dtype.names and node.shape and not is_numeric(node):
                                del found[name]
                                found |= members(
                                    f"{name}/",
                                    node.shape,
                                    node.dtype,
                                    partial(_member, source, node.name),
                                )
                except InputError as error:
                    found[name] = Variable(error)
        _link(found, aliases)
        found |= {name: variable for name, variable in extras.items() if name not in found}
        return found


def read_hdf5(source: Source, options: ReadOptions) -> Contents:
    with opened(source) as file:
        attributes = attributes_of(file)
    variables = _Walk(source.path.parent).variables(source)
    # Octave keeps each variable in a group of its name.
    variables = {
        name.removesuffix("/value")
        if f"{name.removesuffix('/value')}/type" in variables
        else name: one
        for name, one in variables.items()
    }
    variables = _to_full_lengths(variables) if "_NCProperties" in attributes else variables
    return cf.resolved(Contents(variables, attributes))
