"""Named arrays as a file holds them, and what the user says about them."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field, replace
from datetime import date
from functools import cached_property, partial
from math import prod
from typing import TYPE_CHECKING, Annotated, Any, NamedTuple

import numpy as np
from pydantic import BeforeValidator

from kinlearn.errors import InputError, require, require_choice
from kinlearn.grids.grid import Array
from kinlearn.settings import limits
from kinlearn.settings.checks import Finite, Flag, Names, Number, Whole, checked, one_of, within

if TYPE_CHECKING:
    from kinlearn.data.dataset import Dataset
    from kinlearn.data.particles.lists import Particles

# An imaginary part below this fraction of the largest value is a solver's round-off.
_IMAGINARY = 1e-4
# What a large array is, is judged on about this many values, with at least this many along each axis.
_SAMPLE, _FEWEST_IN_SAMPLE = 2**20, 4
# An array is large if so many of its size would be.
_MOST_FIELDS = 4


class MissingFileError(InputError):
    """A file that was there when the data was opened, or is there for another process."""


class Stored:
    """An array that is read when it is first used. If it can be read `in_pieces`, `read` also takes an index. One that is
    `resident` is in memory anyway."""

    def __init__(
        self,
        shape: Sequence[int],
        dtype: Any,
        read: Callable[..., Any],
        in_pieces: bool = False,
        resident: bool = False,
    ) -> None:
        self.shape, self.dtype, self._read = tuple(map(int, shape)), np.dtype(dtype), read
        self.in_pieces, self.resident = in_pieces, resident

    def part(self, index: tuple[int | slice, ...]) -> Any:
        """It is not kept."""
        with reading():
            return self._read(index) if self.in_pieces else self._read()[index]

    @cached_property
    def sample(self) -> Any:
        """Evenly spread values, on the same axes."""
        excess, index = prod(self.shape) / _SAMPLE, []
        for size in self.shape:
            step = max(1, min(int(excess), size // _FEWEST_IN_SAMPLE))
            excess /= step
            index.append(slice(None, None, step))
        return self.part(tuple(index))

    @cached_property
    def values(self) -> Any:
        with reading():
            return self._read()


@contextmanager
def reading() -> Iterator[None]:
    """Each library has its own ways of failing on a damaged file."""
    try:
        yield
    except (InputError, MemoryError):
        raise
    except FileNotFoundError as error:
        raise MissingFileError(f"Cannot read it; a file is not there ({error!s:.300}).") from None
    except Exception as error:
        raise InputError(
            f"Cannot read it; it may be damaged or cut off ({error!r:.300})."
        ) from None


@dataclass(frozen=True, eq=False)
class Variable:
    """An array, with its axes' names and its unit where the file has them. `label` is what it is called
    without its group and its unit, where the reader knows better than the name shows.

    A reader that cannot give numbers puts what it found there, as text, in place of the array, or else
    the error to raise if the variable is used.

    `aside` says why the file means it neither as a field nor as an axis. A coordinate that `counts` numbers its points,
    and does not measure them. One with `widths` has the centres of the cells that the fields are averaged over.
    """

    source: Any
    dims: tuple[str, ...] | None = None
    unit: str | None = None
    label: str | None = None
    attributes: Mapping[str, Any] = field(default_factory=dict)
    aside: str = ""
    counts: bool = False
    widths: Array | None = None

    @property
    def values(self) -> Any:
        return self.source.values if isinstance(self.source, Stored) else self.source

    @property
    def in_pieces(self) -> bool:
        return isinstance(self.source, Stored) and self.source.in_pieces

    @property
    def on_disk(self) -> bool:
        return self.in_pieces and not self.source.resident

    def part(self, index: tuple[int | slice, ...]) -> Any:
        """Some of the values, without reading the others where the format allows that."""
        return self.source.part(index) if self.in_pieces else self.values[index]

    @property
    def sampled(self) -> "Variable":
        """Itself, or if it is large and on disk, a sample of its values."""
        large = self.on_disk and prod(self.shape) > limits.LARGE // _MOST_FIELDS
        return replace(self, source=self.source.sample) if large else self

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(getattr(self.source, "shape", ()))

    @property
    def kind(self) -> str:
        """NumPy's letter for the type of its values, or "?" if it is no array."""
        return str(self.source.dtype.kind) if hasattr(self.source, "dtype") else "?"

    @property
    def is_scalar(self) -> bool:
        return self.kind in "iufc" and prod(self.shape) <= 1


Variables = Mapping[str, Variable]


