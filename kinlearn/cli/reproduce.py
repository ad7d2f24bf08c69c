"""`kinlearn reproduce`: plan the experiments' runs, launch those not yet finished, write the index."""

from collections.abc import Callable, Sequence
from functools import cache
from importlib.util import find_spec
from itertools import product
from pathlib import Path
from time import perf_counter
from typing import Any

import hydra
from omegaconf import DictConfig, OmegaConf

from kinlearn.cli.launch import CONF, Config, hydra_errors, launch, plain
from kinlearn.cli.overrides import literal, quoted, unquoted
from kinlearn.cli.paths import with_absolute_paths, with_home
from kinlearn.errors import require, require_choice

EXPERIMENTS = sorted(path.stem for path in (CONF / "experiment").glob("*.yaml"))
USAGE = f"""\
usage: kinlearn reproduce [experiment=NAME,...] [output=DIR] [hydra/launcher=NAME] [KEY=VALUE ...]

Runs the paper's experiments on all local cores, skipping runs that are already finished, and writes
DIR/index.md. KEY=VALUE changes every run that has that key, and KEY=A,B every grid that sweeps it.
DIR is outputs/paper for the full, unchanged set and outputs/reproduce otherwise.

experiments: {", ".join(EXPERIMENTS)}"""

_JOB = "job.json"
_FOLDER_KEYS = ("output", "hydra.run.dir", "hydra.sweep.dir")
_ABSENT = object()

Point = dict[str, Any]


@cache
def _compose(*overrides: str) -> DictConfig:
    with hydra_errors(), hydra.initialize_config_dir(str(CONF), version_base="1.3"):
        return hydra.compose("config", list(overrides))


def _is_group(key: str) -> bool:
    return (CONF / key).is_dir()


def _is_sweep(value: str) -> bool:
    return "," in value and not value.startswith(("[", "{"))


def _plan(
    name: str, changes: dict[str, str], used: set[str]
) -> tuple[Config, list[tuple[Point, Config]]]:
    """An experiment's description, and the config of each point of its grid."""
    description = plain(_compose(f"experiment={name}"))["experiment"]
    grid = description["grid"]
    for key in set(changes) & set(grid):
        grid[key] = plain(OmegaConf.from_dotlist([f"values=[{changes[key].strip('[]')}]"]))[
            "values"
        ]
    runs = []
    for values in product(*grid.values()):
        point = dict(zip(grid, values, strict=True))
        groups = [f"{key}={value}" for key, value in (changes | point).items() if _is_group(key)]
        base = _compose(f"experiment={name}", *groups)
        known = [k for k in changes if OmegaConf.select(base, k, default=_ABSENT) is not _ABSENT]
        known = [key for key in known if key in grid or not _is_sweep(changes[key])]
        used.update(known)
        extra = [
            quoted(f"{key}={changes[key]}")
            for key in known
            if key not in grid and not _is_group(key)
        ]
        config = _compose(f"experiment={name}", *groups, *extra).copy()
        for key, value in point.items():
            if not _is_group(key):
                OmegaConf.update(config, key, value)
            for other, setting in description.get("where", {}).get(f"{key}={value}", {}).items():
                if other not in changes:
                    OmegaConf.update(config, other, setting)
        runs.append(
            (
                point,
                {**plain(config), "experiment": None, "page": "page" in changes and config.page},
            )
        )
    return description, runs


def _run(_: Config, folder: Path) -> None:
    from kinlearn.cli.runner import run_in_sweep
    from kinlearn.data.atomic import read_json
    from kinlearn.results.folders import FORMAT

    run_in_sweep(read_json(folder / _JOB, FORMAT)["config"], folder)


