"""The text dumps of LAMMPS, in the styles `atom` and `custom`. A dump is read once, line by line, and kept on the disk in
binary."""

import io
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import partial
from itertools import islice
from typing import NamedTuple

import numpy as np
from scipy.constants import R, k

from kinlearn.data.particles.lists import Box, Particles
from kinlearn.data.tape import Tape
from kinlearn.data.variables import Contents, ReadOptions, Variable
from kinlearn.errors import InputError, require
from kinlearn.grids.grid import SPACE_AXES, Array
from kinlearn.readers.formats.source import Source, streamed

_LINES, _LONGEST_LINE = 2**15, 2**16
# For each style of units: those of length and of time, and the temperature in kelvin at which m v² = kT for a unit m and v.
_UNITS = {
    "real": ("Å", "fs", 1e7 / R),
    "metal": ("Å", "ps", 10 / R),
    "si": ("m", "s", 1 / k),
    "cgs": ("cm", "s", 1e-7 / k),
    "micro": ("μm", "μs", 1e-15 / k),
    "nano": ("nm", "ns", 1e-21 / k),
}
# The endings of a position's column, from the best: unwrapped, also scaled, wrapped, and scaled.
_POSITIONS = ("u", "su", "", "s")
_NO_TIMES = (
    "A dump counts steps, and does not say how long one is. Give LAMMPS's timestep as data.dt=NUMBER, or dump with "
    "dump_modify time yes."
)


class _CutOff(Exception):
    """The file ends within a snapshot."""


class _Header(NamedTuple):
    """The box has its `corner` and its three `edges` as rows."""

    step: int
    time: float | None
    atoms: int
    corner: Array
    edges: Array
    periodic: tuple[bool, ...]
    columns: list[str]
    units: str | None


@contextmanager
def _text(source: Source) -> Iterator[io.TextIOWrapper]:
    with streamed(source) as stream:
        wide = stream.read(2) in (b"\xff\xfe", b"\xfe\xff")
    with streamed(source) as stream:
        yield io.TextIOWrapper(stream, "utf-16" if wide else "utf-8-sig", "replace")


def is_dump(source: Source) -> bool:
    with _text(source) as text:
        return text.read(64).lstrip().startswith(("ITEM: TIME", "ITEM: UNITS"))


def _box(title: str, rows: list[list[float]]) -> tuple[Array, Array]:
    """A tilted box is given by the upright one around it, and by its tilts xy, xz and yz."""
    numbers = np.array(rows)
    if "abc" in title:
        return numbers[:, 3], numbers[:, :3]
    xy, xz, yz = numbers[:, 2] if "xy" in title else np.zeros(3)
    shifts = [(0, xy, xz, xy + xz), (0, yz), (0,)]
    low, high = numbers[:, 0] - list(map(min, shifts)), numbers[:, 1] - list(map(max, shifts))
    return low, np.diag(high - low) + [[0, 0, 0], [xy, 0, 0], [xz, yz, 0]]


def _header(lines: Iterator[str]) -> _Header | None:
    """None at the end of the file."""
    items: dict[str, list[str]] = {}
    for line in filter(str.strip, lines):
        require(
            line.lstrip().startswith("ITEM:") or not line.endswith("\n"),
            f"Expected ITEM:, and found {line.strip()[:60]!r}.",
        )
        title = " ".join(line.split()[1:])
        if title.startswith("ATOMS") and line.endswith("\n"):
            break
        require(
            "ENTRIES" not in title,
            "It is a local dump, of pairs or bonds. kinlearn needs one of atoms.",
        )
        items[title] = list(islice(lines, 3 if title.startswith("BOX") else 1))
    else:
        if items:
            raise _CutOff
        return None
    box = next(name for name in items if name.startswith("BOX"))
    flags = box.split()[-3:] if len(box.split()) > 4 else ["pp"] * 3
    return _Header(
        int(items["TIMESTEP"][0]),
        float(items["TIME"][0]) if "TIME" in items else None,
        int(items["NUMBER OF ATOMS"][0]),
        *_box(box, [list(map(float, row.split())) for row in items[box]]),
        tuple(flag == "pp" for flag in flags),
        title.split()[1:],
        items["UNITS"][0].strip() if "UNITS" in items else None,
    )


