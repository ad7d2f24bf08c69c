"""Time and memory of the default fit as the data grows tenfold, and its time with more layers.

Memory is the peak resident size, the data included, above that of an idle process that has the
libraries loaded by a fit to a few points. It is read from /proc, so this runs on Linux.
"""

import ctypes
import gc
import re
import sys
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from importlib import import_module
from multiprocessing import get_context
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from tabulate import tabulate
from timing import best_time

import kinlearn

PLANE = {"eps": 0.05, "nv": 12, "nt": 30, "dt": 5e-4, "integrator": "exact"}
BRUSSELATOR = {
    "terms": {
        "a": {"lap(a)": 0.02, "1": 1, "a": -4, "a^2*b": 1},
        "b": {"lap(b)": 0.08, "a": 3, "a^2*b": -1},
    },
    "initial": {
        "a": "1 + 0.3*sin(x)*cos(2*y) + 0.2*cos(3*x + y)",
        "b": "3 + 0.4*cos(x + y) + 0.2*sin(2*x - 3*y)",
    },
    "length": "2*pi",
    "nt": 50,
    "dt": 0.05,
}
# For each problem: its settings, and the sizes that warm a process up, and that are compared.
CASES = {
    "1-D transport, by points": ({"integrator": "exact"}, [{"nx": n} for n in (64, 1000, 10_000)]),
    "1-D transport, by snapshots": (
        {"integrator": "exact"},
        [{"nx": 64}, {}, {"nt": 560, "dt": 4e-7}],
    ),
    "2-D transport": (PLANE, [{"nx": n, "ny": n + 1} for n in (14, 50, 160)]),
    "2-D Brusselator": (
        BRUSSELATOR,
        [{"nx": 16, "ny": 17, "nt": 12}, {"nx": 96, "ny": 105}, {"nx": 315, "ny": 320}],
    ),
}


def resident(key: str) -> int:
    return 1024 * int(re.findall(rf"{key}:\s*(\d+)", Path("/proc/self/status").read_text())[0])


def measure(small: Path, path: Path) -> tuple[int, float, float]:
    """The values, the seconds, and the memory as a multiple of the data's. Run in a new process."""

    def loaded(path: Path) -> kinlearn.Dataset:
        with np.load(path) as file:
            return kinlearn.load(dict(file))

    import_module("scipy.optimize")  # a fit loads it only once it takes a step
    kinlearn.fit(loaded(small))
    gc.collect()  # or the fit could use memory that the first one left behind
    ctypes.CDLL(None).malloc_trim(0)
    idle = resident("VmRSS")
    Path("/proc/self/clear_refs").write_text("5")  # resets the peak
    kinlearn.fit(data := loaded(path))
    values, peak = sum(u.size for u in data.fields.values()), resident("VmHWM") - idle
    return values, best_time(lambda: kinlearn.fit(replace(data)), 2), peak / (8 * values)


def compare(name: str, folder: Path) -> list[list[object]]:
    problem, sizes = CASES[name]
    clean, rows = [kinlearn.simulate(**(problem | size)) for size in sizes], []
    for noise in 0.0, 0.01:
        paths, found = [folder / f"{index}.npz" for index in range(3)], []
        for data, path in zip(clean, paths, strict=True):
            np.savez(path, **data.with_noise(noise).to_xarray().variables)
        for path in paths[1:]:
            with ProcessPoolExecutor(1, get_context("spawn")) as pool:
                found.append(pool.submit(measure, paths[0], path).result())
        values, seconds, memory = zip(*found, strict=True)
        rows.append(
            [name, noise, *(n / 1e6 for n in values), *seconds, seconds[1] / seconds[0], *memory]
        )
    return rows


if __name__ == "__main__":
    with TemporaryDirectory() as folder:
        table = [
            row
            for name in CASES
            if name.startswith(tuple(sys.argv[1:]) or "")
            for row in compare(name, Path(folder))
        ]
    headers = [
        "problem",
        "noise",
        "M values",
        "to",
        "seconds",
        "to",
        "ratio",
        "memory / data",
        "to",
    ]
    print(tabulate(table, headers, floatfmt=".3g"))
    data = kinlearn.simulate(integrator="exact")
    times = {k: best_time(lambda k=k: kinlearn.fit(replace(data), layers=k), 3) for k in (2, 3, 4)}
    print(
        tabulate(
            [(k, s, s / times[2]) for k, s in times.items()],
            ["layers", "seconds", "× two"],
            floatfmt=".3g",
        )
    )
