"""Headings that are given a line each, as `# Column 2: depth (cm)`, and not side by side."""

import re
from collections.abc import Sequence

_ENTRY = re.compile(
    r"[#%!*/\s]*(?:(?:col(?:umn)?|name|field|var(?:iable)?)\.?\s*#?(\d+)\s*[-:=.)]?"
    r"|[#%!]\s*[(\[]?(\d+)\s*[-:=.)\]])\s*(\D.*)",
    re.IGNORECASE,
)
# Grace's files, which GROMACS writes, label the first column as an axis and the others as curves.
_AXIS = re.compile(r'@\s*xaxis\s+label\s+"(.*)"')
_CURVE = re.compile(r'@\s*s\d+\s+legend\s+"(.*)"')


def _heading(description: str) -> str:
    """`depSM: Depth [salt water, m]` gives `Depth [m]`."""
    plain = re.sub(r"^\w+:\s+", "", description.strip(' \t,;"'))
    return re.sub(r"([(\[])[^()\[\]]*,\s*", r"\1", plain)


def _numbered(lines: Sequence[str]) -> list[str]:
    entries = [entry for line in lines if (entry := _ENTRY.fullmatch(line))]
    numbers = [int(entry[1] or entry[2]) for entry in entries]
    count = len(numbers)
    if numbers not in (list(range(count)), list(range(1, count + 1))):
        return []
    return [_heading(entry[3]) for entry in entries]


def _of_curves(lines: Sequence[str]) -> list[str]:
    return [match[1] for kind in (_AXIS, _CURVE) for line in lines if (match := kind.match(line))]


def legend_in(lines: Sequence[str], width: int) -> list[str] | None:
    """The headings in these lines above a table, if they have one for each column."""
    short = [line for line in lines if len(line) < 300]
    for headings in _numbered(short), _of_curves(short):
        if len(headings) == width > 1:
            return headings
    return None
