"""The parts of one written time: a date, a clock, a zone or a duration."""

import re
from contextlib import suppress
from functools import lru_cache
from typing import NamedTuple

HOUR, DAY = 3600, 86400

# How the months' names begin in English, German, French, Spanish, Italian, Portuguese and Dutch.
_MONTHS = (
    *("jan|ene|gen", "feb|f[eé]v", "mar|m[äa]r|mrz|mrt", "apr|avr|abr", "ma[iy]|mei|mag"),
    *("jun|juin|giu", "jul|juil|lug", "aug|ao[uû]|ago", "sep|set", "o[ck]t|ott|out", "nov"),
    "de[cz]|déc|dic",
)
_MONTH = rf"(?:{'|'.join(_MONTHS)})[^\W\d_]{{0,7}}\.?"
_YEAR = r"(?:\d{4}|\d\d)"
_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,?\s+)?"
DATE = "|".join(
    [
        r"\d{4}[-/._年]\d\d?[-/._月]\d\d?日?",
        rf"\d\d?[-/._]\d\d?[-/._]{_YEAR}",
        rf"\d\d?(?:st|nd|rd|th)?[-/. ]*{_MONTH}[-/, ]*{_YEAR}",
        rf"{_MONTH}[-/ ]*\d\d?(?:st|nd|rd|th)?[-/, ]+{_YEAR}",
        rf"\d{{4}}[-/ ]{_MONTH}[-/ ]\d\d?",
    ]
)
_WHOLE_MONTH = rf"(?:19|20)\d\d[-/]\d\d|\d\d/\d{{4}}|{_MONTH}[- ]\d{{4}}"
_PACKED_DATE = r"(?:19|20)\d{6}"
_DATE = re.compile(rf"{_WEEKDAY}({DATE}|{_WHOLE_MONTH}|{_PACKED_DATE})", re.IGNORECASE)
# Hours east of Greenwich. An abbreviation that several zones share is read by its difference from its summer time.
ZONES = {
    **dict.fromkeys(("Z", "UT", "UTC", "GMT", "WET"), 0),
    **{"BST": 1, "WEST": 1, "CET": 1, "MEZ": 1, "CEST": 2, "MESZ": 2, "EET": 2, "EEST": 3},
    **{"EST": -5, "EDT": -4, "CST": -6, "CDT": -5, "MST": -7, "MDT": -6, "PST": -8, "PDT": -7},
    **{"IST": 5.5, "JST": 9, "KST": 9, "AEST": 10, "AEDT": 11, "NZST": 12, "NZDT": 13},
}
_ZONE = rf"\s*(?P<zone>{'|'.join(ZONES)})?\s*(?P<offset>[-+]\d\d?(?::?\d\d)?)?(?![a-z])"
_CLOCK = re.compile(
    r"(?<![\d:])(?P<h>\d{1,6}):(?P<m>[0-5]?\d)(?::(?P<s>[0-6]?\d))?(?:[.,:](?P<fraction>\d+))?"
    rf"\s*(?:(?P<half>[ap])\.?\s?m\.?)?{_ZONE}",
    re.IGNORECASE,
)
# After a date, as in a file's name, a clock needs no colons.
_BARE_CLOCK = (
    r"(?P<h>[0-2]\d)(?:[-._h]?(?P<m>[0-5]\d)(?:[-._m]?(?P<s>[0-5]\d)(?:\.(?P<fraction>\d+))?s?)?)?"
)
_JOINED = re.compile(
    rf"(?P<date>{DATE}|{_PACKED_DATE})[-T_ ]+{_BARE_CLOCK}\s*(?:(?P<half>[ap])m)?{_ZONE}",
    re.IGNORECASE,
)
_DAYS = re.compile(r"(-?\d{1,6})(?:\s*(?:days?|d),?\s*\+?|[.-])")
_SPELLED = re.compile(r"P[\d.DTHMS]*[DHMS]|(?:[\d.]+\s*(?:d|days?|h|m|min|s)\s*){2,4}")
# What programs write around a time, and what stands for it here.
_TRIMMINGS = (
    (re.compile(r"^\[(.*)\]$"), r"\1"),
    (re.compile(r"(?<=\d)\s*(?:\([A-Za-z ]+ Time\)|\[\w+/[\w/]+\]|Uhr)$"), ""),
    (re.compile(r"(?<=\d{4}):(?=\d\d:\d\d:\d\d)"), " "),
    (re.compile(r"^(\d{1,4})\. (\d\d?)\. (\d{1,4})\.?"), r"\1.\2.\3"),
)
_LONGEST = 80


