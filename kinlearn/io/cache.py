"""Simulated data, kept by its settings so that the runs of a sweep share it."""

import json
from contextlib import suppress
from dataclasses import asdict
from hashlib import sha256
from pathlib import Path
from zipfile import BadZipFile

import numpy as np

from kinlearn import __version__
from kinlearn.dataset import Dataset
from kinlearn.errors import InputError
from kinlearn.io.atomic import replacing
from kinlearn.simulation.transport import Transport

FORMAT = 1


def digest(settings: object) -> str:
    """A name for these settings under this version of kinlearn."""
    return sha256(json.dumps([__version__, settings], sort_keys=True).encode()).hexdigest()[:12]


def simulate_once(problem: Transport, cache: Path | None) -> Dataset:
    """The problem's data, from the folder `cache` if it is there.

    Jobs that miss at the same time write the same content, each atomically, so no lock is needed.
    A damaged entry is simulated again, and a folder that cannot be written is done without.
    """
    if cache is None:
        return problem.simulate()
    path = cache / f"{digest([FORMAT, asdict(problem)])}.npz"
    with suppress(OSError, ValueError, KeyError, EOFError, BadZipFile), np.load(path) as file:
        fields = {str(name): file[f"field_{name}"] for name in file["names"]}
        return Dataset(problem.grid, file["t"], fields, tuple(map(str, file["notes"])))
    data = problem.simulate()
    arrays = {f"field_{name}": values for name, values in data.fields.items()}
    with suppress(InputError), replacing(path) as temporary:
        labels = {"names": np.array(list(data.fields)), "notes": np.array(data.notes, dtype=str)}
        np.savez(temporary, allow_pickle=False, format=FORMAT, t=data.t, **labels, **arrays)
    return data
