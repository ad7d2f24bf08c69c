"""Wide tables, which have a column for each time or each point, rewritten as long ones."""

import re

import numpy as np
import pandas as pd

from kinlearn.data.names import rank, roles_of, stem
from kinlearn.data.variables import ReadOptions
from kinlearn.errors import require
from kinlearn.readers.formats.delimited import NUMBER, Table, column, is_dated

# `0.1`, `0.1 s`, `t=0.1`, `t_0.1`, `u(t=0.1)`, `c (mol/m^3) @ t=0.1`, `u_3`.
_POSITION = re.compile(
    rf"(?P<before>.*?)(?P<number>{NUMBER.pattern})\s*(?P<unit>[^\W\d]*)\s*[)\]]?(?P<after>\s*[(\[].*[)\]])?"
)
_AXIS = re.compile(r"(?P<field>.*?)[\s@_(\[,]*(?P<axis>[^\W\d_]+)\s*[=_:]?\s*")
_FEWEST = 3


def _parsed(heading: str) -> tuple[str, str | None, float, str] | None:
    """The field, the axis if it is named, the position and its unit. With a field and no axis, it is an index."""
    if len(heading) > 200 or not (match := _POSITION.fullmatch(heading)):
        return None
    try:
        position = float(re.sub("[dD]", "e", match["number"]).replace(",", ".").replace("−", "-"))
    except ValueError:
        return None
    named, unit = (
        _AXIS.fullmatch(match["before"]),
        match["unit"] or (match["after"] or "").strip(" ()[]"),
    )
    axes = [
        axis
        for axis in "tx"
        if named and rank(named["axis"], axis) is not None and named["axis"] != "T"
    ]
    if named and axes:
        return named["field"], axes[0], position, unit
    return match["before"].strip(" _([="), None, position, unit


def _down(corner: str, across: str | None, options: ReadOptions) -> str:
    """The axis of the first column."""
    stated = [role for role in "tx" if options.names.get(role) == corner] + [
        a for a in options.letters[:1] if a in "tx"
    ]
    named = [role for role in roles_of(stem(re.split(r"[\\/]", corner)[0])[0]) if role in "tx"]
    found = stated or named or (["x" if across == "t" else "t"] if across else [])
    require(
        found,
        "The table is wide, and nothing says whether its rows are times or points. "
        "Set data.axes=tx for a row at each time, or data.axes=xt.",
    )
    return found[0]


def lengthened(table: Table, options: ReadOptions) -> Table:
    """The table with a row for each cell, if it is wide. Otherwise the table itself."""
    assert table.headings is not None
    positions = {
        n: found for n, heading in enumerate(table.headings) if (found := _parsed(heading))
    }
    kept = {n: heading for n, heading in enumerate(table.headings) if n not in positions}
    stated = {name: role for role, name in options.names.items()}
    roles = {
        role
        for name in kept.values()
        for role in [stated.get(name), *roles_of(stem(name, True)[0])]
    }
    distinct = len({position for _, _, position, _ in positions.values()})
    if (
        {"t", "x"} <= roles
        or distinct < _FEWEST
        and not any(axis for _, axis, *_ in positions.values())
        or distinct < 2
    ):
        return table
    (field, across, _, unit), cells = next(iter(positions.values())), table.cells
    if len(kept) > 1:  # a column without a heading counts the rows
        kept = {n: heading for n, heading in kept.items() if heading}
    if len(kept) == 1:
        ((first, corner),) = kept.items()
        down = _down(corner, across, options)
        own = (
            down in roles_of(stem(corner, True)[0])
            and stem(corner, True)[1] not in ("t", "x")
            or corner in stated
        )
        kept, roles = {first: corner if own else down}, {down}
    if not kept:
        across = across or ("x" if _down("", None, options) == "t" else "t")
        down = "x" if across == "t" else "t"
        require(
            options.spacing(down),
            f"The table has no column {down}. Give the spacing of its rows as data.d{down}=NUMBER.",
        )
        cells, kept = cells.assign(row=np.arange(len(cells))), {"row": down}  # type: ignore[dict-item]
    across = across or ("x" if "t" in roles else "t")
    if (
        field
        and not any(axis for _, axis, *_ in positions.values())
        and not options.spacing(across)
    ):
        require(
            across == "t",
            f"The columns {field}… are numbered, and have no {across}. Give their spacing as data.dx=NUMBER.",
        )
        return table  # several numbered fields of one snapshot
    for n, name in kept.items():  # while each line is still there only once
        if is_dated(cells[n]) or {"t", "x"} & set(roles_of(stem(name, True)[0])):
            column(name, cells[n])
    blocks: dict[float, dict[str, pd.Series]] = {}
    for n, (name, _, position, _) in positions.items():
        require(
            (name or "u") not in blocks.setdefault(position, {}),
            f"The header has the column {table.headings[n]} twice.",
        )
        blocks[position][name or "u"] = pd.Series(
            column(table.headings[n], cells[n], blanks=True), cells.index
        )
    last = [values.iloc[-1] for block in blocks.values() for values in block.values()]
    require(
        not np.isnan(last[-1])
        or sum(np.isnan(last)) < sum(v.isna().sum() for b in blocks.values() for v in b.values()),
        f"Line {cells.index[-1]} ends early. Is the file cut off?",
    )
    heading = f"{across} ({unit})" if unit else across
    long = pd.concat(
        [
            pd.DataFrame(
                {**{name: cells[n] for n, name in kept.items()}, heading: position, **block}
            )
            for position, block in blocks.items()
        ]
    )
    headings, long.attrs = list(long.columns), cells.attrs
    return Table(long.set_axis(range(len(headings)), axis=1), headings, table.title)
