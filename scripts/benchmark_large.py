"""Records larger than memory: whole commands on files of 0.25 to 4 GB, and the same fit from memory, disk and a cluster.

usage: benchmark_large.py [FOLDER WITH 7 GB FREE]. Runs on Linux, with each command's address space capped at 6 GB. The
files have just been written, so they are read from the system's cache.
"""

import json
import sys
from collections import Counter
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory
from time import perf_counter

import h5py
import numpy as np
from distributed import Client, LocalCluster
from large_records import PROBLEMS, write
from tabulate import tabulate
from timing import best_time, command

import kinlearn
from kinlearn.fitting.fit import fit
from kinlearn.fitting.pieces.stretches import cut
from kinlearn.likelihood.history import History
from kinlearn.likelihood.settings import Settings

EACH, CAP = 512**2, 6 * 10**9
# The problem, its snapshots and its duration. Over the last one, the plane is too far from smooth to be one stretch.
RECORDS = [
    ("plane", 250, 2),
    ("plane", 1000, 2),
    ("plane", 4000, 2),
    ("transport", 1000, 2),
    ("burgers", 1000, 2),
    ("plane", 1000, 60),
]


def read_once(path: Path) -> None:
    with h5py.File(path) as file:
        for values in (one for one in file.values() if one.ndim > 1):
            for start in range(0, len(values), 32):
                values[start : start + 32]


def whole_commands(path: Path, name: str) -> dict[str, object]:
    run = path.with_suffix(".run")
    seconds, peak = command("train", f"data.path={path}", f"hydra.run.dir={run}", cap=CAP)
    result, truth = kinlearn.Result.load(run), PROBLEMS[name].truth
    same = all(result.equations[field].keys() == side.keys() for field, side in truth.items())
    errors = [
        abs(result.equations[field].get(term, 0) / value - 1)
        for field, side in truth.items()
        for term, value in side.items()
    ]
    row = {
        "GB": path.stat().st_size / 1e9,
        "largest error, %": 100 * max(errors) if same else np.inf,
        "warnings": len(result.warnings),
        "seconds": seconds,
        "× reading": seconds / best_time(lambda: read_once(path), 2),
        "peak, GB": peak / 1e9,
    }
    if row["GB"] < 2:
        keys = f"run={run}", f"data.path={path}", f"hydra.run.dir={run / 'predicted'}"
        row["predict: seconds"], peak = command("predict", *keys, cap=CAP)
        row["its peak, GB"] = peak / 1e9
        assert json.loads((run / "predicted/prediction.json").read_text())["errors"]
        (run / "predicted/prediction.nc").unlink()
    return row


def cluster(workers: int) -> LocalCluster:
    return LocalCluster(
        n_workers=workers, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
    )


def stages(path: Path) -> Counter[str]:
    """The seconds of a fit: in each pass, and in the serial rest."""
    seconds, last = Counter[str](), perf_counter()

    def progress(stage: str, done: int, planned: int) -> None:
        nonlocal last
        in_pass = done and stage.endswith(("the data", "the stretches"))
        seconds[stage if in_pass else "serial"] -= last - (last := perf_counter())

    fit([kinlearn.load(path)], Settings(), History(progress))
    progress("", 0, 0)
    return seconds


def on_workers(paths: list[Path], small: Path) -> None:
    for count in 1, 2:
        with cluster(count) as own, Client(own):
            stages(small)  # the workers import kinlearn
            for path in paths:
                seconds = min(
                    (stages(path) for _ in range(1 + (path == paths[0]))), key=Counter.total
                )
                parts = ", ".join(f"{stage} {time:.1f}" for stage, time in seconds.items())
                print(
                    f"{path.stem}, {count} worker(s): {seconds.total():.1f} s ({parts})", flush=True
                )


def agreement(path: Path) -> float:
    """The largest difference from the fit in memory, in standard errors."""
    with h5py.File(path) as file:
        held = kinlearn.fit(kinlearn.load({name: values[()] for name, values in file.items()}))
    with cluster(2) as own:
        stated = {"scheduler": own.scheduler_address}
        others = [kinlearn.fit(kinlearn.load(path), compute=how) for how in ({}, stated)]
    assert all(one.equations["u"].keys() == held.equations["u"].keys() for one in others)
    return max(
        abs(one.equations["u"][term] - value) / held.std_errors["u"][term]
        for one in others
        for term, value in held.equations["u"].items()
    )


def cutting(path: Path) -> None:
    """The serial time to cut a terabyte into stretches, from a sketch of that length. No snapshot is read."""
    data, count, random = kinlearn.load(path), 10**12 // (4 * EACH), np.random.default_rng(0)
    every = np.arange(count)
    data = replace(data, t=1.0 * every, fields={"u": replace(data.fields["u"], snapshots=every)})
    for rate in 1e-6, 0.3:
        sketch = random.normal(np.sin(rate * every[:, None] + random.normal(size=32)), 0.01)
        start, found = perf_counter(), list(cut(data, [sketch], every))
        print(f"A terabyte is cut into {len(found):,} stretches in {perf_counter() - start:.0f} s")


if __name__ == "__main__":
    with TemporaryDirectory(dir=next(iter(sys.argv[1:]), None)) as folder:
        paths, rows = [Path(folder, f"{'_'.join(map(str, one))}.h5") for one in RECORDS], []
        for path, (name, count, span) in zip(paths, RECORDS, strict=True):
            write(path, name, EACH, np.linspace(0, span, count))
            rows.append({"record": path.stem, **whole_commands(path, name)})
            if name != "plane":
                path.unlink()
        print(tabulate(rows, headers="keys", floatfmt=".3g"), flush=True)
        on_workers([paths[2], paths[-1]], paths[0])
        cutting(paths[0])
        write(several := Path(folder, "several.h5"), "plane", EACH, np.linspace(0, 10, 150))
        for path in paths[0], several:
            print(f"{path.stem}: the fits differ by {agreement(path):.2g} standard errors")
