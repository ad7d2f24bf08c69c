"""Jobs through submitit, each with an end of its own.

Hydra's submitit launcher gives up at the first job that is lost, while the others still run, and
numbers its jobs without gaps. So it is used only as the function that a node calls.
"""

import getpass
import io
import re
import subprocess
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import redirect_stderr
from dataclasses import fields
from pathlib import Path
from typing import Any

import submitit
from hydra.core.singleton import Singleton
from hydra.core.utils import JobReturn
from hydra_plugins.hydra_submitit_launcher import config as queues  # type: ignore[import-untyped]

from kinlearn.errors import FitError, InputError, require

_GONE = "no longer in the queue"
_ENDS = (
    *("COMPLETED", "CANCELLED", "FAILED", "TIMEOUT", "OUT_OF_MEMORY", "NODE_FAIL", "BOOT_FAIL"),
    *("DEADLINE", _GONE),
    *("FINISHED", "INTERRUPTED"),  # those of submitit_local
)
# In seconds: the shortest and the longest pause between two calls of squeue, and how long a shared
# file system may take to show the result of a job that completed.
_PAUSES, _FILE_DELAY = (2, 30), 60


class _Queue:
    """The states of Slurm's jobs. submitit asks only `sacct`, which needs an accounting database, and
    may never hear of a job that was cancelled while it waited."""

    def __init__(self) -> None:
        self._start = self._due = time.monotonic()
        self._states: dict[str, str] = {}
        self._arrays: set[str] = set()

    def _update(self) -> None:
        command = ["squeue", "--noheader", "--all", "--array", "--states=all", "--format=%i %T"]
        try:
            listing = subprocess.run(
                [*command, f"--user={getpass.getuser()}"],
                capture_output=True,
                text=True,
                check=True,
            ).stdout
        except (OSError, KeyError, subprocess.CalledProcessError):
            return
        self._states = {w[0]: w[1] for w in map(str.split, listing.splitlines()) if len(w) == 2}
        self._arrays |= {name.partition("_")[0] for name in self._states}

    def state(self, job: submitit.Job[Any]) -> str:
        if isinstance(job, submitit.SlurmJob) and (now := time.monotonic()) >= self._due:
            self._update()
            self._due = now + min(max(_PAUSES[0], (now - self._start) / 10), _PAUSES[1])
        if job.job_id.partition("_")[0] in self._arrays:
            return self._states.get(job.job_id, _GONE)
        return job.state


def _set_mode(sweep: Any) -> None:
    """The permissions of the sweep's folder, as Hydra's own launcher sets them."""
    if "mode" in sweep:
        require(
            re.fullmatch("(0o?)?[0-7]{3,4}", str(sweep.mode)),
            f"hydra.sweep.mode={sweep.mode} is no octal mode, such as 750.",
        )
        folder = Path(str(sweep.dir))
        folder.mkdir(parents=True, exist_ok=True)
        folder.chmod(int(str(sweep.mode), 8))


def _submit(launcher: Any, runs: Mapping[int, Sequence[str]]) -> list[submitit.Job[Any]]:
    kind, shared = launcher._EXECUTOR, {field.name for field in fields(queues.BaseQueueConf)}
    options = {k if k in shared else f"{kind}_{k}": v for k, v in launcher.params.items()}
    first = {key: options.pop(key) for key in ["slurm_max_num_timeout"] if key in options}
    executor = submitit.AutoExecutor(options.pop("submitit_folder"), kind, **first)
    try:
        executor.update_parameters(**options)
    except NameError as error:
        keys = re.findall(r"Unknown argument '(\w+)'", str(error))
        raise InputError(
            f"submitit_{kind} has no key {', '.join(f'hydra.launcher.{key}' for key in keys)}."
        ) from None
    _set_mode(launcher.config.hydra.sweep)
    state = Singleton.get_state()
    calls = [
        (list(overrides), "hydra.sweep.dir", number, f"job_id_for_{number}", state)
        for number, overrides in runs.items()
    ]
    return executor.map_array(launcher, *zip(*calls, strict=True))


def _has_result(job: submitit.Job[Any]) -> bool:
    return job.paths.result_pickle.exists()


def _outcome(job: submitit.Job[Any], state: str) -> JobReturn | FitError:
    if _has_result(job):
        try:
            return job.results()[0]
        except RuntimeError:
            state = "FAILED"
    log = f" Its log is {job.paths.stderr}." if job.paths.stderr.exists() else ""
    state = state.replace("FINISHED", "stopped")
    return FitError(f"Job {job.job_id} was lost ({state}).{log}")


def run_all(
    launcher: Any, runs: Mapping[int, Sequence[str]]
) -> Iterator[tuple[int, JobReturn | FitError | InputError]]:
    """Submit the runs with these numbers and overrides, and give each one's end as it comes."""
    try:
        with redirect_stderr(io.StringIO()):  # submitit prints what it also raises
            waiting = dict(zip(runs, _submit(launcher, runs), strict=True))
    except (InputError, RuntimeError, ValueError, OSError, AssertionError) as error:
        refusal = InputError(f"The jobs could not be submitted: {' '.join(str(error).split())}")
        yield from ((number, refusal) for number in runs)
        return
    queue, deadlines = _Queue(), dict[int, float]()
    while waiting:
        for number, job in list(waiting.items()):
            state = "COMPLETED" if _has_result(job) else queue.state(job)
            if not state.startswith(_ENDS):
                continue
            deadline = deadlines.setdefault(number, time.monotonic() + _FILE_DELAY)
            if _has_result(job) or state != "COMPLETED" or time.monotonic() > deadline:
                yield number, _outcome(waiting.pop(number), state)
        time.sleep(0.5 * bool(waiting))
