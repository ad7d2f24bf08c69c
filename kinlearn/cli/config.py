"""From a composed config to the library's objects."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from kinlearn.cli.launch import Config
from kinlearn.dataset import Dataset
from kinlearn.dataset.variables import Reading
from kinlearn.equation import Equation
from kinlearn.errors import require, require_choice
from kinlearn.io.cache import simulate_once
from kinlearn.io.datasets import read_dataset
from kinlearn.learning.settings import Settings
from kinlearn.options import build, field_names
from kinlearn.simulation.transport import Transport

# The top-level keys beside the fit's settings.
_OTHER_KEYS: dict[str, type] = {
    **dict.fromkeys(
        ("method", "eps", "sigma_s", "sigma_a", "source", "output", "experiment"), object
    ),
    **dict.fromkeys(("data", "simulation"), dict),
    **dict.fromkeys(("oracle", "overwrite", "page"), bool),
}


@dataclass(frozen=True)
class Source(Reading):
    """The `data` group: files and how to read them, or None to simulate."""

    path: str | tuple[str, ...] | None = None
    noise: float = 0.0
    compare: bool = False
    cache: str | None = None


def settings(config: Config) -> Settings:
    known = [*field_names(Settings), *_OTHER_KEYS]
    for key in config:
        require(key in known, f"{key} is not a config key. Allowed: {', '.join(known)}.")
    for key, kind in _OTHER_KEYS.items():
        require(isinstance(config.get(key), kind), f"{key}={config.get(key)} has the wrong type.")
    return build(Settings, {key: config[key] for key in field_names(Settings) if key in config})


def baseline(config: Config) -> Any:
    """The settings of the baseline that `method` names, or None for the DC-RNN."""
    method = config["method"] if isinstance(config["method"], dict) else {"name": config["method"]}
    if method.get("name") == "dcrnn":
        return None
    from kinlearn.baselines.registry import BASELINES

    require_choice("method", method.get("name"), ["dcrnn", *BASELINES])
    return build(BASELINES[method["name"]], method, "method.")


def problem(config: Config) -> Transport:
    return Transport.from_config(config)


def data(config: Config, cache: Path | None = None) -> tuple[list[Dataset], Equation | None]:
    """The data sets, with any noise added, and the true equation where it is known."""
    source, simulated = build(Source, config["data"], "data."), problem(config)
    truth: Equation | None
    if source.path is None:
        cache = Path(source.cache) if source.cache else cache
        datasets, truth = [simulate_once(simulated, cache)], simulated.equation()
    else:
        paths = [source.path] if isinstance(source.path, str) else source.path
        require(paths, "data.path is an empty list.")
        loaded = [read_dataset(Path(path).expanduser(), source) for path in paths]
        datasets = [file.data for file in loaded]
        truth = simulated.equation(datasets[0].grid.x) if source.compare else loaded[0].truth
    seed = settings(config).seed
    return [d.with_noise(source.noise, seed + 2**32 * i) for i, d in enumerate(datasets)], truth
