"""Time and memory of the default fit with ten times the grid points, or ten times the snapshots,
and its time with more layers.

Memory is the peak resident size above that of the idle process, the data included. It is read
from /proc, so this runs on Linux.
"""

import re
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from multiprocessing import get_context
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from tabulate import tabulate
from timing import best_time

from kinlearn.data.dataset import Dataset
from kinlearn.inference.settings import ModelOptions, Settings
from kinlearn.results.fitting import fit
from kinlearn.solvers.transport import Transport

BASE = Transport(integrator="exact")
CASES = {
    "base": BASE,
    "10 × points": replace(BASE, nx=10_000),
    "10 × snapshots": replace(BASE, nt=560, dt=4e-7),
}


def resident(key: str) -> int:
    return 1024 * int(re.findall(rf"{key}:\s*(\d+)", Path("/proc/self/status").read_text())[0])


def measure(problem: Transport, path: Path) -> tuple[float, float, str]:
    """Seconds, memory as a multiple of the data's size, and the scheme. Run in a new process."""
    idle = resident("VmRSS")
    Path("/proc/self/clear_refs").write_text("5")  # resets the peak
    with np.load(path) as file:
        data = Dataset(problem.grid, file["t"], {"g": file["g"], "rho": file["rho"]})
    scheme = fit([data], Settings()).scheme
    memory = (resident("VmHWM") - idle) / sum(values.nbytes for values in data.fields.values())
    return best_time(lambda: fit([replace(data)], Settings()), 3), memory, str(scheme)


if __name__ == "__main__":
    rows = []
    for noise in 0.0, 0.01:
        base = None
        for name, problem in CASES.items():
            with (
                TemporaryDirectory() as folder,
                ProcessPoolExecutor(1, get_context("spawn")) as pool,
            ):
                data, path = problem.simulate().with_noise(noise), Path(folder, "data.npz")
                np.savez(path, t=data.t, **data.fields)
                seconds, memory, scheme = pool.submit(measure, problem, path).result()
            base = base or seconds
            rows.append(
                [noise, name, scheme, seconds, seconds / base, None if name == "base" else memory]
            )
    print(
        tabulate(
            rows, ["noise", "size", "scheme", "seconds", "× base", "memory / data"], floatfmt=".3g"
        )
    )
    data = BASE.simulate()
    times = {
        k: best_time(lambda k=k: fit([replace(data)], Settings(model=ModelOptions(layers=k))), 3)
        for k in (2, 3, 4)
    }
    print(
        tabulate(
            [(k, s, s / times[2]) for k, s in times.items()],
            ["layers", "seconds", "× two"],
            floatfmt=".3g",
        )
    )
