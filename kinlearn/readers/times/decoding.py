"""Many written times as seconds. They are read together, since one alone may not show its format."""

import re
from collections.abc import Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np
import pandas as pd

from kinlearn.data.variables import ReadOptions
from kinlearn.errors import InputError, require
from kinlearn.grids.grid import Array, Indices
from kinlearn.readers.times import clocks, evenness
from kinlearn.readers.times.stamps import DAY, HOUR, Stamp, readings, stamp

_WORDS = ("day_first", "month_first", "year_first", "hh:mm", "mm:ss", "number")
# What whole numbers with so many digits may spell. A leading zero may be lost.
_PACKED = {
    "%Y%m%d%H%M%S": 14, "%Y%m%d%H%M": 12, "%Y%m%d%H": 10, "%Y%m%d": 8, "%Y%j": 7, "%Y%m": 6,
    "%y%m%d%H%M%S": 12, "%y%m%d%H%M": 10, "%d%m%Y": 8, "%m%d%Y": 8, "%y%m%d": 6, "%H%M": 4, "%H%M%S": 6,
}  # fmt: skip
_YEARS = 1850, 2150


class Times(NamedTuple):
    """Seconds from the earliest. `unit` names that one's date, as CF does, if it is known."""

    seconds: Array
    unit: str = "s"
    notes: tuple[str, ...] = ()


def _stated_format(options: ReadOptions) -> str:
    stated = options.time_format or ""
    require(
        stated in ("", *_WORDS) or "%" in stated,
        f"data.time_format={stated} is unknown. Allowed: {', '.join(_WORDS)}, or a pattern such as %d/%m/%Y.",
    )
    return stated


def _since_1970(dates: pd.Series) -> Array:
    return np.asarray((dates - pd.Timestamp(0)) / pd.Timedelta(seconds=1), float)


