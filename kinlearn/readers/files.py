"""Data sets from any supported file."""

import glob
import json
import re
from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from kinlearn.data.atomic import check_format
from kinlearn.data.dataset import Dataset
from kinlearn.data.names import axis_of, field_name, words_of
from kinlearn.data.particles.sums import as_dataset
from kinlearn.data.variables import Budget, Contents, ReadOptions, reading
from kinlearn.errors import InputError, require
from kinlearn.grids.grid import SPACE_AXES, Array, Grid
from kinlearn.readers import file_sets, groups, part, rows, series
from kinlearn.readers.formats import hdf5, images, matlab, netcdf, numpy_files, octave
from kinlearn.readers.formats.source import ZIP, Source, members, unpacked
from kinlearn.readers.formats.zarr_stores import is_zarr, read_zarr
from kinlearn.readers.given import on_grid
from kinlearn.readers.layout import interpret
from kinlearn.readers.particles import codes
from kinlearn.readers.particles.lammps import is_dump, read_dump
from kinlearn.readers.particles.openpmd import particles_of_openpmd
from kinlearn.readers.particles.reading import particles_in
from kinlearn.readers.roles import labels_of
from kinlearn.readers.scattered import scattered_in
from kinlearn.readers.tallies.reading import read_tally, tallies_in
from kinlearn.readers.text import decoded
from kinlearn.readers.time_series import time_series_in
from kinlearn.readers.times.arrays import with_times
from kinlearn.readers.writing import FORMAT
from kinlearn.settings.limits import max_values
from kinlearn.settings.progress import Progress

MAX_FILES = 100_000

Reader = Callable[[Source, ReadOptions], Contents]


def _read_zip(source: Source, options: ReadOptions) -> Contents:
    if "xl/workbook.xml" in (names := members(source)):
        from kinlearn.readers.formats.spreadsheets import read_xlsx

        return read_xlsx(source, options)
    require("content.xml" not in names, "It is an OpenDocument file. Save it as .xlsx or .csv.")
    return numpy_files.read_npz(source, options)


def _read_hdf5(source: Source, options: ReadOptions) -> Contents:
    by_hand = options.fields or any(options.names.values())
    of_code = not by_hand and (tallies_in(source, options) or particles_of_openpmd(source, options))
    return of_code or hdf5.read_hdf5(source, options)


def _read_text(source: Source, options: ReadOptions) -> Contents:
    from kinlearn.readers.tables.reading import read_table

    text = decoded(source.read(max_values(options.max_values)), options.encoding)
    require(
        "\0" not in text[:512],
        "This is no NetCDF, HDF5, NumPy, MATLAB, Excel or TIFF file, and no text.",
    )
    return (
        octave.read_octave(text)
        if octave.START.search(text[:10_000])
        else read_table(text, options)
    )


# By the bytes that a file starts with, since suffixes are used loosely. The first match counts.
_READERS: dict[bytes, Reader] = {
    b"\x89HDF": _read_hdf5,
    b"MATLAB 7.3": matlab.read_matlab_hdf5,
    b"MATLAB 5": matlab.read_matlab,
    **dict.fromkeys((b"CDF\x01", b"CDF\x02", b"CDF\x05"), netcdf.read_netcdf),
    numpy_files.MARK: numpy_files.read_npy,
    **dict.fromkeys((b"II*\0", b"MM\0*", b"II+\0", b"MM\0+"), images.read_tiff),
    b"\x89PNG": images.read_png,
    ZIP: _read_zip,
}
_REFUSALS = {
    b"Octave-1-": "It is in Octave's binary format. Save it with save -v7, or as text.",
    b"\xd0\xcf\x11\xe0": "It is in Excel's old format. Save it as .xlsx or .csv.",
}


class Loaded(NamedTuple):
    """The trajectories and, if the simulator wrote them, the encoded true equation, for the metrics."""

    datasets: list[Dataset]
    truth: dict[str, Any] | None


@contextmanager
def about(name: object) -> Iterator[None]:
    """An error in reading a file or in using it names the file."""
    try:
        yield
    except MemoryError:
        raise InputError(f"{name}: It is too large for the memory that is free.") from None
    except InputError as error:
        raise InputError(f"{name}: {error}") from None