class Contents(NamedTuple):
    """The variables, the file's own attributes, and what was decided in reading them. A table also has its `columns`
    as it shows them, and a `refusal` if they could not be arranged. A Monte Carlo code's file has a function that reads
    its `tally`. That of a particle `code` has its `particles`, unless it is refused."""

    variables: dict[str, Variable]
    attributes: Mapping[str, Any] = {}
    notes: tuple[str, ...] = ()
    refusal: str = ""
    columns: Variables = {}
    tally: "Callable[[ReadOptions], Dataset] | None" = None
    particles: "Particles | None" = None
    code: bool = False


def sizes(variable: Variable) -> list[int]:
    """The lengths of its axes that are above 1, in ascending order."""
    return sorted(size for size in variable.shape if size > 1)


class Budget:
    """Counts the values that are read against the size limit."""

    def __init__(self, limit: int | None) -> None:
        self._limit, self._shapes = limit, dict[int, tuple[str, tuple[int, ...]]]()

    def spend(self, name: str, variable: Variable) -> None:
        self._shapes[id(variable.source)] = name, variable.shape
        total = sum(prod(shape) for _, shape in self._shapes.values())
        if self._limit and total > self._limit:
            name, shape = max(self._shapes.values(), key=lambda one: prod(one[1]))
            raise InputError(
                f"The arrays to be read hold {total:,} values ({name} has shape {shape}), over the size limit "
                f"of {self._limit:,}. Save fewer snapshots or points, or raise data.max_values."
            )

    def spend_on(self, variables: Variables) -> None:
        for name, variable in variables.items():
            self.spend(name, variable)

    def guarded(self, variables: Variables) -> dict[str, Variable]:
        """The same variables, each counted before it is read whole."""
        sources: dict[int, Stored] = {}

        def read(name: str, variable: Variable, index: Any = None) -> Any:
            if index is not None:
                return variable.part(index)
            self.spend(name, replace(variable, source=sources[id(variable.source)]))
            return variable.values

        for name, one in variables.items():
            if one.kind != "?":
                own = Stored(one.shape, one.source.dtype, partial(read, name, one), one.on_disk)
                sources.setdefault(id(one.source), own)
        return {
            name: replace(one, source=sources.get(id(one.source), one.source))
            for name, one in variables.items()
        }


_Spacing = Annotated[Number, within(1e-300)]
_Name = Annotated[
    str | None, BeforeValidator(lambda value: str(value) if type(value) is int else value)
]


def _bound(value: Any) -> Any:
    """A number if it is one, and otherwise the text of a date."""
    with suppress(ValueError):
        return float(value) if isinstance(value, str | int | np.number) else value
    return value


def _bounds(values: Any) -> Any:
    if not isinstance(values, list | tuple | np.ndarray):
        return values
    return [str(one) if isinstance(one, date | np.datetime64) else _bound(one) for one in values]


# The first and the last of a range of times. None leaves it open.
Span = Annotated[tuple[Finite | str | None, ...], BeforeValidator(_bounds)]


@checked
class ReadOptions:
    """None means: decide from the data. docs/data.md describes each."""

    periodic: Flag | tuple[Flag, ...] | tuple[str, ...] | dict[str, Flag | None] | None = None
    staggered: Flag | None = None
    axes: str | tuple[str, ...] | None = None
    names: dict[str, _Name] = field(default_factory=dict)
    encoding: str | None = None
    fields: tuple[str, ...] | None = None
    given: Names | None = None
    max_values: Annotated[Whole | None, within(1)] = None
    dx: _Spacing | tuple[_Spacing, ...] | None = None
    dt: _Spacing | None = None
    averaged: Names | None = None
    particles: Flag | None = None
    domain: tuple[Number, ...] | None = None
    std: _Name = None
    times: Span | None = None
    divide_by: Span | None = None
    time_format: str | None = None
    timezone: str | None = None
    decimal: Annotated[str | None, one_of(("point", "comma"))] = None
    missing: tuple[Number, ...] | None = None
    border: Annotated[str | None, one_of(("none", "row", "column", "both"))] = None
    shape: tuple[Annotated[Whole, within(1)], ...] | None = None
    sensors: dict[_Name, Number | tuple[Number, ...] | None] | None = None
    mask: _Name = None
    tally: _Name = None
    species: _Name = None

    def __post_init__(self) -> None:
        if self.sensors is None:
            return
        places = list(self.positions.values())
        require(len(places) >= 3, f"data.sensors has {len(places)} sensors. At least 3 are needed.")
        require(
            len(set(places)) == len(places), "data.sensors gives two sensors the same position."
        )
        require(
            {len(place) for place in places} in ({1}, {2}, {3}),
            "data.sensors takes one position for each sensor: all of them x, or all [x,y], or all [x,y,z].",
        )

    @property
    def positions(self) -> dict[str, tuple[float, ...]]:
        """Those of the `sensors`."""
        stated = (self.sensors or {}).items()
        return {
            str(name): tuple(np.atleast_1d(place).tolist())
            for name, place in stated
            if place is not None
        }

    @property
    def letters(self) -> list[str]:
        """Those of `axes`."""
        return [axis for axis in "".join(self.axes or "").lower() if axis.isalpha()]

    def spacing(self, axis: str) -> float | None:
        """What the user gave for t, x, y or z."""
        if axis == "t" or not isinstance(self.dx, tuple):
            return self.dt if axis == "t" else self.dx  # type: ignore[return-value]
        return dict(zip("xyz", self.dx, strict=False)).get(axis)

    def periodic_axes(self, names: Sequence[str]) -> dict[str, bool | None]:
        """`periodic` for each axis. It is one answer for all, one for each, or the periodic axes."""
        stated = self.periodic
        if stated is None or isinstance(stated, bool):
            return dict.fromkeys(names, stated)
        if isinstance(stated, tuple) and stated and isinstance(stated[0], bool):
            require(
                len(stated) == len(names),
                f"data.periodic needs a value for each of {', '.join(names)}.",
            )
            return dict(zip(names, map(bool, stated), strict=True))
        if len(names) == 1 and isinstance(stated, dict):  # a lone axis may be called x or r
            stated = {names[0] if name in ("x", "r") else name: own for name, own in stated.items()}
        for name in stated:
            require_choice("data.periodic", name, names)
        return {
            name: stated.get(name) if isinstance(stated, dict) else name in stated for name in names
        }


