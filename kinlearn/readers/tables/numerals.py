"""Columns of text as numbers, whatever their decimal mark, thousands separator and unit."""

import re
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import pandas as pd

from kinlearn.data import units
from kinlearn.errors import InputError, require
from kinlearn.readers.tables.cells import MISSING, QUANTITY, SPELLINGS, UNCOMPUTED, WIDE_DIGITS

# For each decimal mark, its sign and that of thousands.
MARKS = {"point": (".", ","), "comma": (",", ".")}


class Numerals(NamedTuple):
    """A column's numbers as text, their units, and the decimal marks that all of them may have."""

    digits: pd.Series
    units: pd.Series | None
    marks: tuple[str, ...]


def _pattern(mark: str) -> str:
    decimal, thousands = map(re.escape, MARKS[mark])
    grouped = rf"[1-9][0-9]{{0,2}}(?:{thousands}[0-9]{{2,3}})*{thousands}[0-9]{{3}}"
    return rf"[-+]?(?:(?:[0-9]+|{grouped})(?:{decimal}[0-9]*)?|{decimal}[0-9]+)(?:[eE][-+]?[0-9]+)?|[-+]?(?i:inf)"


def _values(digits: pd.Series, mark: str) -> pd.Series:
    decimal, thousands = MARKS[mark]
    return digits.str.replace(thousands, "").str.replace(decimal, ".").astype(float)


def _by_size(digits: pd.Series) -> tuple[str, ...]:
    """Where each mark stands before three digits. Beside 987, 1,002 is a thousand and two; beside 2, it is about one."""
    digits = digits[
        ~digits.str.fullmatch(r"-?[679]9{2,}")
    ]  # a code for a missing value is written as it is
    marked = digits.str.contains("[.,]")
    if marked.all() or not marked.any():
        return tuple(MARKS)
    own, other = ("comma", "point") if "," in digits[marked].iloc[0] else ("point", "comma")
    plain = digits[~marked].astype(float).abs().max()
    largest = _values(digits[marked], own).abs().max()
    if plain >= 1000:
        return (own,)
    return (other,) if plain > 10 * largest else tuple(MARKS)


def _cleaned(text: pd.Series) -> tuple[pd.Series, pd.Series | None]:
    """Plain numerals without the missing ones, and their units if they have any."""
    if not re.search(r"[^-+0-9.,eE\n]|\d[-+]", "\n".join(text.to_numpy())):
        return text[text.str.contains("[0-9]")], None
    text = text[text.ne("") & ~text.str.fullmatch(MISSING)]
    text = text.str.translate(WIDE_DIGITS)
    for pattern, usual in SPELLINGS:
        text = text.str.replace(pattern, usual, regex=True)
    if text.empty or not text.str.contains(r"\d\s*[^\d\s.,]+$").any():
        return text, None
    parts = text.str.extract(f"^{QUANTITY.pattern}$")
    known = parts[1].isin([unit for unit in parts[1].dropna().unique() if units.is_symbol(unit)])
    return parts[0].where(known, text), parts[1].where(known)


def numerals(name: str, cells: pd.Series, stated: str | None) -> Numerals:
    """The index of the cells holds their line numbers. Missing ones are left out. A decimal mark may be `stated`."""
    text = cells.dropna().astype(str).str.strip()
    require(
        not text.eq(UNCOMPUTED).any(),
        f"Column {name} is a formula whose results the file does not hold. Open it in a spreadsheet, and save it.",
    )
    text, own_units = _cleaned(text)
    fits = {mark: text.str.fullmatch(_pattern(mark)) for mark in ([stated] if stated else MARKS)}
    marks = tuple(mark for mark in fits if fits[mark].all())
    if not marks:
        wrong = ~max(fits.values(), key=lambda fit: fit.sum())
        line = wrong.idxmax()
        raise InputError(
            f"Column {name} has {cells[line]!r} on line {line}, which is not a number "
            + (f"with data.decimal={stated}." if stated else "like the others.")
        )
    return Numerals(text, own_units, _by_size(text) if marks[1:] else marks)


def decimal_mark(columns: Iterable[Numerals], has_points: bool) -> str | None:
    """The one that the columns show, if they agree. `has_points` says that another column shows a decimal point."""
    shown = {one.marks[0] for one in columns if not one.marks[1:]} | (
        {"point"} if has_points else set()
    )
    return shown.pop() if len(shown) == 1 else None


def as_numbers(
    name: str, column: Numerals, mark: str | None, separator: str
) -> tuple[pd.Series, str | None]:
    """The numbers and their unit. `mark` is the table's, and counts where the column leaves a doubt."""
    digits, marks = column.digits, column.marks
    if marks[1:] and not mark:
        # Semicolons are chosen so that the comma can be the decimal mark. Without them, it is the point.
        mark, other = ("comma", "point") if separator == ";" else ("point", "comma")
        doubtful = digits[digits.str.contains(MARKS[other][0], regex=False)]
        require(
            doubtful.empty,
            f"Column {name} has {next(iter(doubtful), '')!r}, where the {other} may separate thousands or decimals. "
            f"Set data.decimal={mark} for thousands, or data.decimal={other}.",
        )
    values = _values(digits, mark if mark in marks else marks[0])
    if column.units is None or column.units.isna().all():
        return values, None
    unit = column.units.dropna().iloc[0]
    factors = {own: units.factor(own, unit) for own in column.units.dropna().unique()}
    scale = column.units.map(factors).astype(float).where(values != 0, 1.0)
    require(
        np.isfinite(scale).all(),
        f"{name} has values in {unit}, and others in another unit or in none, as on line {scale.isna().idxmax()}.",
    )
    return values * scale, unit
