"""One run, from its config to its folder."""

import shlex
from collections.abc import Sequence
from dataclasses import replace
from math import inf
from pathlib import Path
from time import perf_counter

from kinlearn.cli import config as objects
from kinlearn.cli.launch import Config
from kinlearn.cli.unfinished import NOT_FINISHED
from kinlearn.data.dataset import Dataset
from kinlearn.equations.equation import Equation
from kinlearn.equations.transport import micro_macro_physics
from kinlearn.errors import FitError, InputError, require
from kinlearn.inference.history import History
from kinlearn.inference.outcome import Fit
from kinlearn.inference.settings import Settings
from kinlearn.macroscopic.limit import with_limit
from kinlearn.results.checkpoints import FolderStore
from kinlearn.results.fitting import fit
from kinlearn.results.folders import (
    PAGE,
    RESULT,
    load_outcome,
    load_run,
    mark_failed,
    require_unused,
    same_settings,
    save_run,
)
from kinlearn.results.prediction import in_fields_of
from kinlearn.results.progress import progress_bar
from kinlearn.results.run import Run, ends_of
from kinlearn.results.score import score
from kinlearn.results.terminal import describe
from kinlearn.settings.progress import Progress
from kinlearn.solvers.registry import configured_problem
from kinlearn.solvers.transport import WHOLE, Transport


def _learn(
    config: Config, settings: Settings, datasets: Sequence[Dataset], history: History
) -> Fit:
    method = objects.baseline(config)
    notes = []
    require(
        not method
        or not (settings.form or settings.exclude or settings.time_order == 2 or datasets[0].given),
        "The paper's baselines take no form, exclude, time_order or data.given. Use method=auto.",
    )
    if config["oracle"]:
        from kinlearn.paper.oracles import ORACLES

        problem = configured_problem(config)
        if (
            not (method and method.name in ORACLES and isinstance(problem, Transport))
            or config["data"]["path"]
        ):
            raise InputError(
                f"oracle=true needs simulated transport, and a method among {', '.join(ORACLES)}."
            )
        equation = ORACLES[method.name](method, problem, datasets)
        notes.append("This fit was helped by the true equation, as in the paper's recipe.")
    elif method:
        record = history.stage(method.name, getattr(method, "steps", 0))
        equation = method.fit(
            [data.without_gaps() for data in datasets], settings.seed, settings.device, record
        )
    else:
        return fit(datasets, settings, history)
    physics = micro_macro_physics(equation)
    found = Fit(equation, method.name, physics=physics, notes=tuple(notes), history=history.rows)
    return with_limit(found, [], in_fields_of(found, datasets[0].repaired))


def _stored(config: Config) -> Config:
    """The config as it is stored: it overwrites nothing."""
    return {**config, "overwrite": False}


def _run(
    config: Config,
    settings: Settings,
    folder: Path,
    datasets: Sequence[Dataset],
    truth: Equation | None,
    progress: Progress | None,
    scored: bool = False,
) -> Run:
    stored = _stored(config)
    store, start = FolderStore(folder, stored), perf_counter()
    if config["overwrite"]:
        store.clear()
    try:
        learned = _learn(config, settings, datasets, History(progress, store))
    except FitError:
        store.clear()
        raise
    run = Run(learned, truth, stored, perf_counter() - start, ends_of(datasets, learned))
    if scored:
        run = replace(run, score=score(learned, datasets))
    page = None
    if config["page"]:
        from kinlearn.results.page import run_page

        page = run_page(run, datasets)
    save_run(run, folder, page)
    store.clear()
    return run


def run_alone(config: Config, folder: Path) -> None:
    """Learn an equation, print it and fill the run folder."""
    settings = objects.settings(config)  # a wrong setting is refused before any data is read
    require_unused(folder, config["overwrite"])
    with progress_bar() as progress:
        datasets, truth = objects.data(config, settings, progress=progress)
    print("\n".join(data.summary() for data in datasets), end="\n\n", flush=True)
    if (
        config["data"]["path"]
        and not config["data"]["compare"]
        and configured_problem(config) != Transport(whole=config["model"]["name"] in WHOLE)
    ):
        print(
            "eps, sigma_s and the other simulation keys play no part in a fit to a file.",
            end="\n\n",
        )
    try:
        with progress_bar() as progress:
            run = _run(config, settings, folder, datasets, truth, progress)
    except KeyboardInterrupt:
        if FolderStore(folder, config).paths():
            print(f"Continue with: kinlearn train {shlex.quote(f'resume={folder}')}")
        raise
    print(
        f"{describe(run)}\n\nFitted in {run.seconds:.1f} s. Saved in {folder / PAGE if config['page'] else folder}"
    )


def _late_score(config: Config, folder: Path) -> float:
    """The score of a run that was finished without one."""
    settings = objects.settings(config)
    own = [operator for operator in settings.model.operators or () if callable(operator)]
    datasets, _ = objects.data(config, settings, folder.parent / "cache")
    return score(load_run(folder, own).fit, datasets)


def run_in_sweep(config: Config, folder: Path, scored: bool = False) -> float | None:
    """One run of many, and its score if that is asked for, which is infinite if the run fails.

    Whatever goes wrong is written into its folder, and stops no other.
    """
    if (folder / RESULT).exists() and not config["overwrite"]:
        finished = load_outcome(folder)
        if isinstance(finished, Run) and same_settings(finished.config, _stored(config)):
            print(f"{folder.name}: already finished", flush=True)
            missing = scored and finished.score is None
            return _late_score(config, folder) if missing else finished.score
        print(
            f"{folder.name}: not run, since it would replace a run with other settings", flush=True
        )
    require_unused(folder, config["overwrite"])
    (folder / RESULT).unlink(missing_ok=True)
    mark_failed(folder, config, NOT_FINISHED)  # what stays if the process is killed
    try:
        settings = objects.settings(config)
        datasets, truth = objects.data(config, settings, folder.parent / "cache")
        run = _run(config, settings, folder, datasets, truth, None, scored)
        print(f"{folder.name}: done in {run.seconds:.1f} s", flush=True)
        return run.score
    except Exception as error:
        message = str(error) if isinstance(error, InputError | FitError) else repr(error)
        mark_failed(folder, config, message, 2 if isinstance(error, InputError) else 1)
        print(f"{folder.name}: failed: {message}", flush=True)
        return inf