@dataclass
class _Layout:
    """Which column is what. `ending` is that of the positions."""

    columns: list[str]
    options: ReadOptions

    def __post_init__(self) -> None:
        endings = (end for end in _POSITIONS if any(a + end in self.columns for a in SPACE_AXES))
        self.ending = next(endings, None)
        require(
            self.ending is not None, f"The dump has no positions among {', '.join(self.columns)}."
        )
        wanted = {axis: f"{axis}{self.ending}" for axis in SPACE_AXES}
        wanted |= {name: name for name in ("vx", "vy", "vz", "ix", "iy", "iz", "id", "mass")}
        stated = {role: name for role, name in self.options.names.items() if name}
        stated |= {name: name for name in self.options.given or ()}
        for name in stated.values():
            require(
                name in self.columns,
                f"The dump has no column {name}. It has {', '.join(self.columns)}.",
            )
        self.names = {
            role: name for role, name in (wanted | stated).items() if name in self.columns
        }
        self.axes = [axis for axis in SPACE_AXES if axis in self.names]
        self.kinds = [name for name in ("type", "element") if name in self.columns]

    @property
    def unwrapped(self) -> bool:
        return "u" in str(self.ending) or all(f"i{axis}" in self.names for axis in self.axes)

    @property
    def kept(self) -> list[str]:
        return [role for role in self.names if role not in ("ix", "iy", "iz", "mass")]

    def _positions(self, found: dict[str, Array], header: _Header) -> dict[str, Array]:
        x, images = (
            np.array([found.get(f"{i}{a}", 0 * found[self.axes[0]]) for a in SPACE_AXES])
            for i in ("", "i")
        )
        x = header.corner[:, None] + header.edges.T @ x if "s" in str(self.ending) else x
        x = x if "u" in str(self.ending) else x + header.edges.T @ images
        return {axis: x[SPACE_AXES.index(axis)] for axis in self.axes}

    def rows(self, lines: list[str], header: _Header) -> tuple[dict[str, Array], set[str]]:
        """Those of the chosen species, and all types that the lines have."""
        places = [self.columns.index(name) for name in self.names.values()]
        try:
            values = np.loadtxt(lines, usecols=places, ndmin=2, comments=None)
            kinds = (
                np.loadtxt(lines, "U16", usecols=list(map(self.columns.index, self.kinds)), ndmin=2)
                if self.kinds
                else np.zeros((len(lines), 0), str)
            )
        except ValueError as error:
            raise InputError(f"At step {header.step}, an atom's line is damaged: {error}") from None
        if self.options.species:
            values = values[(kinds == self.options.species).any(axis=1)]
        found = dict(zip(self.names, values.T, strict=True))
        return found | self._positions(found, header), set(np.unique(kinds[:, :1]).tolist())


