"""Units, as files spell them. They are carried along as symbols, and converted only where one axis mixes several."""

import re
from collections import Counter
from math import nan

_PREFIX = "[fpnuµμmcdkMG]?"
TIME = re.compile(
    rf"{_PREFIX}s|m?secs?|(?:milli|micro|nano)?seconds?|min(?:ute)?s?|h|hrs?|hours?|d|days?|weeks?|months?|[kMG]?yrs?|years?"
)
LENGTH = re.compile(
    rf"{_PREFIX}m|(?:kilo|centi|milli|micro|nano)?met(?:er|re)s?|microns?|Å|in(?:ch)?|ft|px|pixels?"
)
TEMPERATURE = re.compile(r"mK|k?eV|(?:[°º]|[Dd]eg(?:rees?)?)?[ _]?(?:[CFK]|[Cc]elsius|[Kk]elvin)")
# After an underscore, a single letter is more often an index or a derivative than a unit.
OTHER = re.compile(
    rf"{_PREFIX}(?:mol|Pa|Hz|eV|bar)|[nuµμmk][MVAWJgL]|°[CF]|deg[CFK]?|ppm|percent|%|a\.?u\.?"
)
_PREFIXES = {
    "": 0,
    "(?:k|kilo)": 3,
    "d": -1,
    "(?:c|centi)": -2,
    "(?:m|milli)": -3,
    "(?:[uµμ]|micro)": -6,
    "(?:n|nano)": -9,
    "p": -12,
    "f": -15,
}
_SIZES = {
    "s|secs?|seconds?": (1, "s"),
    "min(?:ute)?s?": (60, "s"),
    "h|hrs?|hours?": (3600, "s"),
    "d|days?": (86400, "s"),
    "weeks?": (7 * 86400, "s"),
    "m|met(?:er|re)s?": (1, "m"),
    "microns?": (1e-6, "m"),
    "in(?:ch)?": (0.0254, "m"),
    "ft": (0.3048, "m"),
}
_SUPERSCRIPTS = str.maketrans("⁰¹²³⁴⁵⁶⁷⁸⁹⁻", "0123456789-")
_FACTOR = re.compile(r"([^\W\d]+|°\w*|%)(?:\^|\*\*)?(-?\d{1,2})?")

Unit = Counter[str]


def is_symbol(text: str) -> bool:
    """Whether a word after a number is its unit."""
    return text in ("K", "V") or any(pattern.fullmatch(text) for pattern in (TIME, LENGTH, OTHER))


def is_unit(text: str) -> bool:
    """Whether a cell can only be a unit."""
    plain = any(pattern.fullmatch(text) for pattern in (TIME, LENGTH, OTHER))
    return plain or bool(re.fullmatch(r"[(\[].*[)\]]|-||[Dd]eg ?[CFK]", text))


def _size(unit: str) -> tuple[float, str]:
    """In seconds or in metres, and which."""
    for word, power in _PREFIXES.items():
        for spellings, (size, kind) in _SIZES.items():
            if re.fullmatch(f"{word}(?:{spellings})", unit) and (size == 1 or not word):
                return size * 10.0**power, kind
    return nan, ""


def factor(unit: str, target: str) -> float:
    """What turns a number in this unit into one in the target. NaN if nothing does."""
    (size, kind), (other, other_kind) = _size(unit), _size(target)
    return 1.0 if unit == target else size / other if kind == other_kind else nan


def split(name: str, slash: bool = False) -> tuple[str, str | None]:
    """The name and the unit of `t (s)`, `t [s]`, `t in s`, `t, s` and `t_ms`. With `slash`, of `t/s` too."""
    patterns = [r"(.+?)\s*\((.*)\)", r"(.+?)\s*\[(.*)\]"]
    by_slash = [r"([^/(\[]+?)\s*/\s*\((.+)\)", r"([^/(\[]+?)\s*/\s*(.+)"] * slash
    for pattern in [r"([^/(\[]+?)(?: in |, )(\S+)(?: \(.*\))?", *by_slash, *patterns]:
        if match := re.fullmatch(pattern, name.strip()):
            return match[1], match[2].strip() or None
    match = re.fullmatch(r"(.+)[_ ](\S+)", name.strip())
    if match and (
        len(match[2]) > 1
        and is_unit(match[2])
        or (match[1] in ("T", "temperature") and match[2] in "KC")
    ):
        return match[1], match[2]
    return name.strip(), None


def plain(unit: object) -> str | None:
    """As it is printed: without a reference date or control characters, and None if it says nothing."""
    text = " ".join(str(unit or "").partition(" since ")[0].split())[:40]
    return text if text.isprintable() and text.lower() not in ("", "-", "1", "none") else None


def parsed(text: str) -> Unit:
    """The power of each symbol in `mol/m^3`, `m s-1` or `m²`. Anything else is one symbol."""
    unit, (above, *below) = Unit(), text.translate(_SUPERSCRIPTS).split("/")
    for sign, part in (1, above), *((-1, part) for part in below):
        for factor in re.split(r"[\s·⋅]+|(?<!\*)\*(?!\*)", part.strip().strip("()")):
            if match := _FACTOR.fullmatch(factor):
                unit[match[1]] += sign * int(match[2] or 1)
            elif factor != "1":
                return Unit({f"({text})": 1})
    return unit


def written(unit: Unit) -> str:
    """`m^2/s`, or "" for a pure number."""
    above, below = (
        [symbol + f"^{sign * n}" * (sign * n > 1) for symbol, n in unit.items() if sign * n > 0]
        for sign in (1, -1)
    )
    under = f"/({' '.join(below)})" if below[1:] else "".join(f"/{symbol}" for symbol in below)
    return (" ".join(above) or "1" * bool(below)) + under
