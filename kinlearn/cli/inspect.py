"""`kinlearn inspect FILE`."""

from collections.abc import Sequence
from contextlib import suppress
from datetime import datetime, timedelta
from pathlib import Path
from typing import TYPE_CHECKING

import hydra

from kinlearn.cli.launch import CONF, hydra_errors, plain
from kinlearn.cli.overrides import quoted
from kinlearn.errors import InputError, require

if TYPE_CHECKING:
    from kinlearn.data.variables import Contents, Variable

USAGE = """\
usage: kinlearn inspect FILE ... [data.KEY=VALUE ...]

Lists what is in each file, and says how `kinlearn train data.path=FILE` would read it with these keys. Where a
file is ambiguous, it prints the keys that settle it, and exits with 2. docs/data.md describes them."""

_MOST_ROWS, _MOST_TRAJECTORIES = 80, 3
# A longer vector is not read only to be listed.
_LONGEST = 10**7


def _date(seconds: float, unit: str) -> str:
    """On the clock of the first time."""
    origin = datetime.fromisoformat(unit.partition(" since ")[2])
    return str(origin + timedelta(seconds=seconds))


def _extent(variable: "Variable") -> str:
    """Where a vector begins and ends, and its usual step if it is in order."""
    import numpy as np

    if variable.kind not in "iuf" or len(variable.shape) != 1 or variable.shape[0] > _LONGEST:
        return ""
    values = np.asarray(variable.values, float)
    if not len(values := values[np.isfinite(values)]):
        return "empty"
    ends = [f"{end:.6g}" for end in (values.min(), values.max())]
    if (variable.unit or "").startswith("s since "):
        with suppress(ValueError, OverflowError):
            ends = [_date(end, str(variable.unit)) for end in (values.min(), values.max())]
    steps = np.diff(values)
    ordered = (steps >= 0).all() and steps.any()
    return " to ".join(ends) + (f", step {np.median(steps[steps > 0]):.6g}" if ordered else "")


def _holds(variable: "Variable") -> str:
    if variable.kind == "?":
        return str(variable.source)
    dims = variable.dims or [""] * len(variable.shape)
    lengths = (
        f"{dim}: {size}" if dim else str(size)
        for dim, size in zip(dims, variable.shape, strict=False)
    )
    kind = {"c": "complex", "i": "integer", "u": "integer", "f": "real"}.get(variable.kind, "")
    return f"({', '.join(lengths)}) {kind}".removeprefix("() ")


def _listing(contents: "Contents") -> str:
    """A table's columns as it shows them, or else the file's variables."""
    from tabulate import tabulate

    from kinlearn.readers.roles import unit_of

    variables = contents.columns or contents.variables
    rows = [
        [name, _holds(one), _extent(one), unit_of(name, one) if one.kind != "?" else ""]
        for name, one in list(variables.items())[:_MOST_ROWS]
    ]
    rows += [[f"and {len(variables) - _MOST_ROWS} more"]] * (len(variables) > _MOST_ROWS)
    printable = [
        ["".join(c if c.isprintable() else "?" for c in cell or "") for cell in row] for row in rows
    ]
    titles = ["column" if contents.columns else "variable", "holds", "from and to", "unit"]
    return str(tabulate(printable, titles, disable_numparse=True))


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
            print(f"{name}\n\n{_listing(contents)}\n", flush=True)
            with files.about(name):
                datasets = files.from_contents(contents, options, max_values(options.max_values))
            print(*(data.summary() for data in datasets[:_MOST_TRAJECTORIES]), sep="\n", end="\n\n")
    except InputError as error:
        print(error)
        raise InputError("It cannot be read as it stands; see above.") from None