def _contents(source: Source, options: ReadOptions) -> Contents:
    head = source.head()
    require(head, "The file is empty.")
    if is_dump(source):
        return read_dump(source, options)
    for start, refusal in _REFUSALS.items():
        require(not head.startswith(start), refusal)
    for start, reader in _READERS.items():
        if head.startswith(start):
            return reader(source, options)
    if hdf5.is_hdf5(source):
        return _read_hdf5(source, options)
    # MATLAB's version 4 starts with no mark.
    binary = b"\0" in head and not head.startswith((b"\xff\xfe", b"\xfe\xff"))
    is_matlab = binary and source.path.suffix.lower() == ".mat"
    return (matlab.read_matlab if is_matlab else _read_text)(source, options)


def _series(path: Path) -> Path:
    """An openPMD series is named with %T for the iteration, or by a .pmd file that holds such a name, or by its folder."""
    pointers = sorted(path.glob("*.pmd")) if path.is_dir() else [path] * (path.suffix == ".pmd")
    if pointers and pointers[0].is_file():
        with about(pointers[0]), reading():
            name = Source(pointers[0]).head().decode().strip()
        path = pointers[0].parent / Path(name).name
    require(
        path.suffix not in (".bp", ".bp4", ".bp5"),
        f"{path} is in the format of ADIOS. Write HDF5, or convert it with openpmd-pipe.",
    )
    return path if path.exists() else path.with_name(re.sub(r"%\d*T", "[0-9]*", path.name))


def matching(paths: Sequence[Path]) -> Iterator[Path]:
    """The files that these paths and patterns name. Those of a pattern are in natural order."""
    for path in map(_series, paths):
        names = [str(path)] if path.exists() else glob.glob(str(path))  # noqa: PTH207
        found = list(map(Path, sorted(names, key=series.natural)))
        require(found or not re.search(r"[*?\[]", str(path)), f"No file matches {path}.")
        require(len(found) <= MAX_FILES, f"Over {MAX_FILES:,} files match {path}.")
        for one in found or [path]:
            require(
                one.is_file() or is_zarr(one),
                f"{one} is not a file."
                + f" For the files in it, write {one / '*'}." * one.is_dir(),
            )
            yield one


def _read(path: Path, options: ReadOptions) -> dict[Path, Contents]:
    """The contents of a file, or of each one in an archive."""
    with about(path), reading():
        if path.is_dir():
            return {path: with_times(read_zarr(path), options)}
        whole = Source(path)
        sources = [whole] if is_dump(whole) else unpacked(whole, max_values(options.max_values))
    files = {}
    for source in sorted(sources, key=lambda one: series.natural(str(one.path))):
        with about(name := source.path if sources[1:] else path), reading():
            files[name] = with_times(_contents(source, options), options)
    return files


def _coordinates_beside(path: Path, options: ReadOptions) -> list[Path]:
    """The files such as x.npy and t.npy in the folder of a bare array, for the axes that have no stated spacing."""
    others = (other for other in path.parent.glob(f"*{glob.escape(path.suffix)}") if other != path)
    axes = {other: axis_of(other.stem) for other in others if len(words_of(other.stem)) < 3}
    return sorted(other for other, axis in axes.items() if axis and not options.spacing(axis))


def opened(paths: Sequence[Path], options: ReadOptions) -> dict[str, Contents]:
    """The contents of each record, by its name. Files that hold its snapshots or its coordinates come as one."""
    files: dict[Path, Contents] = {}
    for path in matching(paths):
        files |= _read(path, options)
    if any(contents.tally for contents in files.values()):
        return {str(path): contents for path, contents in files.items()}
    name = ", ".join(map(str, paths[:3])) + ", …" * bool(paths[3:])
    if any(contents.code for contents in files.values()):
        with about(name):
            return codes.records(files, name)
    first = next(iter(files))
    if all(map(file_sets.is_bare, files.values())) and first.exists():
        for path in _coordinates_beside(first, options):
            files |= {} if path in files else _read(path, options)
    with about(name):
        return file_sets.combined(files, name, options)


