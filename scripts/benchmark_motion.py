"""Forces, friction and diffusion from particles, on simulations by tests/walkers.py. Needs the `bench` extra, and Linux.

usage: benchmark_motion.py [lottery [COUNT [FIRST_SEED]]] [friction] [trackpy] [scale]. Errors are in percent.
"""

import sys
from concurrent.futures import ProcessPoolExecutor
from itertools import product
from multiprocessing import get_context
from pathlib import Path
from tempfile import TemporaryDirectory
from time import perf_counter

import numpy as np
import pandas as pd
from benchmark_lottery import summary
from benchmark_particles import in_parallel
from benchmark_scaling import resident
from tabulate import tabulate

import kinlearn

sys.path.append(str(Path(__file__).parents[1] / "tests"))
import walkers

Table = list[dict[str, object]]
DRAWS = 60
# The numbers of lags that trackpy's line is fitted to. 100 is its default.
LAGS = (2, 4, 10, 100)


def rms(values) -> float:
    return float(np.sqrt(np.mean(np.square(values))))


def played(seed: int) -> dict[str, object]:
    problem, start = walkers.ticket(seed), perf_counter()
    outcome = walkers.play(problem)
    if outcome.warnings or not outcome.right:
        print(seed, problem.family, outcome.right, sorted(outcome.warnings), file=sys.stderr)
    return {"family": problem.family, "seconds": perf_counter() - start, **outcome._asdict()}


def lottery() -> Table:
    """The families take turns. The seeds that are wrong or have a warning go to standard error."""
    numbers = [int(word) for word in sys.argv[1:] if word.isdigit()]
    count, first = (*numbers, *(400, 10_000)[len(numbers) :])
    found = pd.DataFrame(in_parallel(played, range(first, first + count)))
    groups = [*found.groupby("family", sort=False), ("all", found)]
    return [{"family": name, **summary(own)} for name, own in groups]


def friction_error(case: tuple[float, int, int]) -> float:
    """In a gas in equilibrium whose friction is 1, over the least that any method can reach."""
    step, count, seed = case
    t, (x, v) = step * np.arange(41), np.random.default_rng([1, seed]).normal(size=(2, 1, count))
    arrays = walkers.table(t, *walkers.langevin(x, v, t, 1.0, 1.0, seed=[2, seed], substeps=8))
    found = kinlearn.fit(kinlearn.load(arrays)).physics.get("friction", 0.0)
    return (found - 1) / np.sqrt(2 / (t[-1] * count))


def friction() -> Table:
    rows: Table = []
    for n, (step, count) in enumerate([(0.03, 1000), (0.1, 1000), (0.25, 300)]):
        seeds = range(n * DRAWS, (n + 1) * DRAWS)
        errors = in_parallel(friction_error, product([step], [count], seeds))
        rows.append({"γ Δt": step, "particles": count, "rms error / √(2/(γTN))": rms(errors)})
    return rows


def diffusivities(case: tuple[float, float, int]) -> dict[str, float]:
    """Of 100 tracks of 120 frames in a plane, with the diffusivity 1. trackpy's line has an intercept."""
    import trackpy as tp

    error, exposure, seed = case
    t, x = np.arange(120), np.random.default_rng([3, seed]).uniform(0, 2000, (2, 100))
    seen = walkers.brownian(x, t, 1.0, error=error, exposure=exposure, seed=[4, seed])
    rows = pd.DataFrame(walkers.table(t, seen)).rename(columns={"t": "frame", "id": "particle"})
    data = kinlearn.load({name: own.to_numpy() for name, own in rows.items()}, dt=1)
    found = {"kinlearn": kinlearn.fit(data).physics.get("diffusivity", 0.0)}
    squares = tp.emsd(rows.sort_values("frame"), mpp=1, fps=1)
    for n in LAGS:
        found[f"line, {n} lags"] = np.polyfit(squares.index[:n], squares.iloc[:n], 1)[0] / 4
    return found | {"fit_powerlaw": tp.utils.fit_powerlaw(squares, plot=False).A.iloc[0] / 4}


def trackpy() -> Table:
    rows: Table = []
    for error, exposure in (0, 0), (0.5, 1), (2, 0.5):
        found = pd.DataFrame(in_parallel(diffusivities, product([error], [exposure], range(DRAWS))))
        errors = {name: 100 * rms(own - 1) for name, own in found.items()}
        rows.append({"position error / √(D Δt)": error, "exposure / Δt": exposure, **errors})
    return rows


def write_dump(path: Path, count: int, snapshots: int, identities: bool) -> None:
    """A cold gas that warms up in a periodic plane."""
    random, columns = np.random.default_rng(5), ["id"] * identities + ["x", "y", "vx", "vy"]
    x, v = random.normal([[[20]], [[1]]], [[[1]], [[0.3]]], (2, 2, count))
    line = " ".join("%d" if name == "id" else "%.6g" for name in columns) + "\n"
    with path.open("w") as file:
        for step in range(snapshots):
            file.write(f"ITEM: TIMESTEP\n{step}\nITEM: NUMBER OF ATOMS\n{count}\n")
            file.write("ITEM: BOX BOUNDS pp pp pp\n0 40\n0 40\n-1 1\n")
            file.write(f"ITEM: ATOMS {' '.join(columns)}\n")
            rows = np.vstack([*[np.arange(count)] * identities, x % 40, v]).T
            file.write(line * count % tuple(rows.ravel().tolist()))
            x, v = walkers.langevin(x, v, [0, 0.1], 1.0, 1.0, seed=[6, step], substeps=2)[:, -1]


def from_dump(small: Path, path: Path) -> dict[str, float]:
    """In a new process, which the small file warms up."""
    kinlearn.fit(kinlearn.load(small, dt=0.1))
    idle = resident("VmRSS")
    Path("/proc/self/clear_refs").write_text("5")  # resets the peak
    start, result = perf_counter(), kinlearn.fit(kinlearn.load(path, dt=0.1))
    return {
        "seconds": perf_counter() - start,
        "peak MB above idle": (resident("VmHWM") - idle) / 1e6,
        "friction's error": 100 * (result.physics["friction"] - 1),
        "warnings": len(result.warnings),
    }


def scale() -> Table:
    rows: Table = []
    sizes = [(5_000, 20), (50_000, 20), (500_000, 20)]
    cases = [*product(sizes, [True, False]), ((50_000, 200), True)]
    with TemporaryDirectory() as folder:
        small, path = Path(folder, "small.dump"), Path(folder, "gas.dump")
        write_dump(small, 300, 20, True)
        for (count, snapshots), identities in cases:
            write_dump(path, count, snapshots, identities)
            with ProcessPoolExecutor(1, get_context("spawn")) as pool:
                found = pool.submit(from_dump, small, path).result()
            size = {"particles": count, "snapshots": snapshots, "identities": identities}
            rows.append({**size, "file MB": path.stat().st_size // 10**6, **found})
    return rows


if __name__ == "__main__":
    for part in lottery, friction, trackpy, scale:
        if part.__name__ in sys.argv or not sys.argv[1:]:
            print(tabulate(part(), headers="keys", floatfmt=".3g"), end="\n\n", flush=True)
