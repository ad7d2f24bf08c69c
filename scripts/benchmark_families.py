"""Forced, wave, complex and kinetic problems with random parameters and grids, from tests/families.py.

usage: benchmark_families.py [COUNT]. Each time is set beside that of the paper's problem at the same noise.
"""

import sys
from functools import partial
from pathlib import Path

import numpy as np
from tabulate import tabulate
from timing import best_time

import kinlearn
from kinlearn.equations.metrics import coefficient_errors

sys.path.append(str(Path(__file__).parents[1] / "tests"))
from families import FAMILIES
from lottery import fitted, judged, spoiled

FIRST_SEED = 100_000


def paper_seconds(noise: float) -> float:
    arrays = kinlearn.simulate(integrator="exact", noise=noise).to_xarray()
    return best_time(lambda: kinlearn.fit(kinlearn.load(arrays)), 5)


def row(name: str, noise: float, count: int) -> dict[str, object]:
    errors, seconds, scores, exact = [], [], [], 0
    for seed in range(FIRST_SEED, FIRST_SEED + count):
        arrays, truth = FAMILIES[name](random := np.random.default_rng(seed))
        ((field, terms),) = truth.items()
        arrays[field] = spoiled(random, arrays[field], "white", noise)
        outcome = judged(result := fitted(arrays), truth)
        exact += bool(outcome.scores) and not outcome.warnings
        scores += outcome.scores
        errors.append(coefficient_errors(terms, result.equations[field]).type_2)
        seconds.append(best_time(partial(fitted, arrays), 1))
    paper = paper_seconds(noise)
    return {
        "problem": name,
        "noise": noise,
        "true terms, no warning": f"{exact}/{count}",
        "median Type-II %": np.median(errors),
        "worst": max(errors),
        "95 % intervals cover": round(100 * np.mean(np.abs(scores) < 1.96)),
        "median time / paper's": np.median(seconds) / paper,
        "longest": max(seconds) / paper,
    }


if __name__ == "__main__":
    count = int(sys.argv[1]) if sys.argv[1:] else 20
    levels = {name: (0, 0.001, 0.01) if name == "bgk" else (0, 0.01) for name in FAMILIES}
    rows = [row(name, noise, count) for name in FAMILIES for noise in levels[name]]
    print(tabulate(rows, headers="keys", tablefmt="github", floatfmt=".2g"))