class _Dump:
    def __init__(self, first: _Header, options: ReadOptions) -> None:
        self.layout, self.options, self.first = _Layout(first.columns, options), options, first
        self.tape, self.headers = Tape(), list[_Header]()
        self.parts: list[list[tuple[int, int]]] = []
        self.kinds, self.masses = set[str](), set[float]()

    def add(self, header: _Header, lines: Iterator[str]) -> None:
        """A step that was dumped twice, as at a restart, counts once."""
        require(header.columns == self.first.columns, f"The columns change at step {header.step}.")
        last = self.headers[-1].step if self.headers else -1
        require(
            header.step >= last,
            f"Step {header.step} follows step {last}, so the file holds several runs. Save each in a file of its own.",
        )
        parts = []
        for done in range(0, header.atoms, _LINES):
            count = min(_LINES, header.atoms - done)
            block = list(islice(lines, count))
            short = len(block) < count or len(block[-1].split()) < len(header.columns)
            if short and not (len(block) == count and block[-1].endswith("\n")):
                raise _CutOff
            require(
                not short,
                f"At step {header.step}, an atom has fewer values than {', '.join(header.columns)}.",
            )
            found, kinds = self.layout.rows(block, header)
            self.kinds |= kinds
            self.masses |= set(np.unique(found.get("mass", [])).tolist()[:2])
            parts.append((len(self.tape), len(found[self.layout.axes[0]])))
            self.tape.append(*(found[role] for role in self.layout.kept))
        if header.step > last and any(count for _, count in parts):
            self.headers.append(header)
            self.parts.append(parts)

    def read(self, snapshot: int, part: slice) -> dict[str, Array]:
        low, high, _ = part.indices(sum(count for _, count in self.parts[snapshot]))
        found, start = [], 0
        for record, count in self.parts[snapshot]:
            found.append(self.tape.read(record, slice(max(low - start, 0), max(high - start, 0))))
            start += count
        return dict(
            zip(self.layout.kept, map(np.concatenate, zip(*found, strict=True)), strict=True)
        )

    def _box(self) -> Box | None:
        """None unless it is upright and stays as it is. Walls that follow the atoms are no box either."""
        first, kept = self.first, [SPACE_AXES.index(axis) for axis in self.layout.axes]
        upright = not np.count_nonzero(first.edges - np.diag(first.edges.diagonal()))
        moved = np.any([(one.edges != first.edges).any(axis=1) for one in self.headers], axis=0)
        if upright and not (self.headers and moved[kept].any()):
            ends = np.column_stack([first.corner, first.corner + first.edges.diagonal()])[kept]
            return Box(tuple(ends.ravel().tolist()), tuple(first.periodic[n] for n in kept))
        wraps = any(first.periodic[n] and (moved[n] or not upright) for n in kept)
        require(
            self.layout.unwrapped or not wraps,
            "The periodic box is tilted, or changes in time. Dump unwrapped positions: xu, yu and zu.",
        )
        return None

    def _notes(self) -> Iterator[str]:
        kinds, chosen = sorted(self.kinds), self.options.species
        require(
            self.headers or not chosen or (self.layout.kinds and not kinds),
            f"data.species={chosen} is not in the dump. It has {', '.join(kinds) or 'no column type'}.",
        )
        if kinds[1:] and not chosen:
            yield f"The types {', '.join(kinds[:9])} are read as one species. data.species chooses one."

    def particles(self, *notes: str) -> Particles:
        length, time, heat = _UNITS.get(
            self.first.units or "", ("", "", float(self.first.units == "lj"))
        )
        units = {"t": time} | dict.fromkeys(self.layout.axes, length)
        units |= {f"v{axis}": f"{length}/{time}" for axis in self.layout.axes}
        dt, given = self.options.dt, tuple(self.options.given or ())
        return Particles(
            np.array([one.step * dt if dt else one.time for one in self.headers], float),
            tuple(role for role in self.layout.kept if role not in given),
            [sum(count for _, count in parts) for parts in self.parts],
            self.read,
            (*self._notes(), *notes),
            units if time else {},
            given,
            self._box(),
            self.layout.unwrapped,
            (heat * min(self.masses) or None) if len(self.masses) == 1 else None,
            "LAMMPS",
        )


def read_dump(source: Source, options: ReadOptions) -> Contents:
    with _text(source) as text:
        lines, header = iter(partial(text.readline, _LONGEST_LINE), ""), None
        with suppress(_CutOff, EOFError):
            header = _header(lines)
        if header is None:
            raise InputError("The dump ends before its first atom. Is it cut off?")
        listed = {
            name: Variable(f"{header.atoms:,} atoms at step {header.step}")
            for name in header.columns
        }
        if header.time is None and not options.dt:
            return Contents(listed, refusal=_NO_TIMES, code=True)
        dump = _Dump(header, options)
        try:
            while header:
                dump.add(header, lines)
                header = _header(lines)
        except (_CutOff, EOFError):
            note = "The file ends within its last snapshot, which was left out."
            return Contents(listed, particles=dump.particles(note), code=True)
    return Contents(listed, particles=dump.particles(), code=True)
