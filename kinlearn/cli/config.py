"""From a composed config to the library's objects."""

from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

from kinlearn.cli.launch import Config
from kinlearn.cli.source import Source, read
from kinlearn.cli.user_operators import imported
from kinlearn.data.dataset import Dataset
from kinlearn.data.fingerprint import fingerprint
from kinlearn.equations.encoding import decode
from kinlearn.equations.equation import Equation
from kinlearn.errors import InputError, require, require_choice
from kinlearn.fitting.inputs import all_loaded
from kinlearn.likelihood.settings import METHODS, Settings
from kinlearn.readers.files import Loaded
from kinlearn.settings.checks import build, field_names
from kinlearn.settings.progress import Progress
from kinlearn.solvers.cache import simulate_once
from kinlearn.solvers.registry import configured_problem

# The top-level keys beside the fit's settings.
_OTHER_KEYS: dict[str, type] = {
    **dict.fromkeys(("eps", "sigma_s", "sigma_a", "source", "output", "experiment"), object),
    **dict.fromkeys(("data", "simulation"), dict),
    **dict.fromkeys(("oracle", "overwrite", "page"), bool),
}


def settings(config: Config) -> Settings:
    known = [*field_names(Settings), *_OTHER_KEYS]
    for key in config:
        require(key in known, f"{key} is not a config key. Allowed: {', '.join(known)}.")
    for key, kind in _OTHER_KEYS.items():
        require(isinstance(config.get(key), kind), f"{key}={config.get(key)} has the wrong type.")
    keys = [key for key in field_names(Settings) if key != "method" or not baseline(config)]
    given = build(Settings, {key: config[key] for key in keys if key in config})
    operators = given.model.operators and tuple(map(imported, given.model.operators))
    return replace(given, model=replace(given.model, operators=operators))


def baseline(config: Config) -> Any:
    """The settings of the baseline that `method` names, or None for kinlearn's own methods."""
    method = config["method"] if isinstance(config["method"], dict) else {"name": config["method"]}
    if method.get("name") in METHODS:
        return None
    from kinlearn.baselines.registry import BASELINES

    require_choice("method", method.get("name"), [*METHODS, *BASELINES])
    return build(BASELINES[method["name"]], method, "method.")


def _stored_truth(file: Loaded, path: Path) -> Equation | None:
    try:
        return decode(file.truth) if file.truth else None
    except (KeyError, TypeError, ValueError, AttributeError) as error:
        raise InputError(f"{path}: Its true equation is damaged ({error!r}).") from None


class Data(NamedTuple):
    """The data sets, cut and with any noise added; the true equation, where it is known; and for files,
    the fingerprint of their content."""

    sets: list[Dataset]
    truth: Equation | None
    fingerprint: str | None


def data(
    config: Config,
    fitted: Settings,
    cache: Path | None = None,
    progress: Progress | None = None,
    loaded: Loaded | None = None,
) -> Data:
    """The files may have been `loaded` already."""
    source, problem = build(Source, config["data"], "data."), configured_problem(config)
    truth = None
    if source.path is None:
        datasets = [simulate_once(problem, Path(source.cache) if source.cache else cache)]
    else:
        loaded = loaded or read(config, progress)
        datasets, truth = loaded.datasets, _stored_truth(loaded, source.files[0])
    window, axes = source.window or (), datasets[0].grid.names
    require(
        len(window) in range(0, 2 * len(axes) + 1, 2),
        "data.window takes two numbers for each axis that it cuts: [start,end].",
    )
    for start, end, axis in zip(window[::2], window[1::2], axes, strict=False):
        datasets = [data.window(start, end, axis) for data in datasets]
    if baseline(config) or fitted.method_name != "search":  # these take every snapshot as it is
        datasets = all_loaded(datasets)
    x = datasets[0].grid.x
    if source.path is None or source.compare:
        truth = problem.truth(fitted.model.name, x)
    noisy = [
        data.with_noise(source.noise, fitted.seed + 2**32 * i) for i, data in enumerate(datasets)
    ]
    return Data(noisy, truth and truth.on(x), fingerprint(datasets) if source.path else None)