def _launch(
    jobs: Sequence[str], folder: Path, arguments: list[str], conclude: Callable[[], None]
) -> None:
    if not any(argument.startswith("hydra/launcher=") for argument in arguments):
        if find_spec("hydra_plugins") and find_spec("hydra_plugins.hydra_joblib_launcher"):
            arguments = ["hydra/launcher=joblib", "hydra.launcher.batch_size=1", *arguments]
        else:
            print("Running on one core. Install kinlearn's `joblib` extra to use them all.")
    arguments = [f"hydra.sweep.dir={literal(folder)}", *arguments, f"job={','.join(jobs)}"]
    launch("reproduce", _run, arguments, conclude=lambda _: conclude())


def main(arguments: Sequence[str]) -> None:
    if {"-h", "--help"} & set(arguments):
        print(USAGE)
        return
    from kinlearn.cli import config as objects
    from kinlearn.cli.report import raise_failures
    from kinlearn.cli.unfinished import expect, finished_run
    from kinlearn.data.atomic import write_json
    from kinlearn.likelihood.settings import METHODS
    from kinlearn.paper.index import write_index
    from kinlearn.paper.plan import Description, Experiment
    from kinlearn.results.folders import FORMAT, load_outcome
    from kinlearn.settings.checks import build
    from kinlearn.solvers.cache import digest
    from kinlearn.solvers.registry import configured_problem

    start = perf_counter()
    pairs = [
        argument.partition("=") for argument in arguments if argument not in ("-m", "--multirun")
    ]
    for key, equals, _ in pairs:
        require(equals, f"{key} is not of the form KEY=VALUE.")
    changes = {key: value for key, _, value in pairs}
    chosen = [changes.pop(key) for key in _FOLDER_KEYS if key in changes]
    for_hydra = [
        f"{key}={changes.pop(key)}" for key in list(changes) if key.lstrip("+~").startswith("hydra")
    ]
    usual = f"outputs/{'reproduce' if changes else 'paper'}"
    folder = Path(with_home(unquoted(chosen[0])) if chosen else usual)
    names = changes.pop("experiment", ",".join(EXPERIMENTS)).strip("[]").split(",")
    for name in names:
        require_choice("experiment", name, EXPERIMENTS)
    used: set[str] = set()
    plans = {name: _plan(name, changes, used) for name in names}
    require(
        used >= set(changes),
        f"{', '.join(set(changes) - used)} is not a config key of these experiments.",
    )

    for name, (_, ((_, first), *_)) in list(plans.items()):
        if len(names) > 1 and (file := first["data"]["path"]) and not Path(str(file)).exists():
            print(f"Skipping {name}: {file} is not there.")
            del plans[name]

    def place(config: Config) -> Path:
        """A run's folder is named by its config, so experiments share runs and none is replaced."""
        method = config["method"]["name"]
        label = f"{config['optimizer']['name']}-{config['scheme']}" if method in METHODS else method
        return folder / "runs" / f"{label}-{digest(config)}"

    jobs = {place(config): config for _, runs in plans.values() for _, config in runs}
    jobs = {path: with_absolute_paths(config, Path.cwd()) for path, config in jobs.items()}
    waiting = {path: config for path, config in jobs.items() if not finished_run(config, path)}
    for path, config in waiting.items():
        objects.settings(config), configured_problem(config)  # a wrong setting stops all at once
        write_json(path / _JOB, {"format": FORMAT, "config": config})
        expect(config, path)
    print(
        f"{len(jobs)} runs, of which {len(jobs) - len(waiting)} are already finished.", flush=True
    )

    def conclude() -> None:
        outcomes = {path: load_outcome(path) for path in jobs}
        experiments = [
            Experiment(
                name,
                build(Description, description),
                [(point, outcomes[place(c)]) for point, c in runs],
            )
            for name, (description, runs) in plans.items()
        ]
        print(f"\n{write_index(experiments, folder)}")
        print(f"Saved in {folder / 'index.md'}, after {perf_counter() - start:.0f} s.")
        findings = [one for experiment in experiments for one in experiment.expected_failures]
        raise_failures([one for one in outcomes.values() if one not in findings])

    if waiting:
        _launch([path.name for path in waiting], folder / "runs", for_hydra, conclude)
    else:
        conclude()
