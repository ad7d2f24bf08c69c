"""One run, from its config to its folder."""

from collections.abc import Sequence
from pathlib import Path
from time import perf_counter

from kinlearn.cli import config as objects
from kinlearn.cli.launch import Config
from kinlearn.cli.progress import progress_bar
from kinlearn.dataset import Dataset
from kinlearn.errors import FitError, InputError, require
from kinlearn.io.runs import RESULT, mark_failed, require_unused, save_run
from kinlearn.learning.fit import fit
from kinlearn.learning.outcome import Fit, History, Progress
from kinlearn.learning.physics import implied_physics
from kinlearn.report.terminal import describe
from kinlearn.run import Run


def _learn(config: Config, datasets: Sequence[Dataset], progress: Progress | None) -> Fit:
    settings, method = objects.settings(config), objects.baseline(config)
    history, notes = History(progress), []
    if config["oracle"]:
        from kinlearn.experiments.oracles import ORACLES

        require(
            method and method.name in ORACLES and config["data"]["path"] is None,
            f"oracle=true needs simulated data, and one of the methods {', '.join(ORACLES)}.",
        )
        equation = ORACLES[method.name](method, objects.problem(config), datasets)
        notes.append("This fit was helped by the true equation, as in the paper's recipe.")
    elif method:
        record = history.stage(method.name, getattr(method, "steps", 0))
        equation = method.fit(datasets, settings.seed, settings.device, record)
    else:
        return fit(datasets, settings, progress)
    physics = implied_physics(equation)
    return Fit(
        equation, method.name, physics=physics, notes=tuple(notes), history=tuple(history.rows)
    )


def run_alone(config: Config, folder: Path) -> None:
    """Learn an equation, print it and fill the run folder."""
    objects.settings(config)  # a wrong setting is refused before any data is read
    require_unused(folder, config["overwrite"])
    datasets, truth = objects.data(config)
    print("\n".join(data.summary() for data in datasets), end="\n\n", flush=True)
    start = perf_counter()
    with progress_bar() as progress:
        run = Run(_learn(config, datasets, progress), truth, config, perf_counter() - start)
    save_run(run, folder)
    print(f"{describe(run)}\n\nFitted in {run.seconds:.1f} s. Saved in {folder}")


def run_in_sweep(config: Config, folder: Path) -> None:
    """One run of many. Whatever goes wrong is written into its folder, and stops no other."""
    require_unused(folder, config["overwrite"])
    (folder / RESULT).unlink(missing_ok=True)
    mark_failed(folder, config, "The run did not finish.")  # what stays if the process is killed
    try:
        datasets, truth = objects.data(config, folder.parent / "cache")
        start = perf_counter()
        run = Run(_learn(config, datasets, None), truth, config, perf_counter() - start)
        save_run(run, folder)
        print(f"{folder.name}: done in {run.seconds:.1f} s", flush=True)
    except Exception as error:
        message = str(error) if isinstance(error, InputError | FitError) else repr(error)
        mark_failed(folder, config, message, 2 if isinstance(error, InputError) else 1)
        print(f"{folder.name}: failed: {message}", flush=True)
