"""Times in the names of files, groups and sheets: `u_2024-03-14_0930`, `t=0.5`, `15min`, `u_093000`."""

import re
from collections.abc import Sequence

import numpy as np

from kinlearn.data import units
from kinlearn.data.variables import ReadOptions
from kinlearn.readers.times import decoding
from kinlearn.readers.times.stamps import DATE, stamp

_TIME_OF_DAY = r"[0-2]\d(?:[-:._h]?[0-5]\d){0,2}(?:\.\d+)?"
_DATED = re.compile(
    rf"(?<!\d)(?:(?:{DATE})(?:[-T_ ]+{_TIME_OF_DAY})?|(?:19|20)\d{{6}}[-T_ ]{_TIME_OF_DAY})(?!\d)",
    re.IGNORECASE,
)
_CLOCK = re.compile(r"(?<![\d.])(\d\d?)[-:_h](\d\d)(?:[-:_m](\d\d))?(?!\d)")
_NUMBER = r"\d+(?:[.,p]\d+)?(?:[eE][-+]?\d+)?"
_MEASURED = re.compile(
    rf"(?:(?<![a-z])(?i:t|time)\s*=\s*(?P<sign>-?))?(?P<number>{_NUMBER})"
    rf"[ _]?(?P<unit>(?:{units.TIME.pattern})(?![a-zA-Z\d]))?"
)


def _differing(names: Sequence[str], pattern: re.Pattern[str]) -> list[list[re.Match[str]]]:
    """For each place at which the pattern's matches tell all names apart, those matches."""
    found = [list(pattern.finditer(name)) for name in names]
    if len(set(map(len, found))) > 1:
        return []
    return [
        list(own) for own in zip(*found, strict=True) if len({one[0] for one in own}) == len(names)
    ]


def _measured(matches: list[re.Match[str]]) -> decoding.Times | None:
    """Numbers that can only be times: by a `t=`, a unit, or a decimal mark."""
    unit = next((match["unit"] for match in matches if match["unit"]), "")
    named = all(match["sign"] is not None for match in matches)
    if not (named or unit or any(re.search("[.,p]", match["number"]) for match in matches)):
        return None
    values = np.array(
        [float((one["sign"] or "") + re.sub("[,p]", ".", one["number"])) for one in matches]
    )
    factors = [
        units.factor(one["unit"] or "", unit) if value else 1
        for one, value in zip(matches, values, strict=True)
    ]
    return decoding.Times(values * factors, unit) if np.isfinite(factors).all() else None


def times_in(names: Sequence[str], options: ReadOptions) -> decoding.Times | None:
    """None if the names only count, or do not tell the snapshots apart."""
    what = f"the name {names[0]}"
    for matches in _differing(names, _DATED):
        if all(stamp(match[0]) for match in matches):
            return decoding.from_text(
                what, [match[0] for match in matches], options, in_order=False
            )
    numbers = _differing(names, _MEASURED)
    for matches in reversed(numbers):
        if times := _measured(matches):
            return times
    for matches in _differing(names, _CLOCK):
        packed = np.array([int("".join(match.groups("00"))) for match in matches])
        if times := decoding.from_digits(what, packed, options, in_order=False):
            return times
    for matches in numbers:
        digits = [match["number"] for match in matches]
        if len(set(map(len, digits))) == 1 and len(digits[0]) >= 4 and "".join(digits).isdigit():
            return decoding.from_digits(what, np.array(digits, float), options, in_order=False)
    return None
