"""The fit to particles and counts, on simulations by tests/particles.py. Needs the `bench` extra, and Linux.

usage: benchmark_particles.py [coverage] [number] [pysindy] [scale]. Errors are in percent.
"""

import os
import sys
import warnings
from concurrent.futures import ProcessPoolExecutor
from itertools import product
from multiprocessing import get_context
from pathlib import Path
from tempfile import TemporaryDirectory
from time import perf_counter

import h5py
import numpy as np
from benchmark_pysindy import THRESHOLDS, Recipe, stlsq, transport_columns
from benchmark_scaling import resident
from tabulate import tabulate

import kinlearn
from kinlearn.equations.metrics import coefficient_errors

sys.path.append(str(Path(__file__).parents[1] / "tests"))
from particles import counts, flights, particles
from reference import transport_terms

SNAPSHOTS, SIMULATIONS = 20, 60
# ε, σS and the times of the parts that do not vary them.
USUAL = 0.3, 1.4, 0.009 * np.arange(SNAPSHOTS)


def in_parallel(task, arguments):
    os.environ["OMP_NUM_THREADS"] = "1"
    with ProcessPoolExecutor(mp_context=get_context("spawn")) as pool:
        return list(pool.map(task, arguments))


def judged(arrays, eps: float, sigma_s: float) -> dict[str, float]:
    """Whether the terms are right, and the errors of the speed and the collision rate: as they are, and as stated."""
    start, result = perf_counter(), kinlearn.fit(kinlearn.load(arrays))
    truth, seconds = transport_terms(eps, sigma_s), perf_counter() - start
    if any(set(result.equations.get(field, ())) != set(terms) for field, terms in truth.items()):
        return {"right": 0, "warned": bool(result.warnings), "seconds": seconds}
    found = {"right": 1, "warned": bool(result.warnings), "seconds": seconds}
    for name, term in ("speed", "v*g_x"), ("rate", "g"):
        found[name] = 100 * (result.equations["g"][term] / truth["g"][term] - 1)
        found[f"{name} stated"] = -100 * result.std_errors["g"][term] / truth["g"][term]
    return found


def at_random(seed: int) -> dict[str, dict[str, float]]:
    """200,000 particles, with 0.1 to 0.3 collisions between snapshots."""
    random = np.random.default_rng([15, seed])
    eps, sigma_s = 2 ** random.uniform(-3, -1), random.uniform(0.5, 2)
    t = random.uniform(0.1, 0.3) * eps**2 / sigma_s * np.arange(SNAPSHOTS)
    arrays = particles(200_000, t, eps, sigma_s, seed=1000 + seed)
    fresh = particles(20_000, t, eps, sigma_s, seed=1000 + seed, fresh=True)
    forms = {
        "list": arrays,
        "counts on 96×16": counts(arrays),
        "positions alone": {"t": t, "x": arrays["x"]},
        "fresh samples of 20,000": fresh,
    }
    return {name: judged(one, eps, sigma_s) for name, one in forms.items()}


def summary(fits: list[dict[str, float]]) -> dict[str, object]:
    right, row = [fit for fit in fits if fit["right"]], dict[str, object]()
    row["right"], row["warned"] = f"{len(right)}/{len(fits)}", sum(fit["warned"] for fit in fits)
    for name in "speed", "rate":
        errors, stated = (np.array([fit[key] for fit in right]) for key in (name, f"{name} stated"))
        row[f"{name}: rms"] = np.sqrt(np.mean(errors**2))
        row[f"{name}: stated, median and largest"] = f"{np.median(stated):.2g}, {stated.max():.2g}"
        row[f"{name}: covered"] = 100 * np.mean(np.abs(errors) < 1.96 * stated)
    return row | {"seconds": np.median([fit["seconds"] for fit in fits])}


def coverage() -> list[dict[str, object]]:
    found = in_parallel(at_random, range(SIMULATIONS))
    return [{"data": name, **summary([one[name] for one in found])} for name in found[0]]


def of_number(case: tuple[int, int]) -> dict[str, float]:
    eps, sigma_s, t = USUAL
    return judged(particles(case[0], t, eps, sigma_s, seed=[2000, *case]), eps, sigma_s)


def number() -> list[dict[str, object]]:
    return [
        {"particles": count, **summary(in_parallel(of_number, product([count], range(24))))}
        for count in (10**4, 10**5, 10**6)
    ]


