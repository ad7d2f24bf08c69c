"""`kinlearn inspect FILE`."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import hydra

from kinlearn.cli.launch import CONF, hydra_errors, plain
from kinlearn.cli.overrides import quoted
from kinlearn.errors import InputError, require

if TYPE_CHECKING:
    from kinlearn.data.variables import Variables

USAGE = """\
usage: kinlearn inspect FILE ... [data.KEY=VALUE ...]

Lists what is in each file, and says how `kinlearn train data.path=FILE` would read it with these keys. Where a
file is ambiguous, it prints the keys that settle it, and exits with 2. docs/data.md describes them."""

_MOST_ROWS, _MOST_TRAJECTORIES = 60, 3


def _listing(variables: "Variables") -> str:
    from tabulate import tabulate

    from kinlearn.readers.roles import unit_of

    rows = []
    for name, one in list(variables.items())[:_MOST_ROWS]:
        lengths = (
            f"{dim}: {size}" if dim else str(size)
            for dim, size in zip(one.dims or [""] * 64, one.shape, strict=False)
        )
        kind = {"c": "complex", "i": "integer", "u": "integer", "f": "real"}.get(one.kind, "")
        holds = (
            f"({', '.join(lengths)}) {kind}".removeprefix("() ")
            if one.kind != "?"
            else str(one.source)
        )
        rows.append([name, holds, unit_of(name, one) or ""])
    rows += [[f"and {len(variables) - _MOST_ROWS} more"]] * (len(variables) > _MOST_ROWS)
    printable = [
        ["".join(c if c.isprintable() else "?" for c in cell) for cell in row] for row in rows
    ]
    return str(tabulate(printable, ["variable", "holds", "unit"], disable_numparse=True))


def main(arguments: Sequence[str]) -> None:
    if {"-h", "--help"} & set(arguments):
        print(USAGE)
        return
    from kinlearn.data.variables import ReadOptions
    from kinlearn.readers import files
    from kinlearn.settings.checks import build
    from kinlearn.settings.limits import max_values

    keys = [word for word in arguments if word.lstrip("+").startswith("data.") and "=" in word]
    with hydra_errors(), hydra.initialize_config_dir(str(CONF), version_base="1.3"):
        reading = plain(hydra.compose("data", list(map(quoted, keys))))["data"]
    stated = reading.pop("path") or []
    names = [
        *(word for word in arguments if word not in keys),
        *([stated] if isinstance(stated, str) else stated),
    ]
    require(names, "inspect needs a file: kinlearn inspect FILE")
    options = build(ReadOptions, reading, "data.")
    try:
        for name, contents in files.opened(
            [Path(name).expanduser() for name in names], options
        ).items():
            print(f"{name}\n\n{_listing(contents.variables)}\n", flush=True)
            with files.about(name):
                datasets = files.from_contents(contents, options, max_values(options.max_values))
            print(*(data.summary() for data in datasets[:_MOST_TRAJECTORIES]), sep="\n", end="\n\n")
    except InputError as error:
        print(error)
        raise InputError("It cannot be read as it stands; see above.") from None
