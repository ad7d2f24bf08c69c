"""From a composed config to the library's objects."""

from dataclasses import dataclass
from pathlib import Path

from kinlearn.cli.launch import Config
from kinlearn.dataset import Dataset
from kinlearn.dataset.layout import Reading
from kinlearn.equation import Equation
from kinlearn.errors import require
from kinlearn.io.datasets import read_dataset
from kinlearn.learning.settings import Settings
from kinlearn.options import build, field_names
from kinlearn.simulation.transport import Transport

_PROBLEM_KEYS = ("eps", "sigma_s", "sigma_a", "source")


@dataclass(frozen=True)
class Source(Reading):
    """The `data` group: files and how to read them, or None to simulate."""

    path: str | tuple[str, ...] | None = None
    noise: float = 0.0
    compare: bool = False


def settings(config: Config) -> Settings:
    return build(Settings, {key: config[key] for key in field_names(Settings) if key in config})


def problem(config: Config) -> Transport:
    return build(Transport, {**config["simulation"], **{key: config[key] for key in _PROBLEM_KEYS}})


def data(config: Config) -> tuple[list[Dataset], Equation | None]:
    """The data sets, with any noise added, and the true equation where it is known."""
    source, simulated = build(Source, config["data"], "data."), problem(config)
    truth: Equation | None
    if source.path is None:
        datasets, truth = [simulated.simulate()], simulated.equation()
    else:
        paths = [source.path] if isinstance(source.path, str) else source.path
        require(paths, "data.path is an empty list.")
        loaded = [read_dataset(Path(path).expanduser(), source) for path in paths]
        datasets = [file.data for file in loaded]
        truth = simulated.equation(datasets[0].grid.x) if source.compare else loaded[0].truth
    seed = settings(config).seed
    return [d.with_noise(source.noise, seed + 2**32 * i) for i, d in enumerate(datasets)], truth
