"""One run, from its config to its folder."""

import shlex
from collections.abc import Sequence
from dataclasses import replace
from math import inf
from pathlib import Path
from time import perf_counter

from kinlearn.cli import config as objects
from kinlearn.cli.config import Data
from kinlearn.cli.launch import Config
from kinlearn.cli.process import importing
from kinlearn.cli.unfinished import NOT_FINISHED, finished_run, stored
from kinlearn.data.dataset import Dataset
from kinlearn.diagnostics.outcome import Fit
from kinlearn.equations.transport import micro_macro_physics
from kinlearn.errors import FitError, InputError, require
from kinlearn.fitting.fit import NO_CLUSTER, fit
from kinlearn.fitting.medium import with_medium
from kinlearn.likelihood.history import History
from kinlearn.likelihood.numerics import linear_algebra_checked
from kinlearn.likelihood.settings import Settings
from kinlearn.macroscopic.limit import with_limit
from kinlearn.readers.files import Loaded
from kinlearn.results.checkpoints import FolderStore
from kinlearn.results.folders import (
    FAILURE,
    PAGE,
    held,
    load_run,
    mark_failed,
    require_unused,
    save_run,
)
from kinlearn.results.idle_keys import with_idle_keys_noted
from kinlearn.results.prediction import in_fields_of
from kinlearn.results.progress import progress_bar
from kinlearn.results.run import Run, ends_of
from kinlearn.results.score import score
from kinlearn.results.terminal import describe
from kinlearn.settings.progress import Progress
from kinlearn.solvers.registry import configured_problem
from kinlearn.solvers.transport import Transport


def _learn(
    config: Config, settings: Settings, datasets: Sequence[Dataset], history: History
) -> Fit:
    method = objects.baseline(config)
    notes = []
    require(
        not method
        or not (
            settings.form
            or settings.starts
            or settings.exclude
            or settings.definitions
            or settings.walls
            or settings.ends
            or settings.geometry
            or settings.time_order in (0, 2)
            or datasets[0].given
        ),
        "The paper's baselines take no form, exclude, time_order or data.given, and no initial, boundary, geometry "
        "or define. Use method=auto.",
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
        notes += record.notes
    else:
        return fit(datasets, settings, history)
    if settings.compute.scheduler:
        notes.append(NO_CLUSTER)
    physics = micro_macro_physics(equation)
    found = Fit(equation, method.name, physics=physics, notes=tuple(notes), history=history.rows)
    found = with_medium(found, [], datasets[0].grid)
    return with_limit(found, [], in_fields_of(found, datasets[0].repaired))


def _fitted(
    config: Config, settings: Settings, data: Data, store: FolderStore, progress: Progress | None
) -> Run:
    start = perf_counter()
    if config["overwrite"]:
        store.clear()
    try:
        with linear_algebra_checked():
            learned = _learn(config, settings, data.sets, History(progress, store))
    except FitError:
        store.clear()
        raise
    seconds, ends = perf_counter() - start, ends_of(data.sets, learned)
    run = Run(learned, data.truth, stored(config), seconds, ends, fingerprint=data.fingerprint)
    return with_idle_keys_noted(run)


def _save(run: Run, data: Data, folder: Path, store: FolderStore) -> None:
    page = None
    if run.config["page"]:
        with importing():
            from kinlearn.results.page import run_page

        page = run_page(run, data.sets)
    save_run(run, folder, page)
    store.clear()


def run_alone(config: Config, folder: Path, loaded: Loaded | None = None) -> None:
    """Learn an equation, print it and fill the run folder. The files may have been `loaded` already."""
    settings = objects.settings(config)  # a wrong setting is refused before a large file is read
    with held(folder):
        require_unused(folder, config["overwrite"] or FolderStore(folder, stored(config)).has_begun)
        with progress_bar() as progress:
            data = objects.data(config, settings, progress=progress, loaded=loaded)
        print("\n".join(one.summary() for one in data.sets), end="\n\n", flush=True)
        store = FolderStore(folder, stored(config), data.fingerprint)
        try:
            with progress_bar() as progress:
                run = _fitted(config, settings, data, store, progress)
        except KeyboardInterrupt:
            if store.paths():
                print(f"Continue with: kinlearn train {shlex.quote(f'resume={folder}')}")
            raise
        print(describe(run), end="\n\n", flush=True)  # even if it cannot be saved
        _save(run, data, folder, store)
    print(f"Fitted in {run.seconds:.1f} s. Saved in {folder / PAGE if config['page'] else folder}")


def _late_score(config: Config, folder: Path) -> float:
    """The score of a run that was finished without one."""
    settings = objects.settings(config)
    own = [operator for operator in settings.model.operators or () if callable(operator)]
    data = objects.data(config, settings, folder.parent / "cache")
    return score(load_run(folder, own).fit, data.sets)


def _make(config: Config, folder: Path, scored: bool) -> Run:
    settings = objects.settings(config)
    data = objects.data(config, settings, folder.parent / "cache")
    store = FolderStore(folder, stored(config), data.fingerprint)
    run = _fitted(config, settings, data, store, None)
    if scored:
        run = replace(run, score=score(run.fit, data.sets))
    try:
        _save(run, data, folder, store)
    except InputError:
        print(f"{folder.name}: not saved\n\n{describe(run)}\n", flush=True)
        raise
    return run


def run_in_sweep(config: Config, folder: Path, scored: bool = False) -> float | None:
    """One run of many, and its score if that is asked for, which is infinite if the run fails.

    Whatever goes wrong is written into its folder, and stops no other.
    """
    with held(folder):
        if finished := finished_run(config, folder):
            (folder / FAILURE).unlink(missing_ok=True)
            print(f"{folder.name}: already finished", flush=True)
            missing = scored and finished.score is None
            return _late_score(config, folder) if missing else finished.score
        mark_failed(folder, config, NOT_FINISHED)  # what stays if the process is killed
        try:
            run = _make(config, folder, scored)
        except Exception as error:
            message = str(error) if isinstance(error, InputError | FitError) else repr(error)
            print(f"{folder.name}: failed: {message}", flush=True)
            mark_failed(folder, config, message, 2 if isinstance(error, InputError) else 1)
            return inf
    print(f"{folder.name}: done in {run.seconds:.1f} s", flush=True)
    return run.score
