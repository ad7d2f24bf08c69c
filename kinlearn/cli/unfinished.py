"""What a run's folder says while it has no result, and so what stays if its job is lost."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from kinlearn.results.folders import RESULT, load_outcome, mark_failed
from kinlearn.results.run import Failure

NOT_STARTED, NOT_FINISHED = "The run did not start.", "The run did not finish."


def expect(config: Mapping[str, Any], folder: Path) -> bool:
    """Whether the run is still to be made. Until it is, it counts as failed."""
    if (folder / RESULT).exists():
        return bool(config["overwrite"])
    mark_failed(folder, config, NOT_STARTED)
    return True


def explain(folder: Path, cause: str, status: int) -> None:
    """Add why its job was lost, unless the run came to an end of its own."""
    outcome = load_outcome(folder)
    if isinstance(outcome, Failure) and outcome.message in (NOT_STARTED, NOT_FINISHED):
        mark_failed(folder, outcome.config, f"{outcome.message} {cause}", status)
