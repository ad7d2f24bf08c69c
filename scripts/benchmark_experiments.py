"""The lottery's families that fill no periodic grid, from the solver in tests/experiments.py.

usage: benchmark_experiments.py COUNT FIRST_SEED. A fit is right as in benchmark_lottery.py, if its geometry and the
parameters of its walls are right too.
"""

import os
import sys
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path
from time import perf_counter

import pandas as pd
from benchmark_lottery import summary
from tabulate import tabulate

sys.path.append(str(Path(__file__).parents[1] / "tests"))
import experiments


def played(seed: int) -> dict[str, object]:
    family, _, experiment = experiments.ticket(seed)
    start = perf_counter()
    outcome = experiments.play(experiment)
    return {"family": family, "seed": seed, "seconds": perf_counter() - start, **outcome._asdict()}


if __name__ == "__main__":
    count, first = map(int, sys.argv[1:])
    os.environ["OMP_NUM_THREADS"] = "1"
    with ProcessPoolExecutor(mp_context=get_context("spawn")) as pool:
        found = pd.DataFrame(pool.map(played, range(first, first + count)))
    groups = [*found.groupby("family", sort=False), ("all", found)]
    rows = [{"family": name, **summary(own)} for name, own in groups]
    warned = found.warnings.map(bool)
    print(f"Wrong with no warning: {found.seed[~found.right & ~warned].tolist()}.")
    print(f"Warned: {found.seed[warned].tolist()}.")
    print(tabulate(rows, headers="keys", tablefmt="github", floatfmt=".1f"))
