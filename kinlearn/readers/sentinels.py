"""Numbers that stand for a missing value, such as -9999."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from kinlearn.data.dataset import Dataset
from kinlearn.grids.grid import Array

# Those of loggers and of data centres, and the largest numbers that solvers fill with.
_NINES = (
    99.9,
    99.99,
    999,
    999.9,
    999.99,
    6999,
    7999,
    9999,
    9999.9,
    9999.99,
    99999,
    99999.9,
    999999,
    9999999,
)
_USUAL = np.array(
    [99, *_NINES, 32767, 32768, 1e20, 1e30, 1e35, 1e36, 9.96921e36, 1e37, 9.9e37, 3.40282e38]
)


def lies_apart(value: float, low: float, high: float) -> bool:
    """Whether it is further from the range of the other values than that is wide."""
    return max(low - value, value - high) > high - low > 0


def is_code(value: float) -> bool:
    return bool(np.isclose(abs(value), _USUAL, 1e-6, 0).any())


def sentinels_in(values: Array) -> list[float]:
    found: list[float] = []
    for extreme in (np.fmin, np.fmax, np.fmin):
        rest = values[~np.isin(values, found)] if found else values
        value = float(extreme.reduce(rest, axis=None))
        if is_code(value):
            others = rest[np.isfinite(rest) & (rest != value)]
            found += [value] * bool(others.size and lies_apart(value, others.min(), others.max()))
    return found


def codes_in(values: Array, stated: Sequence[float] | None) -> Sequence[float]:
    return [] if np.iscomplexobj(values) else sentinels_in(values) if stated is None else stated


def as_missing(values: Array, code: float) -> Array:
    return np.where(np.isclose(values, code, 1e-6, 0), np.nan, values)


def without_sentinels(data: Dataset, stated: tuple[float, ...] | None) -> Dataset:
    """With NaN for the numbers that are `stated`, or else for a usual one that lies apart from all others."""
    fields, notes = dict(data.fields), list(data.notes)
    for name, values in data.fields.items():
        for code in codes_in(values, stated):
            count = np.isclose(fields[name], code, 1e-6, 0).sum()
            fields[name] = as_missing(fields[name], code)
            undo = " If it is a value, set data.missing=[]." * (stated is None)
            notes.append(
                f"{code:g} was taken for a missing value of {name}, at {count} place(s).{undo}"
            )
    return replace(data, fields=fields, notes=tuple(notes))