def numbers(name: str, variable: Variable, gaps: bool = False) -> Array:
    """The variable's values as finite numbers, in the precision that they were stored in.

    A field, which may have `gaps`, may be complex. What is masked comes back as NaN.
    """
    if isinstance(variable.values, InputError):
        raise variable.values
    if isinstance(variable.values, str):
        raise InputError(f"{name} is {variable.values}, not an array of numbers.")
    values = np.asarray(variable.values)
    kind = "an object array" if values.dtype.kind == "O" else f"of type {values.dtype}"
    require(values.dtype.kind in "iufc", f"{name} is {kind}, not an array of numbers.")
    require(values.size, f"{name} is empty.")
    if np.ma.is_masked(variable.values):
        values = np.where(variable.values.mask, np.nan, values)
    finite = np.isfinite(values)
    if not finite.all() and (not gaps or np.isinf(values).any()):
        finite = ~np.isinf(values) if gaps else finite
        index = np.unravel_index(np.argmin(finite), values.shape)
        labels = [f"{dim}=" for dim in variable.dims] if variable.dims else [""] * len(index)
        place = ", ".join(f"{label}{i}" for label, i in zip(labels, index, strict=True))
        kind = "NaN" if np.isnan(values[index]) else "infinite"
        kind = "masked" if np.ma.getmaskarray(variable.values)[index] else kind
        raise InputError(
            f"{name} is {kind} at index [{place}], counting "
            f"from 0. It has {finite.size - finite.sum()} such value(s)."
        )
    if values.dtype.kind == "c" and finite.any():
        imaginary = np.nanmax(np.abs(values.imag))
        if imaginary > _IMAGINARY * np.nanmax(np.abs(values.real)):
            require(
                gaps,
                f"{name} is complex, with an imaginary part up to {imaginary:.3g}. Only a field may be.",
            )
            return values
        return np.where(finite, values.real, np.nan) if gaps else values.real
    return values


def varying_axes(values: Array) -> list[int]:
    return [axis for axis in range(values.ndim) if (values != values.take([0], axis)).any()]


def is_vector(variable: Variable) -> bool:
    """Whether it is a number, a row, a column, or a mesh grid that varies along one axis."""
    if variable.kind == "?":
        return not isinstance(variable.source, InputError)
    return not sizes(variable)[1:] or len(varying_axes(np.asarray(variable.sampled.values))) == 1


def vector(role: str, name: str, variable: Variable, gaps: bool = False) -> Array:
    """A row, a column, a plain vector, or a mesh grid that varies along one axis."""
    values = numbers(name, variable, gaps)
    require(not np.iscomplexobj(values), f"{name} is complex. Only a field may be.")
    if values.size not in values.shape:
        varying = varying_axes(values)
        values = values[tuple(slice(None if axis in varying else 1) for axis in range(values.ndim))]
    require(
        values.size in (1, *values.shape),
        f"{name} has shape {values.shape}, so it cannot be the vector {role}. Say what is what with "
        f"data.names, such as data.names.{role}=NAME and data.names.u={name}.",
    )
    return values.ravel()