def _dated(name: str, local: Array, offsets: Array | None, options: ReadOptions) -> Times:
    """`local` counts the seconds from 1970 on the writer's clock."""
    notes: tuple[str, ...] = ()
    if offsets is None:
        offsets, notes = clocks.zone_offsets(name, local, options.timezone)
    universal = local if offsets is None else local - offsets
    first = int(universal.argmin())
    origin = pd.Timestamp(round(local[first] * 1e6), unit="us").isoformat(" ")
    if offsets is not None:
        hours, minutes = divmod(int(abs(offsets[first])) // 60, 60)
        origin += f"{'-' if offsets[first] < 0 else '+'}{hours:02}:{minutes:02}"
    return Times(np.round(universal - universal[first], 6), f"s since {origin}", notes)


def _midnights(name: str, stamps: Sequence[Stamp], stated: str) -> dict[str, Array]:
    """The start of each stamp's day, for each order of day, month and year that makes all of them dates."""
    which, dates = pd.factorize(pd.Series([one.date for one in stamps]))
    parts = [readings(date, stated) for date in dates]
    orders = {order for one in parts for order in one if order} or {""}
    found, yearly = {}, []
    for order in [stated] if stated in orders else sorted(orders):
        rows = [one.get(order) or one.get("", (1, 0, 0)) for one in parts]
        table = pd.DataFrame(rows, columns=["year", "month", "day"])
        days = _since_1970(pd.to_datetime(table, errors="coerce"))
        if np.isfinite(days).all():
            found[order] = days[which]
            yearly += [order] * (table.year.nunique() > 1 == len(table.groupby(["month", "day"])))
    if not found:
        how = f" with data.time_format={stated}" * (stated in orders)
        raise InputError(f"{name} has {dates[np.isnan(days).argmax()]!r}, which is no date{how}.")
    return {order: days for order, days in found.items() if order not in yearly} or found


def _with_dates(name: str, stamps: Sequence[Stamp], which: Indices, options: ReadOptions) -> Times:
    clock = np.array([one.clock or 0.0 for one in stamps])
    known = [one.offset for one in stamps if one.offset is not None]
    require(len(known) in (0, len(stamps)), f"Only some times of {name} have a time zone.")
    midnights = _midnights(name, stamps, _stated_format(options))
    local = {order: days + clock for order, days in midnights.items()}
    first, *others = evenness.plausible(local)
    require(
        all(evenness.agree(local[first], local[other]) for other in others),
        f"In {name}, the date {stamps[-1].date} can be read in several ways. Say which with "
        + " or ".join(f"data.time_format={order}" for order in (first, *others))
        + ".",
    )
    times = _dated(name, local[first][which], np.array(known)[which] if known else None, options)
    certain = all(np.array_equal(local[first], local[other]) for other in others)
    return times if certain else times._replace(unit="s")


def _in_minutes(name: str, clock: Array, stated: str) -> bool:
    """Whether clocks of two parts, read as hh:mm, are mm:ss. One that shows a time of day is not."""
    spelled = re.search(r"h+:mm|mm:ss|min", name.lower())
    if said := stated if ":" in stated else spelled and spelled[0]:
        return not said.startswith("h")
    require(
        clock[0] >= HOUR and clock.max() <= DAY,
        f"{name} may count hours and minutes, or minutes and seconds. "
        "Say which with data.time_format=hh:mm or data.time_format=mm:ss.",
    )
    return False


def _of_clock(clock: Array, points: Indices | None, in_order: bool) -> Times:
    clock = clocks.past_midnight(clock, points) if in_order else clocks.around_the_clock(clock)
    return Times(clock - clock.min())


def _by_pattern(texts: pd.Series, pattern: str) -> Array:
    """Seconds from 1970, or from midnight if the pattern has no date. NaN where it does not fit."""
    try:
        dates = pd.to_datetime(texts, format=pattern, errors="coerce", utc=True)
    except (ValueError, re.error) as error:
        raise InputError(f"data.time_format={pattern} is no pattern: {error}") from None
    seconds = _since_1970(dates.dt.tz_localize(None))
    return seconds if _has_date(pattern) else seconds % DAY


def _has_date(pattern: str) -> bool:
    return bool(re.search("%[dmbBjyYcx]", pattern))


def from_text(
    name: str,
    texts: Sequence[str],
    options: ReadOptions,
    points: Indices | None = None,
    in_order: bool = True,
) -> Times:
    """Dates, clocks or durations. If they are `in_order`, those of each of the `points` follow each other in time."""
    which, distinct = pd.factorize(pd.Series(texts).str.strip())
    if "%" in (stated := _stated_format(options)):
        seconds = _by_pattern(pd.Series(distinct), stated)
        require(
            np.isfinite(seconds).all(),
            f"{name} has {distinct[np.isnan(seconds).argmax()]!r}, which does not fit data.time_format={stated}.",
        )
        if _has_date(stated):
            return _dated(name, seconds[which], None, options)
        return _of_clock(seconds[which], points, in_order)
    if all(re.fullmatch(r"[0-2]?\d\.[0-5]\d\.[0-5]\d", text) for text in distinct) and any(
        not 0 < int(text[-5:-3]) <= 12 for text in distinct
    ):
        distinct = distinct.str.replace(".", ":")  # no month, so a clock with points
    stamps = [one for text in distinct if (one := stamp(text))]
    dated = any(one.date for one in stamps)
    for text in distinct:
        one = stamp(text)
        require(
            one and bool(one.date) == dated,
            f"{name} has {text!r}, which is no time like the others. "
            "For an unusual one, give a pattern as data.time_format.",
        )
    if dated:
        return _with_dates(name, stamps, which, options)
    clock = np.array([(one.clock or 0.0) - (one.offset or 0) for one in stamps])
    short = np.array([one.short for one in stamps])
    # Beside h:mm:ss, as a stopwatch shows it after an hour, the short ones are mm:ss.
    if short.any() and (not short.all() or _in_minutes(name, clock, stated)):
        clock = np.where(short, clock / 60, clock)
    return _of_clock(clock[which], points, in_order)


def _spelled(digits: pd.Series) -> dict[str, Array]:
    """The seconds that these distinct numbers spell, for each pattern that fits all."""
    found = {}
    for pattern, length in _PACKED.items():
        lengths = digits.str.len()
        if lengths.max() > length or (_has_date(pattern) and lengths.min() < length - 1):
            continue
        padded = digits.str.zfill(length)
        with suppress(ValueError):
            dates = pd.to_datetime(padded, format=pattern)
            years = dates.dt.year.between(*_YEARS).all()
            if years and (dates.dt.strftime(pattern) == padded).all():
                found[pattern] = _by_pattern(padded, pattern)
    return found


def _with_fraction(name: str, numbers: Array, options: ReadOptions) -> Times | None:
    """Dates such as 20240314.5, where the fraction is that of the day, or spells hhmmss."""
    dates, fraction = np.divmod(numbers, 1)
    if not fraction.any() or not _YEARS[0] < numbers.min() / 1e4 <= numbers.max() / 1e4 < _YEARS[1]:
        return None
    days = _by_pattern(pd.Series(dates.astype(np.int64)).astype(str), "%Y%m%d")
    if np.isnan(days).any():
        return None
    found = {"of the day": days + np.round(DAY * fraction, 2)}
    clock = _by_pattern(
        pd.Series(np.rint(1e6 * fraction).astype(int)).astype(str).str.zfill(6), "%H%M%S"
    )
    found |= {"hhmmss": days + clock} if np.isfinite(clock).all() else {}
    return _dated(name, found[evenness.plausible(found)[-1]], None, options)


def from_digits(
    name: str,
    numbers: Array,
    options: ReadOptions,
    points: Indices | None = None,
    in_order: bool = True,
) -> Times | None:
    """The times that numbers such as 202403140930 or 093000 spell, or None if they are plain numbers.

    A date that starts with its whole year counts as it is. Any other has to be more even than the numbers are."""
    stated = _stated_format(options)
    if stated == "number" or not np.isfinite(numbers).all():
        return None
    if times := _with_fraction(name, numbers, options):
        return times
    whole = numbers.min() >= 0 and not (numbers % 1).any()
    if not whole or numbers.max() >= 10 ** max(_PACKED.values()):
        return None
    distinct, which = np.unique(numbers, return_inverse=True)
    digits = pd.Series(distinct.astype(np.int64)).astype(str)
    if "%" in stated:
        padded = digits.str.zfill(_PACKED.get(stated, 0)).to_numpy()
        return from_text(name, list(padded[which]), options, points, in_order)
    is_dated = _YEARS[0] * 10**4 < distinct[0]
    if not is_dated and not evenness.odd_steps(distinct):
        return None
    found = {
        pattern: _dated(name, seconds[which], None, options)
        if _has_date(pattern)
        else _of_clock(seconds[which], points, in_order)
        for pattern, seconds in _spelled(digits).items()
    }
    for pattern, times in found.items():
        if pattern.startswith("%Y%m%d") or evenness.is_more_even(times.seconds, distinct):
            if evenness.is_more_even(distinct, times.seconds) and len(found) == 1:
                raise InputError(
                    f"{name} may be a date or a plain number. "
                    f"Say which with data.time_format={pattern} or data.time_format=number."
                )
            note = f"{name} was read as a date or clock, {pattern}. If it is a plain number, set data.time_format=number."
            return times._replace(notes=(note, *times.notes))
    return None