def on_bins(case: tuple[int, int, list]) -> dict[tuple, float]:
    """PySINDy's mean Type-II error for each recipe. It is given the true ε, to make g from the histogram."""
    warnings.simplefilter("ignore")
    (nx, nv, histograms), (eps, sigma_s, t), errors = case, USUAL, dict[tuple, list[float]]()
    exact = transport_terms(eps, sigma_s)["g"]
    x, v = (np.arange(nx) + 0.5) / nx, (2 * np.arange(nv) + 1) / nv - 1
    for f in histograms:
        rho = f.mean(axis=1)
        data = kinlearn.load(
            {"t": t, "x": x, "v": v, "g": (f - rho[:, None]) / eps, "rho": rho},
            periodic=True,
            staggered=False,
        )
        for order, window, modes in product(
            (2, 4), (None, (5, 3), (7, 4), (11, 5)), (4, 6, 8, None)
        ):
            names, matrix, target = transport_columns(data, Recipe(order, window, None, modes))
            factor = np.linalg.qr(np.column_stack([matrix, target]), mode="r")
            true = [names.index(name) for name in exact]
            fits = {h: stlsq(names, factor[:, :-1], factor[:, -1], h) for h in THRESHOLDS[2:6]}
            fits["true terms"] = stlsq(list(exact), factor[:, true], factor[:, -1], 0)
            for how, found in fits.items():
                errors.setdefault((nx, nv, order, window, modes, how), []).append(
                    coefficient_errors(exact, found).type_2
                )
    return {key: float(np.mean(values)) for key, values in errors.items()}


def pysindy() -> list[dict[str, object]]:
    """Bins, derivative, smoothing and threshold are tuned against the truth, on the very draws that are reported."""
    eps, sigma_s, t = USUAL
    draws, exact = (
        [particles(200_000, t, eps, sigma_s, seed=3000 + n) for n in range(5)],
        transport_terms(eps, sigma_s)["g"],
    )
    cases = [
        (*bins, [counts(a, bins)["f"] for a in draws])
        for bins in product((24, 48, 96, 192), (6, 10, 16, 32))
    ]
    errors = {key: error for found in in_parallel(on_bins, cases) for key, error in found.items()}
    ours = np.mean(
        [
            coefficient_errors(exact, kinlearn.fit(kinlearn.load(a)).equations["g"]).type_2
            for a in draws
        ]
    )
    rows = []
    for told in False, True:
        best = min(
            (key for key in errors if (key[-1] == "true terms") == told), key=errors.__getitem__
        )
        rows.append(
            {
                "PySINDy's best": str(best),
                "its Type-II": errors[best],
                "kinlearn's": ours,
                "ratio": errors[best] / ours,
            }
        )
    return rows


def from_file(paths: tuple[Path, Path]) -> dict[str, float]:
    """In a new process, which the first file warms up."""
    kinlearn.fit(kinlearn.load(paths[0]))
    idle = resident("VmRSS")
    Path("/proc/self/clear_refs").write_text("5")  # resets the peak
    start, data = perf_counter(), kinlearn.load(paths[1])
    summed, reading = perf_counter(), resident("VmHWM") - idle
    kinlearn.fit(data)
    return {
        "s to read and sum": summed - start,
        "s in all": perf_counter() - start,
        "peak MB of reading": reading / 1e6,
        "peak MB above idle": (resident("VmHWM") - idle) / 1e6,
    }


def scale() -> list[dict[str, object]]:
    eps, sigma_s, t = USUAL
    rows: list[dict[str, object]] = []
    with TemporaryDirectory() as folder:
        small, path = Path(folder, "small.npz"), Path(folder, "particles.h5")
        np.savez(small, **particles(3000, t, eps, sigma_s))
        for count, snapshots in (10**6, 20), (10**7, 20), (10**6, 80), (10**6, 160):
            with h5py.File(path, "w") as file:
                file["t"] = times = np.linspace(0, t[-1], snapshots)
                x, v = (file.create_dataset(name, (snapshots, count), "f4") for name in "xv")
                for n, (places, speeds, _) in enumerate(flights(count, times, eps, sigma_s)):
                    x[n], v[n] = places[:, 0], speeds[:, 0]
            with ProcessPoolExecutor(1, get_context("spawn")) as pool:
                found = pool.submit(from_file, (small, path)).result()
            rows.append(
                {
                    "particles": count,
                    "snapshots": snapshots,
                    "file MB": path.stat().st_size // 10**6,
                    **found,
                }
            )
    return rows


if __name__ == "__main__":
    for part in scale, pysindy, coverage, number:
        if part.__name__ in sys.argv or not sys.argv[1:]:
            print(tabulate(part(), headers="keys", floatfmt=".3g"), end="\n\n", flush=True)
