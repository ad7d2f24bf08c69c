"""Simulated data, kept by its settings so that the runs of a sweep share it."""

import json
from contextlib import suppress
from dataclasses import asdict
from hashlib import sha256
from pathlib import Path

from kinlearn import __version__
from kinlearn.data.dataset import Dataset
from kinlearn.data.snapshots import load_snapshots, save_snapshots
from kinlearn.errors import InputError
from kinlearn.solvers.problem import ModelProblem


def digest(settings: object) -> str:
    """A name for these settings under this version of kinlearn."""
    return sha256(json.dumps([__version__, settings], sort_keys=True).encode()).hexdigest()[:12]


def simulate_once(problem: ModelProblem, cache: Path | None) -> Dataset:
    """The problem's data, from the folder `cache` if it is there.

    Jobs that miss at the same time write the same content, each atomically, so no lock is needed.
    A damaged entry is simulated again, and a folder that cannot be written is done without.
    """
    if cache is None or getattr(problem, "particles", None):  # a snapshot file holds no particles
        return problem.simulate()
    path = cache / f"{digest(asdict(problem))}.npz"
    with suppress(InputError):
        return load_snapshots(path)
    data = problem.simulate()
    with suppress(InputError):
        save_snapshots(path, data)
    return data
