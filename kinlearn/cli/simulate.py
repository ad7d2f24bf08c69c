"""`kinlearn simulate`."""

from collections.abc import Sequence
from pathlib import Path

from kinlearn.cli.launch import Config, launch
from kinlearn.cli.user_config import user_arguments
from kinlearn.errors import require


def simulate(config: Config, folder: Path) -> None:
    """Write the simulated data set as NetCDF, to `output` or into the run folder."""
    from kinlearn.cli import config as objects
    from kinlearn.equations.encoding import encode
    from kinlearn.readers.writing import write_dataset

    settings = objects.settings(config)
    path = Path(str(config["output"])) if config["output"] else folder / "data.nc"
    require(
        config["data"]["path"] is None,
        "simulate takes no data.path. Name its file with output=FILE.",
    )
    require(
        config["overwrite"] or not path.exists(),
        f"{path} exists. Pass overwrite=true to replace it.",
    )
    (data,), truth, _ = objects.data(config, settings)
    write_dataset(path, data, encode(truth) if truth else None)
    print(f"{data.summary()}\nSaved in {path}")


def main(arguments: Sequence[str]) -> None:
    flags, rest = user_arguments(arguments)
    launch("config", simulate, [*flags, *rest])
