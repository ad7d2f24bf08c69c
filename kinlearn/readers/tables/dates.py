"""A time that is spread over several columns: a date and a clock, or a year, a month, a day and so on."""

import re

import pandas as pd

from kinlearn.data.names import stem
from kinlearn.readers.times.stamps import stamp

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
_SECONDS = {"doy": 86400, "day": 86400, "hour": 3600, "minute": 60, "second": 1}


def _written(frame: pd.DataFrame) -> tuple[list[str], list[str]]:
    """The columns of dates alone, and those of clocks alone."""
    dates, clocks = [], []
    for name, kind in frame.dtypes.items():
        ends = [] if kind.kind in "iuf" else frame[name].dropna().iloc[:: 1 + len(frame) // 7]
        stamps = [one for cell in ends if (one := stamp(str(cell)))]
        if stamps and all(one.date and not one.clock for one in stamps):
            dates.append(name)
        elif stamps and not any(one.date for one in stamps):
            clocks.append(name)
    return dates, clocks


def _parts(frame: pd.DataFrame) -> dict[str, str]:
    found: dict[str, str] = {}
    for name in frame.columns[:12]:
        label = stem(name)[0].lstrip("#")
        for part, pattern in _PARTS.items():
            if (
                re.fullmatch(pattern, label)
                and pd.to_numeric(frame[name], errors="coerce").notna().all()
            ):
                found.setdefault(part, name)
    return found


def _since_midnight(numbers: dict[str, pd.Series]) -> pd.Series:
    if "hour" in numbers and "minute" not in numbers and numbers["hour"].max() >= 100:
        hours, minutes = divmod(numbers["hour"], 100)
        numbers = numbers | {"hour": hours, "minute": minutes}
    return pd.to_timedelta(
        sum(_SECONDS[n] * numbers[n] for n in _SECONDS if n in numbers), unit="s"
    )


def _replaced(frame: pd.DataFrame, names: list[str], times: pd.Series) -> pd.DataFrame:
    """The column of times takes the place of these, and the name of the last that has a heading."""
    kept = next((name for name in reversed(names) if not name.startswith("#")), names[0])
    others = [name for name in names if name != kept]
    return frame.assign(**{kept: times}).drop(columns=others)


def with_dates_joined(frame: pd.DataFrame) -> pd.DataFrame:
    dates, clocks = _written(frame)
    if dates and clocks:
        days = frame[dates[0]].str.replace(r"[T ]00:00:00$", "", regex=True)
        return _replaced(frame, [dates[0], clocks[0]], days + " " + frame[clocks[0]])
    parts = _parts(frame)
    numbers = {part: pd.to_numeric(frame[name]) for part, name in parts.items()}
    within: dict[str, pd.Series] = {
        part: numbers[part] for part in ("hour", "minute", "second") if part in numbers
    }
    if "year" in parts and parts.keys() & {"month", "doy"}:
        year = numbers["year"] + 2000 * (numbers["year"] < 100)
        month, day = (1, 1) if "month" not in parts else (numbers["month"], numbers.get("day", 1))
        start = pd.to_datetime(
            pd.DataFrame({"year": year, "month": month, "day": day}), errors="coerce"
        )
        start += _since_midnight(
            within | {"doy": 0 * year if "month" in parts else numbers["doy"] - 1}
        )
        if clocks:
            joined = start.dt.strftime("%Y-%m-%d ") + frame[clocks[0]]
            return _replaced(frame, [*parts.values(), clocks[0]], joined)
        joined = start.dt.strftime("%Y-%m-%d %H:%M:%S.%f")
    elif dates and "hour" in parts:
        clock = pd.Timestamp(0) + _since_midnight(within)
        hours = (clock - pd.Timestamp(0)) // pd.Timedelta(hours=1)
        joined = frame[dates[0]] + " " + hours.astype(str) + clock.dt.strftime(":%M:%S")
        parts = {"date": dates[0]} | {part: parts[part] for part in within}
    elif (
        len(parts) > 1
        and all((numbers[part] < 60).all() for part in list(parts)[1:])
        and parts.keys() <= _SECONDS.keys()
    ):
        joined = _since_midnight(numbers).astype(str)
    else:
        return frame
    names = list(parts.values())
    return _replaced(frame, names, joined).rename(columns={names[-1]: "date and time"})
