"""The peak memory of whole commands, in bytes for each value of a large file. It sets the default of `data.max_values`.

usage: benchmark_memory.py [VALUES OF A SNAPSHOT]. Runs on Linux, with the address space capped at 12 GB. A figure is
the growth of the peak from a short record to a long one.
"""

import os
import resource
import subprocess
import sys
from collections.abc import Iterator
from itertools import product
from pathlib import Path
from tempfile import TemporaryDirectory

import h5py
import numpy as np
from scipy.linalg import expm
from tabulate import tabulate

CAP = 12 * 10**9
SNAPSHOTS = 100, 400


def line(count: int) -> np.ndarray:
    return 2 * np.pi * np.arange(count) / count


def plane(file: h5py.File, values: int, times: np.ndarray) -> Iterator[np.ndarray]:
    """Advection and diffusion. Each of these writes its axes, and gives the snapshots."""
    count = 2 * round(values**0.5 / 2)
    file["x"], file["y"] = line(count), line(count + 2)
    x, y = np.ix_(line(count), line(count + 2))
    waves = (1, 0), (0, 2), (2, 1), (1, -3), (4, 2)
    for t in times:
        yield sum(
            np.exp(-0.02 * (m * m + n * n) * t) * np.cos(m * (x - 0.7 * t) + n * (y + 0.4 * t) + m)
            for m, n in waves
        )


def transport(file: h5py.File, values: int, times: np.ndarray) -> Iterator[np.ndarray]:
    """Flights and collisions, as f."""
    x, (v, w) = line(values // 16), np.polynomial.legendre.leggauss(16)
    file["x"], file["v"] = x, v
    rates = {k: -1j * k * np.diag(v) + 2 * (w / 2 - np.eye(16)) for k in (1, 2, 3)}
    for t in times:
        waves = (
            np.outer(expm(t * own).sum(axis=1), np.exp(1j * k * x)) for k, own in rates.items()
        )
        yield 4 + sum(waves).real


def write(path: Path, problem, values: int, snapshots: int, spoiled: bool) -> int:
    """In single precision, with 1 % noise. Returns the number of values."""
    random, name = np.random.default_rng(0), "u" if problem is plane else "f"
    with h5py.File(path, "w") as file:
        file["t"] = times = np.linspace(0, 2, snapshots)
        for n, u in enumerate(problem(file, values, times)):
            u = u + 0.01 * random.standard_normal(u.shape)
            if spoiled:
                u.flat[random.choice(u.size, 6)] = 9, *[np.nan] * 5
            file.require_dataset(name, (snapshots, *u.shape), "f4")[n] = u
        return file[name].size


def peak(folder: Path, *arguments: str) -> int:
    process = subprocess.Popen(
        [sys.executable, "-m", "kinlearn", *arguments, "data.path=data.h5"],
        cwd=folder,
        stdout=subprocess.DEVNULL,
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_AS, (CAP, CAP)),
    )
    _, status, usage = os.wait4(process.pid, 0)
    assert status == 0
    return 1024 * usage.ru_maxrss


def measured(problem, values: int, snapshots: int, spoiled: bool) -> np.ndarray:
    """The values, and the peaks of `train` with its page and of `predict`."""
    with TemporaryDirectory() as name:
        folder = Path(name)
        size = write(folder / "data.h5", problem, values, snapshots, spoiled)
        peaks = peak(folder, "train", "hydra.run.dir=run"), peak(folder, "predict", "run=run")
    return np.array([size, *peaks])


if __name__ == "__main__":
    values, rows = int(sys.argv[1]) if sys.argv[1:] else 80_000, []
    for problem, spoiled in product((plane, transport), (False, True)):
        short, long = (measured(problem, values, count, spoiled) for count in SNAPSHOTS)
        size, *peaks = long - short
        rows.append([problem.__name__, spoiled, *np.divide(peaks, size), long[1:].max() / 1e9])
    headers = ["record", "gaps and outliers", "train", "predict", "largest peak, GB"]
    print(tabulate(rows, headers, floatfmt=".2g"))
