"""A time that is spread over several columns: a date and a clock, or a year, a month, a day and so on."""

import re
from itertools import pairwise

import pandas as pd

from kinlearn.data.names import stem
from kinlearn.readers.times.stamps import ZONES, stamp

# MM is the month and mm the minute, so case counts for those two.
_PARTS = {
    "year": r"(?i:year|yyyy|yy|yr|jahr|ann[ée]e|año)",
    "month": r"MM|(?i:month|mon?|monat|mois|mes)",
    "doy": r"(?i:doy|day.?of.?year|julian.?day|jday|yday)",
    "day": r"(?i:day|dd|dy|tag|jour|d[ií]a)",
    "hour": r"(?i:hours?|hh|hr|stunde|heure|hora|hhmm)",
    "minute": r"mm|(?i:minutes?|min|mi|mn)",
    "second": r"(?i:seconds?|sec|ss)",
}
_ENDS = {"hour": 24, "minute": 60, "second": 60}
_SECONDS = {"doy": 86400, "day": 86400, "hour": 3600, "minute": 60, "second": 1}


def _is_elapsed(clock: pd.Series, dates: pd.Series) -> bool:
    """Whether it runs on where the date changes, as no time of day does."""
    seconds = [one.clock or 0.0 for cell in clock.dropna().unique() if (one := stamp(str(cell)))]
    each_once = len(seconds) == len(
        pd.DataFrame({"clock": clock, "date": dates}).dropna().drop_duplicates()
    )
    return each_once and seconds == sorted(seconds) and 2 < 2 * dates.nunique() < len(seconds)


def _written(frame: pd.DataFrame) -> tuple[list[str], list[str]]:
    """The columns of dates alone, and those of clocks alone."""
    dates, clocks = [], []
    for name in (name for name, kind in frame.dtypes.items() if kind.kind not in "iuf"):
        sample = frame[name].dropna().iloc[:: 1 + len(frame) // 7]
        stamps = [one for cell in sample if (one := stamp(str(cell)))]
        if stamps and all(one.date and not one.clock for one in stamps):
            dates.append(name)
        elif stamps and not any(one.date for one in stamps):
            clocks.append(name)
    return dates, [
        name for name in clocks if not (dates and _is_elapsed(frame[name], frame[dates[0]]))
    ]


def _parts(frame: pd.DataFrame) -> dict[str, str]:
    """The columns of whole years, months and so on. Only hours and seconds may have a fraction."""
    found: dict[str, str] = {}
    for part, pattern in _PARTS.items():
        for name in (
            name for name in frame.columns if re.fullmatch(pattern, stem(name)[0].lstrip("#"))
        ):
            numbers = pd.to_numeric(frame[name], errors="coerce")
            if numbers.notna().all() and (part in ("hour", "second") or not (numbers % 1).any()):
                found.setdefault(part, name)
    return found


def _replaced(frame: pd.DataFrame, names: list[str], times: pd.Series) -> pd.DataFrame:
    """The column of times takes the place of these, and the name of the last that has a heading, unless that is a part's."""
    kept = next((name for name in reversed(names) if not name.startswith("#")), names[0])
    others = [name for name in names if name != kept]
    joined = frame.assign(**{kept: times}).drop(columns=others)
    is_part = any(re.fullmatch(pattern, stem(kept)[0]) for pattern in _PARTS.values())
    return joined.rename(columns={kept: "date and time"}) if is_part else joined


def _days(numbers: dict[str, pd.Series]) -> pd.Series:
    """As text, from a year and either a month or a day of the year."""
    year = numbers["year"] + 2000 * (numbers["year"] < 100)
    by_month = "month" in numbers
    table = {
        "year": year,
        "month": numbers.get("month", 1),
        "day": numbers.get("day", 1) if by_month else 1,
    }
    days = pd.to_datetime(pd.DataFrame(table), errors="coerce")
    later = pd.to_timedelta(0 if by_month else numbers["doy"] - 1, unit="D")
    return (days + later).dt.strftime("%Y-%m-%d")


def _clock(numbers: dict[str, pd.Series]) -> pd.Series:
    """As text. An hour alone may be written as hhmm."""
    if "hour" in numbers and "minute" not in numbers and numbers["hour"].max() >= 100:
        numbers = numbers | dict(zip(("hour", "minute"), divmod(numbers["hour"], 100), strict=True))
    seconds = (
        pd.DataFrame({part: _SECONDS[part] * numbers[part] for part in numbers})
        .sum(axis=1)
        .round(6)
    )
    return seconds.map(lambda s: f"{s // 3600:.0f}:{s // 60 % 60:02.0f}:{s % 60:09.6f}")


def _ending(name: str, cells: pd.Series, clock: str) -> pd.Series | None:
    """What a column adds to the clocks before it: AM or PM, a zone, or milliseconds. `clock` is the first of those."""
    if re.fullmatch(r"(?i)ms|msecs?|milli(?:s|seconds?)", name):
        count = pd.to_numeric(cells, errors="coerce")
        fits = re.search(r":\d\d:\d\d$", clock) and count.isin(range(1000)).all()
        return count.map(lambda n: f".{n:03.0f}") if fits else None
    if cells.dtype.kind in "iuf":
        return None
    words = {str(cell).strip().upper() for cell in cells.unique()}
    return " " + cells if words <= {"AM", "PM", *ZONES} else None


def _with_endings(frame: pd.DataFrame) -> pd.DataFrame:
    """With each clock's endings beside it, where they have columns of their own."""
    for clock, following in pairwise(frame.columns if len(frame) else ()):
        first = frame[clock].iloc[0]
        if isinstance(first, str) and re.search(r"\d:\d\d", first):
            ending = _ending(following, frame[following], first.strip())
            if ending is not None:
                joined = frame.assign(**{clock: frame[clock].str.strip() + ending})
                return _with_endings(joined.drop(columns=following))
    return frame


def with_dates_joined(frame: pd.DataFrame) -> pd.DataFrame:
    frame = _with_endings(frame)
    (dates, clocks), parts = _written(frame), _parts(frame)
    numbers = {part: pd.to_numeric(frame[name]) for part, name in parts.items()}
    within = [part for part in ("hour", "minute", "second") if part in parts]
    if dates:
        days, names = frame[dates[0]].str.replace(r"[T ]00:00:00$", "", regex=True), dates[:1]
    elif "year" in parts and parts.keys() & {"month", "doy"}:
        days, names = _days(numbers), [name for part, name in parts.items() if part not in within]
    else:
        counted = {part: values for part, values in numbers.items() if part in _SECONDS}
        # In a duration, each part after the first starts again.
        restart = all(
            (values < _ENDS.get(part, 0)).all() for part, values in list(counted.items())[1:]
        )
        is_duration = len(counted) > 1 and restart
        return (
            _replaced(frame, [parts[part] for part in counted], _clock(counted))
            if is_duration
            else frame
        )
    if clocks:
        return _replaced(frame, [*names, clocks[0]], days + " " + frame[clocks[0]])
    if "hour" in within:
        clock = _clock({part: numbers[part] for part in within})
        return _replaced(frame, [*names, *(parts[part] for part in within)], days + " " + clock)
    return _replaced(frame, names, days)
