"""Whether a run of a sweep is still to be made, and what its folder says until it is."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from kinlearn.cli import config as objects
from kinlearn.cli.launch import Config
from kinlearn.data.atomic import NewerFormatError
from kinlearn.data.fingerprint import OF_SAMPLE, have_same_ends
from kinlearn.errors import InputError, require
from kinlearn.results.folders import RESULT, load_failure, load_run, mark_failed
from kinlearn.results.run import Run, ends_of
from kinlearn.results.stored_config import read_config, same_settings

NOT_STARTED, NOT_FINISHED = "The run did not start.", "The run did not finish."
_ELSEWHERE = "Choose another folder, or pass overwrite=true."


def stored(config: Mapping[str, Any]) -> dict[str, Any]:
    """The config as it is stored: it overwrites nothing, and names no cluster."""
    return {key: own for key, own in config.items() if key != "compute"} | {"overwrite": False}


def _require_same_data(run: Run, config: Config, folder: Path) -> None:
    """Refuse a finished run whose files have changed. One that was stored without such a fingerprint is
    known by its first and last snapshots. Files that are gone cannot be mixed with anything."""
    if not config["data"]["path"]:
        return
    # The data needs no operator, and a user's own can be imported only once a job has started.
    plain = {**config, "model": {**config["model"], "operators": None}}
    try:
        data = objects.data(plain, objects.settings(plain))
    except InputError:
        return
    kinds = {str(one).startswith(OF_SAMPLE) for one in (run.fingerprint, data.fingerprint)}
    if run.fingerprint and len(kinds) == 1:
        same = run.fingerprint == data.fingerprint
    else:
        try:
            same = have_same_ends(run.ends, ends_of(data.sets, run.fit))
        except (InputError, KeyError):  # the fields are others
            same = False
    require(same, f"{folder} holds a finished run whose data has changed since. {_ELSEWHERE}")


def finished_run(config: Config, folder: Path) -> Run | None:
    """The run with these settings and data, if the folder has it whole. A folder with another run is refused."""
    if config["overwrite"] or not (folder / RESULT).exists():
        return None
    failure = load_failure(folder)
    if failure and same_settings(stored(failure.config), stored(config)):
        return None  # a sweep with overwrite=true did not get to its end
    try:
        run = load_run(folder)
    except NewerFormatError:
        raise
    except InputError:  # a damaged run is done again
        run = None
    settings = run.config if run else read_config(folder)
    require(
        settings is None or same_settings(settings, stored(config)),
        f"{folder} holds a finished run with other settings. {_ELSEWHERE}",
    )
    if run:
        _require_same_data(run, config, folder)
    return run


def expect(config: Config, folder: Path) -> bool:
    """Whether the run is still to be made. Until it is, it counts as failed.

    A sweep asks this of each run before it starts any. So one that is refused adds no run to those of another.
    """
    if finished_run(config, folder):
        return False
    mark_failed(folder, config, NOT_STARTED)
    return True


def explain(folder: Path, cause: str, status: int) -> None:
    """Add why its job was lost, unless the run came to an end of its own."""
    failure = load_failure(folder)
    if failure and failure.message in (NOT_STARTED, NOT_FINISHED):
        mark_failed(folder, failure.config, f"{failure.message} {cause}", status)
