"""A run folder: result.json, and what goes with it. It is written whole or not at all, by one run at a time."""

import shutil
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import filelock

from kinlearn.data.atomic import (
    NewerFormatError,
    read_arrays,
    read_json,
    write_arrays,
    write_json,
    write_text,
)
from kinlearn.data.snapshots import load_snapshots, save_snapshots
from kinlearn.errors import InputError, require
from kinlearn.results import record
from kinlearn.results.run import Failure, Run
from kinlearn.results.stored_config import read_config, save_config

FORMAT = 1
RESULT, FAILURE, PAGE = "result.json", "failure.json", "result.html"
_HIDDEN, _LOSSES, _WEIGHTS = "hidden.npz", "loss_history.json", "weights.npz"
_LOCK, _UNSAVED = ".kinlearn.lock", ".kinlearn-unsaved"


def require_unused(folder: Path, overwrite: bool) -> None:
    require(
        overwrite or not (folder / RESULT).exists(),
        f"{folder} holds a finished run. Choose another folder, or pass overwrite=true.",
    )


@contextmanager
def held(folder: Path) -> Iterator[None]:
    """Keep other runs out of the folder. The system frees it when the process ends, however that happens."""
    lock = filelock.FileLock(folder / _LOCK)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        lock.acquire(timeout=0)
    except filelock.Timeout:
        raise InputError(f"Another run is writing to {folder}. Choose another folder.") from None
    except (OSError, NotImplementedError):
        pass  # a disk without locks still takes a run, and a full one says so once the fit is printed
    try:
        yield
    finally:
        if lock.is_locked:
            with suppress(OSError):
                (folder / _LOCK).unlink()
            lock.release()


def _write(run: Run, folder: Path, page: str | None) -> None:
    fit = run.fit
    losses: dict[str, list[float]] = {}
    for stage, loss in fit.history:
        losses.setdefault(stage, []).append(loss)
    write_json(folder / _LOSSES, {"format": FORMAT, "stages": losses})
    save_config(run.config, folder)
    write_arrays(folder / _WEIGHTS, FORMAT, fit.weights)
    for index, ends in enumerate(run.ends):
        save_snapshots(folder / f"ends-{index}.npz", ends)
    if fit.state:
        save_snapshots(folder / _HIDDEN, fit.state)
    if page:
        write_text(folder / PAGE, page)
    write_json(folder / RESULT, {"format": FORMAT, **record.encode(run)})


def _move_in(source: Path, folder: Path) -> None:
    """result.json goes first and comes last, so a folder that has it holds one whole run."""
    if (folder / RESULT).exists():
        for path in [
            folder / RESULT,
            folder / PAGE,
            folder / _HIDDEN,
            *folder.glob("ends-[0-9]*.npz"),
        ]:
            path.unlink(missing_ok=True)
    (folder / FAILURE).unlink(missing_ok=True)
    for path in sorted(source.iterdir(), key=lambda path: path.name == RESULT):
        path.replace(folder / path.name)


def save_run(run: Run, folder: Path, page: str | None = None) -> None:
    """Write the run into a folder that is `held`. An earlier run stays until every file of this one is on the disk."""
    unsaved = folder / _UNSAVED
    shutil.rmtree(unsaved, ignore_errors=True)
    try:
        _write(run, unsaved, page)
        _move_in(unsaved, folder)
    except InputError as error:
        raise InputError(str(error).replace(str(unsaved), str(folder))) from None
    except OSError as error:
        raise InputError(f"Cannot write {folder}: {error.strerror or error}.") from None
    finally:
        shutil.rmtree(unsaved, ignore_errors=True)


def _history(folder: Path) -> tuple[tuple[str, float], ...]:
    path = folder / _LOSSES
    stages = read_json(path, FORMAT)["stages"] if path.exists() else {}
    return tuple((stage, loss) for stage, losses in stages.items() for loss in losses)


def load_run(folder: Path, operators: Sequence[Callable[..., Any]] = ()) -> Run:
    """The run that `save_run` wrote. `operators` are the user's own that it uses."""
    require(
        (folder / RESULT).is_file(), f"{folder} holds no {RESULT}, so it is not a finished run."
    )
    content = read_json(folder / RESULT, FORMAT)
    try:
        run = record.decode(content, operators)
        weights = read_arrays(folder / _WEIGHTS, FORMAT) if (folder / _WEIGHTS).exists() else {}
        hidden = run.fit.hidden
        if hidden and hidden.physics == "transport":
            hidden = replace(hidden, state=load_snapshots(folder / _HIDDEN))
        unobserved = run.fit.unobserved and replace(
            run.fit.unobserved, state=load_snapshots(folder / _HIDDEN)
        )
        setup = run.fit.setup and replace(run.fit.setup, state=load_snapshots(folder / _HIDDEN))
        fit = replace(
            run.fit,
            history=_history(folder),
            weights=weights,
            hidden=hidden,
            unobserved=unobserved,
            setup=setup,
        )
        paths = (folder / f"ends-{index}.npz" for index in range(content["experiments"]))
        return replace(run, fit=fit, ends=tuple(map(load_snapshots, paths)))
    except NewerFormatError:
        raise
    except (KeyError, TypeError, ValueError, AttributeError) as error:
        raise InputError(f"The run in {folder} is damaged: {error!r}.") from None


def mark_failed(folder: Path, config: Mapping[str, Any], message: str, status: int = 1) -> None:
    """A run that was there before stays, but no longer counts as the folder's outcome."""
    failure = {"message": message, "status": status, "config": config}
    write_json(
        folder / FAILURE, {"format": FORMAT, **failure, "replaces": (folder / RESULT).exists()}
    )


def load_failure(folder: Path) -> Failure | None:
    """That of the last run that the folder was given, if it did not finish."""
    if not (folder / FAILURE).exists():
        return None
    try:
        content = read_json(folder / FAILURE, FORMAT)
    except InputError as error:
        content = {"message": str(error)}
    if (folder / RESULT).exists() and not content.get("replaces"):
        return None
    return Failure(content.get("config", {}), content.get("message", ""), content.get("status", 1))


def load_outcome(folder: Path) -> Run | Failure:
    """A finished run, or why the folder has none."""
    try:
        return load_failure(folder) or load_run(folder)
    except InputError as error:
        return Failure(read_config(folder) or {}, str(error))


def find_runs(root: Path) -> list[Path]:
    """Every run folder below `root`, finished or failed, with numbered folders in order."""
    require(root.is_dir(), f"{root} is not a folder.")
    folders = {path.parent for name in (RESULT, FAILURE) for path in root.rglob(name)}
    folders = {folder for folder in folders if folder.name != _UNSAVED}
    return sorted(
        folders,
        key=lambda folder: [part.zfill(9) if part.isdigit() else part for part in folder.parts],
    )
