"""Who works on the pieces: this machine's cores or a cluster, both through Dask, or without it one core."""

import os
import sys
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from importlib.util import find_spec
from math import ceil
from typing import Any, TypeVar

import numpy as np

from kinlearn.data.variables import MissingFileError
from kinlearn.errors import FitError, InputError, require
from kinlearn.fitting.threads import torch_threads
from kinlearn.grids.grid import Indices
from kinlearn.settings import limits
from kinlearn.settings.progress import Progress

Outcome = TypeVar("Outcome")

INSTALL = 'pip install "kinlearn[dask]"'
_SECONDS_TO_CONNECT = 4
# A pass has this many tasks for each thread, of which this many are started ahead. No more results wait in memory.
_TASKS, _TASKS_AHEAD = 4, 2


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _call(task: Callable[[], Outcome]) -> Outcome:
    """Dask looks into the arguments of a `partial` that it is given as a function, and would compute a Dask array there."""
    return task()


class Workers:
    """One core. `advice` says how to get more."""

    advice = f"The pieces were worked on one by one. Dask would use all cores: {INSTALL}"

    def __init__(self, progress: Progress | None) -> None:
        self._progress = progress

    @property
    def threads(self) -> int:
        return 1

    def groups(self, places: Indices, share: float = 1) -> list[Indices]:
        """Pieces that are this share of a pass, in runs of one task each. Every task carries the record's description,
        so they should be few."""
        return np.array_split(places, min(len(places), ceil(share * _TASKS * self.threads)))

    def _outcomes(self, tasks: Sequence[Callable[[], Outcome]], values: int) -> Iterator[Outcome]:
        return (task() for task in tasks)

    def run(
        self, stage: str, tasks: Sequence[Callable[[], Outcome]], values: int
    ) -> Iterator[Outcome]:
        """The outcomes in the order of the tasks, each of which holds this many values at once."""
        progress = self._progress or (lambda *_: None)
        progress(stage, 0, len(tasks))
        for done, outcome in enumerate(self._outcomes(tasks, values), 1):
            progress(stage, done, len(tasks))
            yield outcome


class _Cores(Workers):
    """Threads, which share the libraries' memory. Where the pieces are larger than usual, fewer run at once."""

    advice = ""

    @property
    def threads(self) -> int:
        return _cores()

    def _outcomes(self, tasks: Sequence[Callable[[], Outcome]], values: int) -> Iterator[Outcome]:
        from dask.threaded import get

        room = min(self.threads * limits.LARGE // 2, limits.max_values())
        count = max(1, min(self.threads, room // values))
        for start in range(0, len(tasks), batch := _TASKS_AHEAD * count):
            graph = {
                f"piece-{n}": (_call, task) for n, task in enumerate(tasks[start : start + batch])
            }
            with torch_threads(max(1, self.threads // min(count, len(graph)))):
                outcomes = get(graph, list(graph), num_workers=count)
            yield from outcomes


class _Cluster(Workers):
    """The scheduler gives the tasks of a worker that dies to the others."""

    advice = ""

    def __init__(self, progress: Progress | None, client: Any) -> None:
        super().__init__(progress)
        self._client = client

    @property
    def threads(self) -> int:
        return max(1, sum(self._client.nthreads().values()))

    def _outcome(self, future: Any) -> Any:
        from distributed import KilledWorker
        from distributed.client import FutureCancelledError

        try:
            return future.result()
        except MissingFileError as error:
            raise InputError(
                f"A worker cannot see the data. Put it on a file system that all share, under the same path. {error}"
            ) from None
        except ImportError as error:
            raise InputError(
                f"The workers need the same kinlearn as this process: {error}"
            ) from None
        except KilledWorker:
            raise FitError(
                "Several workers died on the same piece. Give each thread 1 GB or more."
            ) from None
        except FutureCancelledError:
            raise FitError(
                "The scheduler dropped the work. It may have stopped, or may lack kinlearn."
            ) from None

    def _outcomes(self, tasks: Sequence[Callable[[], Outcome]], values: int) -> Iterator[Outcome]:
        waiting, running = deque(tasks), deque[Any]()
        while waiting or running:
            ahead = _TASKS_AHEAD * self.threads  # workers may come and go
            while waiting and len(running) < ahead:
                running.append(self._client.submit(_call, waiting.popleft(), pure=False))
            yield self._outcome(running.popleft())


def _active_client() -> Any:
    """There is none unless the program has imported `distributed`."""
    try:
        return (module := sys.modules.get("distributed")) and module.default_client()
    except ValueError:
        return None


def _connected(address: str) -> Any:
    require(find_spec("distributed"), f"compute.scheduler needs Dask: {INSTALL}")
    from distributed import Client

    try:
        return Client(address, timeout=_SECONDS_TO_CONNECT, set_as_default=False)
    except (OSError, ValueError, TypeError) as error:
        raise InputError(
            f"compute.scheduler={address} cannot be reached. It takes an address such as tcp://host:8786. {error}"
        ) from None


@contextmanager
def workers(scheduler: str | None, progress: Progress | None) -> Iterator[Workers]:
    """Dask is imported only for a stated scheduler, or for the first task."""
    if scheduler:
        with _connected(scheduler) as client:
            yield _Cluster(progress, client)
    elif client := _active_client():
        yield _Cluster(progress, client)
    else:
        yield (_Cores if find_spec("dask") else Workers)(progress)