class Stamp(NamedTuple):
    """`date` is as it was written. `clock` is in seconds, and `offset` those ahead of Greenwich. A `short` clock
    has two parts and nothing else, so that it may be hh:mm or mm:ss."""

    date: str = ""
    clock: float | None = None
    offset: float | None = None
    short: bool = False


def _offset(match: re.Match[str]) -> float | None:
    if written := match["offset"]:
        digits = written[1:].replace(":", "")
        hours, minutes = (digits[:-2], digits[-2:]) if digits[2:] else (digits, "0")
        return (HOUR * int(hours) + 60 * int(minutes)) * (-1 if written[0] == "-" else 1)
    return HOUR * ZONES[match["zone"].upper()] if match["zone"] else None


def _clock(match: re.Match[str]) -> float:
    hours, minutes = int(match["h"]), int(match["m"] or 0)
    if match["half"]:
        hours = hours % 12 + 12 * (match["half"].lower() == "p")
    fraction = float(f"0.{match['fraction'] or 0}")
    return HOUR * hours + 60 * minutes + int(match["s"] or 0) + fraction


def _with_clock(match: re.Match[str], rest: str) -> Stamp | None:
    """`rest` is the text around the clock."""
    if date := _DATE.fullmatch(rest):
        return Stamp(date[1], _clock(match), _offset(match))
    if days := _DAYS.fullmatch(rest):
        return Stamp(clock=DAY * int(days[1]) + _clock(match))
    if rest:
        return None
    if match["s"] or match["half"]:
        return Stamp(clock=_clock(match), offset=_offset(match))
    if match["fraction"]:  # a stopwatch's mm:ss.f
        return Stamp(clock=60 * int(match["h"]) + float(f"{match['m']}.{match['fraction']}"))
    return Stamp(clock=_clock(match), offset=_offset(match), short=True)


@lru_cache(maxsize=4096)
def stamp(text: str) -> Stamp | None:
    """None if it is no time. A plain number is none."""
    text = text.strip()
    if len(text) > _LONGEST or text.isdigit():
        return None
    for pattern, plain in _TRIMMINGS:
        text = pattern.sub(plain, text)
    if match := _CLOCK.search(text):
        rest = " ".join(f"{text[: match.start()]} {text[match.end() :]}".split())
        return _with_clock(match, re.sub(r"(?:[,T_]| at| -)$", "", rest))
    if match := _DATE.fullmatch(text):
        return Stamp(match[1])
    if match := _JOINED.fullmatch(text):
        return Stamp(match["date"], _clock(match), _offset(match))
    if _SPELLED.fullmatch(text):
        import pandas as pd

        with suppress(ValueError, OverflowError):
            return Stamp(clock=pd.Timedelta(text).total_seconds())
    return None


def _year(digits: str) -> int:
    return int(digits) + (0 if digits[2:] else 2000 if int(digits) < 70 else 1900)


def readings(date: str, stated: str) -> dict[str, tuple[int, int, int]]:
    """The year, month and day for each order that a written date may have, or that the user has `stated`."""
    parts = re.findall(r"\d+", date)
    if name := re.search(_MONTH, date, re.IGNORECASE):
        month = 1 + [bool(re.match(start, name[0].lower())) for start in _MONTHS].index(True)
        year, *day = parts if len(parts[0]) == 4 else parts[::-1]
        return {"": (_year(year), month, int(day[0]) if day else 1)}
    if len(parts) == 1:
        return {"": (int(date[:4]), int(date[4:6]), int(date[6:]))}
    if len(parts) == 2:
        return {"": (max(map(int, parts)), min(map(int, parts)), 1)}
    first, second, third = parts
    if len(first) == 4:
        return {"": (int(first), int(second), int(third))}
    found = {"day_first": (_year(third), int(second), int(first))}
    if (
        "." not in date or stated == "month_first"
    ):  # hardly anyone writes the month first with points
        found["month_first"] = _year(third), int(first), int(second)
    if len(third) == 2:
        found["year_first"] = _year(first), int(second), int(third)
    return found
