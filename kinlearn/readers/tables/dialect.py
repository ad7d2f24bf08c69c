"""How a table's rows are written, as a sample of its lines shows."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from math import inf

from kinlearn.errors import require
from kinlearn.readers.tables.cells import ERROR, Kind, kind_of, split

# Where several explain the rows equally well, the first counts.
_SEPARATORS = "\t;|, "
_SAMPLED_LINES, _SAMPLED_CELLS = 120, 200
_COMMENT = re.compile(rf"\s*(?!{ERROR.pattern})(?:[#%!]|//|```|\"[^\"]*$)")


@dataclass(frozen=True)
class Dialect:
    """`width` is the usual number of cells in a row, and `valued` are the columns that hold numbers or times.
    `labels` are the words that rows usually hold. Without `comments`, a row may start with #."""

    separator: str
    width: int
    valued: tuple[int, ...]
    labels: frozenset[str]
    comments: bool

    def is_comment(self, line: str) -> bool:
        return self.comments and bool(_COMMENT.match(line))

    def cells(self, line: str) -> list[str]:
        return split(line, self.separator)

    def kinds(self, cells: Sequence[str]) -> list[Kind]:
        """Those of the cells in which a row has values."""
        return [kind_of(cells[n]) for n in self.valued[:_SAMPLED_CELLS] if n < len(cells)]

    def is_setting(self, cells: Sequence[str]) -> bool:
        """Such as `Wavelength, 600, nm`, beside rows that start with a label too and hold many more values."""
        labelled = self.valued[0] > 0 and bool(cells) and kind_of(cells[0]) is Kind.WORD
        values = self.kinds(cells).count(Kind.VALUE)
        return labelled and cells[0] not in self.labels and values <= 2 < len(self.valued) / 3

    def is_row(self, line: str) -> bool:
        kinds = [] if self.is_comment(line) else self.kinds(self.cells(line))
        whole = line.count(self.separator) + 1 >= self.width or len(self.cells(line)) >= self.width
        values = kinds.count(Kind.VALUE)
        return whole and values > kinds.count(Kind.WORD) / 2 and kinds[0] is not Kind.WORD


def _words(line: str, separator: str) -> float:
    """How many of its cells are no values. One that holds another separator counts as several."""
    cells = split(line[: 50 * _SAMPLED_CELLS], separator)[:_SAMPLED_CELLS]
    # Between commas, "5 123" is the end and the start of two numbers with decimal commas.
    spaced = separator == "," and '"' not in line
    words = [
        c for c in cells if kind_of(c) is Kind.WORD or (spaced and re.fullmatch(r"\d+ \d+", c))
    ]
    if len(cells) < 2 or Kind.VALUE not in map(kind_of, cells):
        return inf
    return sum(len(re.split(r"[\t;|]|,(?=\d)", word)) for word in words)


def _separator(lines: Sequence[str]) -> str:
    """The one that leaves the fewest words in the rows, which are at least a quarter of the lines."""
    words = {one: sorted(_words(line, one) for line in lines) for one in _SEPARATORS}
    return min(
        words,
        key=lambda one: (quarter := words[one][len(lines) // 4], quarter == inf and words[one][0]),
    )


def _dialect(lines: Sequence[str], comments: bool) -> Dialect | None:
    lines = lines[:: 1 + len(lines) // _SAMPLED_LINES]
    separator = _separator(lines) if lines else ","
    rows = [split(line, separator) for line in lines]
    values = Counter[int]()
    for cells in rows:
        values[len(cells)] += sum(kind_of(cell) is Kind.VALUE for cell in cells[:_SAMPLED_CELLS])
    if not values.total():
        return None
    width = values.most_common(1)[0][0]
    rows = [cells for cells in rows if len(cells) == width]
    valued, labels = [], set[str]()
    for n in range(width):
        own = [cells[n] for cells in rows[:: 1 if n < _SAMPLED_CELLS else len(rows) // 3 + 1]]
        words = [cell for cell in own if kind_of(cell) is Kind.WORD]
        if len(words) <= sum(kind_of(cell) is Kind.VALUE for cell in own) > 0:
            valued.append(n)
        labels |= {word for word, count in Counter(words).items() if count > len(own) / 2}
    return Dialect(separator, width, tuple(valued), frozenset(labels), comments) if valued else None


def dialect_of(lines: Sequence[str]) -> Dialect:
    filled = [line for line in lines if line.strip(" \t,;|")]
    plain = [line for line in filled if not _COMMENT.match(line)]
    found = _dialect(plain, comments=True) if plain[1:] or not filled[3:] else None
    found = found or _dialect(filled, comments=False)
    require(found, "The table has no rows of numbers.")
    assert found
    return found