def from_contents(
    contents: Contents, options: ReadOptions, limit: int | None, progress: Progress | None = None
) -> list[Dataset]:
    """The trajectories in these variables."""
    plain = not (contents.tally or contents.code or options.tally or options.species)
    if plain and (found := time_series_in(with_times(contents, options), options, limit)):
        return found
    require(not contents.refusal, contents.refusal)
    if contents.tally:
        return [read_tally(contents, options)]
    require(not options.tally, "data.tally is for the files of OpenMC and MC/DC, and this is none.")
    if contents.particles:
        return [as_dataset(part.of_particles(contents.particles, options), options, progress)]
    require(
        not options.species,
        "data.species is for the files of LAMMPS and openPMD, and this is none.",
    )
    records = groups.records_in(with_times(contents, options), options)
    return [data for one in records for data in _from_record(one, options, limit, progress)]


def _from_record(
    contents: Contents, options: ReadOptions, limit: int | None, progress: Progress | None
) -> list[Dataset]:
    """kinlearn's own files say more in their attributes."""
    if "kinlearn_format" in (attributes := contents.attributes):
        check_format("The file", attributes["kinlearn_format"], FORMAT)
        if options.given is None and attributes.get("given") and "id" in contents.variables:
            options = replace(options, given=tuple(str(attributes["given"]).split()))
    if not options.sensors and (particles := particles_in(contents.variables, options, limit)):
        if "domain" in attributes and "kinlearn_format" in attributes and not options.domain:
            options = replace(options, domain=tuple(map(float, attributes["domain"])))
        return [as_dataset(part.of_particles(particles, options), options, progress)]
    if options.sensors:
        contents = contents if contents.columns else rows.of_sensors(contents, options)
        options = replace(options, names={}, fields=None)
    contents = series.stacked(contents, options)
    variables = Budget(limit).guarded(contents.variables)
    contents = rows.on_their_grid(contents._replace(variables=variables), options)
    if "kinlearn_format" in attributes:
        options = replace(options, staggered=options.staggered or False)
        if options.given is None:
            given = str(attributes.get("given", "")).split()
            options = replace(options, given=tuple(name for name in given if name in variables))
        if options.periodic is None:  # periodic axes are checked again: the file may have been cut
            axes = (axis for axis in SPACE_AXES if axis in variables)
            flags = zip(axes, np.atleast_1d(attributes["periodic"]), strict=False)
            options = replace(
                options, periodic={axis: False for axis, periodic in flags if not periodic}
            )
    return scattered_in(contents, options) or interpret(contents, options, limit)


def _labels(contents: Contents, names: Collection[str]) -> tuple[str, ...]:
    """What the file calls those of these fields that it has."""
    labels = dict.fromkeys(labels_of(contents.variables).values())
    return tuple(label for label in labels if field_name(label) in names)


def read_datasets(
    paths: Sequence[Path],
    options: ReadOptions,
    given: Collection[str] = (),
    progress: Progress | None = None,
    fields: Collection[str] = (),
) -> Loaded:
    """`given` and `fields` are the names in an equation. Where a file has them, they are read as such, unless the
    options say otherwise."""
    datasets, truth, limit = list[Dataset](), None, max_values(options.max_values)
    for name, contents in opened(paths, options).items():
        with about(name):
            inputs = () if contents.code else _labels(contents, given)
            own = replace(options, given=inputs) if options.given is None and inputs else options
            if not datasets:
                with reading():
                    truth = json.loads(contents.attributes.get("true_equation", "null"))
            found = from_contents(contents, own, limit, progress)
            coupled = _labels(contents, fields)
            if (
                options.fields is None
                and not (contents.tally or contents.code)
                and len(coupled) > len(found[0].fields)
            ):
                found = from_contents(contents, replace(own, fields=coupled), limit, progress)
            datasets += found
    return Loaded(datasets, truth)


def read_given(path: Path, name: str, grid: Grid) -> tuple[Array, Array]:
    """The times of one given field, and its values on the grid."""
    contents = next(iter(opened([path], ReadOptions()).values()))
    with about(path):
        return on_grid(
            name,
            Budget(max_values()).guarded(series.stacked(contents, ReadOptions()).variables),
            grid,
        )
