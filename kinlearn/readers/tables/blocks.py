"""A table in blocks, with blank lines or titles between them. A title may give its block's time, as `# t = 0.3` does."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from kinlearn.data import units
from kinlearn.data.names import is_counter, rank
from kinlearn.data.variables import ReadOptions, Variable
from kinlearn.errors import require
from kinlearn.grids.grid import Indices
from kinlearn.readers.tables.cells import NUMBER
from kinlearn.readers.tables.columns import Table, of_labels
from kinlearn.readers.tables.delimited import Cells
from kinlearn.readers.times.stamps import stamp

_SETTING = re.compile(
    r"(?<![\w.])([^\W\d]\w{0,30})\s*(?:[(\[](\w+)[)\]])?(?:[\s=:,;\"]+(?=[-+−.\d])|\s*[=:]\s*(?=\w))"
)
_VALUE = re.compile(rf"({NUMBER.pattern})(?![\d:/-])\s*([^\W\d]*)")
_DURATION = re.compile(rf"(?<![\w.])({NUMBER.pattern}) ?({units.TIME.pattern})(?![\w/^])")
_LONGEST_TITLE = 10_000


def _settings(title: str) -> dict[str, str]:
    """The text of each value that follows a word."""
    found = {}
    for key in _SETTING.finditer(title := title[-_LONGEST_TITLE:]):
        rest = re.split(r"[\n\t;\"]|, ", title[key.end() : key.end() + 80])[0].strip(" ,")
        if stamp(rest):
            found[key[1]] = rest
        elif value := _VALUE.match(rest):
            unit = key[2] or value[2]
            found[key[1]] = (
                f"{value[1].rstrip(',.')} {unit * bool(units.TIME.fullmatch(unit))}".strip()
            )
    return found


def time_in(title: str) -> str | None:
    """The one time that a title states. T is a temperature, and a total time is that of no snapshot."""
    settings = _settings(
        re.sub(r"(?i)(total|end|final|max\w*|wall|cpu|exposure|integration)[^\w\n]+time", "", title)
    )
    named = [text for key, text in settings.items() if rank(key, "t") is not None and key != "T"]
    hinted = [
        text for key, text in settings.items() if "time" in key.lower() and not is_counter(key)
    ]
    alone = [text for line in title.splitlines()[-5:] if stamp(text := line.strip('#%!"\t ,;'))]
    found = named or hinted or alone
    return found[0] if len(set(found)) == 1 else None


def times_in(titles: list[str]) -> list[str | None]:
    """The time in each block's title. Where none is named, it is the duration that differs, as in `after 15 min`."""
    stated = list(map(time_in, titles))
    if any(stated[1:]):
        return stated
    durations = [_DURATION.findall(title[-_LONGEST_TITLE:]) for title in titles]
    differing = [own for own in zip(*durations, strict=False) if len(set(own)) == len(titles)]
    if len(differing) == 1 == len(set(map(len, durations))) and titles[1:]:
        return [" ".join(duration) for duration in differing[0]]
    return stated


def _without_preamble(first: str, second: str) -> str:
    """The first block's title, from the line on which it is worded like the second's."""

    def wording(line: str) -> list[str]:
        return re.findall(r"[^\W\d_]+", NUMBER.sub("", line))

    lines = first.split("\n")
    numbered = [wording(line) for line in second.split("\n") if re.search(r"\d", line)]
    alike = [n for n, line in enumerate(lines) if numbered and wording(line) == numbered[0] != []]
    return "\n".join(lines[alike[-1] :]) if alike else first


def instant(title: str, options: ReadOptions) -> dict[str, Variable]:
    """The time of a single snapshot. A date stays text, to be read together with those of the other snapshots."""
    if not (text := time_in(title)):
        return {}
    if stamp(text):
        return {"t": Variable(np.array(text))}
    table = of_labels(pd.DataFrame({"t": [text]}), options, None)
    return {"t": table.variable("t")}


def numbered(cells: Cells, table: Table) -> tuple[Indices, list[str]]:
    """Which block each row is in, and the text above each block."""
    lines = table.frame.index.to_numpy()
    others = np.array(sorted(cells.between), int)
    starts, which = np.unique(np.searchsorted(others, lines), return_inverse=True)
    bounds = zip([0, *starts], starts, strict=False)
    titles = ["\n".join(cells.between[n] for n in others[a:b]) for a, b in bounds]
    if titles[1:]:
        titles[0] = _without_preamble(*titles[:2])
    return which, titles


def times_of(titles: list[str], options: ReadOptions) -> Table:
    """A column t with a row for each block: the titles' times, or else their step numbers, or else a count."""
    texts = times_in(titles)
    if all(texts):
        return of_labels(pd.DataFrame({"t": texts}), options, None)
    require(
        not any(texts[1:]),
        f"Block {texts.index(None) + 1} of the table has no time in its title, and others have one.",
    )
    steps = [
        [text for key, text in _settings(title).items() if is_counter(key)] for title in titles
    ]
    counting = [
        own
        for own in zip(*steps, strict=False)
        if "".join(own).isdigit() and len(set(own)) == len(titles)
    ]
    numbers = list(map(int, counting[0])) if counting else range(len(titles))
    return Table(pd.DataFrame({"t": numbers}), counters=("t",))


def with_blocks(cells: Cells, table: Table, options: ReadOptions) -> Table:
    """The table with a column for what tells its blocks apart: the time or, if the rows have one, the run."""
    which, titles = numbered(cells, table)
    if len(titles) < 2:
        return table
    keys = [name for name in table.names if table.axis(name) or name in options.names.values()]
    keys = [name for name in keys if table.frame[name].nunique() <= len(which) / 2] or keys
    rows = table.frame[keys or table.names[:1]]
    if rows.duplicated().mean() < 0.4:
        return table
    timed = options.names.get("t") or "t" in map(table.axis, table.names)
    across = [name for name in table.names if re.search(r"\d", name)]
    if timed or len(across) > 2:
        whole = not rows.assign(**{"#": which}).duplicated().any() and (keys[1:] or across[2:])
        return replace(table, frame=table.frame.assign(run=which)) if whole else table
    stated = times_in(titles)
    if any(stated[1:]):  # a blank line inside a block starts no new one
        new = np.array([n == 0 or bool(text) for n, text in enumerate(stated)])
        which, titles = (np.cumsum(new) - 1)[which], list(np.array(titles)[new])
    elif np.ptp(np.bincount(which)):
        return table
    times = times_of(titles, options)
    frame = table.frame.assign(t=times.column("t")[which])
    return replace(
        table, frame=frame, units={**table.units, **times.units}, counters=times.counters
    )
