"""`kinlearn predict run=DIR`."""

from collections.abc import Sequence
from pathlib import Path

from kinlearn.cli.launch import Config, launch
from kinlearn.errors import require


def _predict(config: Config, folder: Path) -> None:
    from kinlearn.cli.forecast import forecast

    forecast(config, folder)


def main(arguments: Sequence[str]) -> None:
    require(arguments, "predict needs a finished run: kinlearn predict run=DIR [data.path=FILE]")
    # The config cannot list the fields of every run, so a key for one is added if it is not there.
    keys = [f"++{a}" if a.startswith(("initial.", "boundary.", "given.")) else a for a in arguments]
    launch("predict", _predict, keys)
