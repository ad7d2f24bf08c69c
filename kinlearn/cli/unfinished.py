"""Whether a run of a sweep is still to be made, and what its folder says until it is."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from kinlearn.data.atomic import NewerFormatError
from kinlearn.errors import InputError, require
from kinlearn.results.folders import RESULT, load_failure, load_run, mark_failed
from kinlearn.results.run import Run
from kinlearn.results.stored_config import read_config, same_settings

NOT_STARTED, NOT_FINISHED = "The run did not start.", "The run did not finish."
ELSEWHERE = "Choose another folder, or pass overwrite=true."


def stored(config: Mapping[str, Any]) -> dict[str, Any]:
    """The config as it is stored: it overwrites nothing."""
    return {**config, "overwrite": False}


def finished_run(config: Mapping[str, Any], folder: Path) -> Run | None:
    """The run with these settings, if the folder has it whole. A folder with another run is refused."""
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
        f"{folder} holds a finished run with other settings. {ELSEWHERE}",
    )
    return run


def expect(config: Mapping[str, Any], folder: Path) -> bool:
    """Whether the run is still to be made. Until it is, it counts as failed."""
    try:
        if finished_run(config, folder):
            return False
    except InputError:  # which is refused in its turn
        return False
    mark_failed(folder, config, NOT_STARTED)
    return True


def explain(folder: Path, cause: str, status: int) -> None:
    """Add why its job was lost, unless the run came to an end of its own."""
    failure = load_failure(folder)
    if failure and failure.message in (NOT_STARTED, NOT_FINISHED):
        mark_failed(folder, failure.config, f"{failure.message} {cause}", status)
