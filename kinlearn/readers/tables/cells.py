"""What one cell of a table holds: a number, a time, a missing value or a word."""

import csv
import re
from enum import Enum
from functools import lru_cache

from kinlearn.data import units
from kinlearn.readers.times.stamps import stamp

NUMBER = re.compile(r"[-+−]?(?:[0-9][0-9.,]*|[.,][0-9]+)(?:[eEdD][-+−]?[0-9]+)?")
# A space or an apostrophe between thousands.
GROUPING = re.compile(r"(?<=\d)['’ \u00a0\u2009\u202f](?=\d{3}(?!\d))")
# Other spellings of a number's parts, and the usual one of each.
SPELLINGS = (
    (re.compile(r"^'"), ""),
    (re.compile("−"), "-"),
    (re.compile(r"(?<=^[-+]) +(?=[\d.])"), ""),  # a logger's sign, in a column of its own
    (GROUPING, ""),
    (re.compile(r"(?<=[\d.,])(?:[dD]|\*\^| ?[*×·]10\^)(?=[-+\d])"), "e"),
    # Fortran has no room for the E before three digits.
    (re.compile(r"^([-+]?\d?\.\d{3,})(?=[-+]\d{3}$)"), r"\1e"),
)
WIDE_DIGITS = str.maketrans("０１２３４５６７８９．，＋－", "0123456789.,+-")
QUANTITY = re.compile(rf"({NUMBER.pattern})\s*([^\W\d]+|°\w?|%)?")
# A spreadsheet's errors, in any language. They are missing values, and no comments.
ERROR = re.compile(r"#(?:[A-Z¡¿]+(?:/0)?[!?]|N/?[AVDB]\b)")
MISSING = re.compile(
    rf"{ERROR.pattern}|[-+]?(?:nan\w?(?:\(\w*\))?|1\.#(?:qnan|snan|ind)0*)|n[./]?[ad]\.?|<na>|nat|\\n"
    r"|null|none|nil|missing|no ?data|undef(?:ined)?|err(?:or)?|invalid|[-–—?*]+|\.",
    re.IGNORECASE,
)
SUMMARY = re.compile(
    r"\W*(?:row |column |grand )?(?:mean|average|avg|total|sum|median|min(?:imum)?|max(?:imum)?|count|all"
    r"|st(?:andar)?d\.? ?(?:dev(?:iation)?)?|stdev|sd|mittel(?:wert)?|summe|gesamt|moyenne|somme|media|promedio"
    r"|[257][05]%)"
    r"(?:\W+\w+)?\W*",
    re.IGNORECASE,
)
# What the reader of spreadsheets puts for a formula whose result the file does not hold.
UNCOMPUTED = "=formula"


class Kind(Enum):
    BLANK, MISSING, VALUE, WORD = range(4)


def _respelled(cell: str) -> str:
    cell = cell.translate(WIDE_DIGITS)
    for pattern, usual in SPELLINGS:
        cell = pattern.sub(usual, cell)
    return cell


@lru_cache(maxsize=4096)
def kind_of(cell: str) -> Kind:
    if not cell:
        return Kind.BLANK
    if len(cell) > 100:
        return Kind.WORD
    if MISSING.fullmatch(cell) or cell == UNCOMPUTED:
        return Kind.MISSING
    quantity = QUANTITY.fullmatch(cell if NUMBER.fullmatch(cell) else _respelled(cell))
    if quantity and (not quantity[2] or units.is_symbol(quantity[2])):
        return Kind.VALUE
    return Kind.VALUE if stamp(cell) or cell.lower().lstrip("+-") == "inf" else Kind.WORD


def split(line: str, separator: str) -> list[str]:
    """The cells of a line, without the empty ones at the end."""
    if separator == " ":
        return [cell.strip('"') for cell in re.findall(r'"[^"]*"|[^ \t]+', line)]
    if '"' in line and len(line) < csv.field_size_limit():
        cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    else:
        cells = line.split(separator)
    cells = [cell.strip() for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells
