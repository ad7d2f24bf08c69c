"""APEBench's scenarios beside PySINDy, clean and at 1 % noise. Needs the `bench` extra.

usage: benchmark_apebench.py FOLDER [PATTERN], where apebench_records.py has written the FOLDER.
kinlearn is told nothing, but for the flows, which get a form with a stream function. PySINDy's settings are tuned
against the truth on each record, and it is given the flows' true terms among its candidates.
"""

import json
import os
import sys
import warnings
from concurrent.futures import ProcessPoolExecutor
from itertools import product
from multiprocessing import get_context
from pathlib import Path
from time import perf_counter

import numpy as np
import pandas as pd
from tabulate import tabulate

import kinlearn
from kinlearn.equations.algebra import Algebra
from kinlearn.equations.multiplication import Multiplication
from kinlearn.equations.parser import Vocabulary, parse_form

Sides = dict[str, dict[str, float]]

# A record obeys its equation if its solver's step is within this share of the change.
OBEYS = 0.005
# For each level of noise, the largest error of a coefficient that counts as right.
LIMITS = {0: 0.01, 0.01: 0.03}
FLOW = "a*(psi_x*u_y - psi_y*u_x) + nu*lap(u)"
FORMS = {"phy_decay_turb": FLOW, "phy_kolm_flow": f"{FLOW} + b*u + c*cos(4*y)"}


def by_axis(sides: Sides, axes: tuple[str, ...]) -> dict[tuple[str, str], float]:
    """In the normal form, with each Laplacian written out."""
    algebra, names, found = Algebra(), Vocabulary(list(sides), axes, given=["psi"]), {}
    for field, side in sides.items():
        for name, value in side.items():
            tree = parse_form("term", name, names)[0]
            for term, factor in Multiplication("term", algebra, {})(tree).items():
                for part, weight in algebra.components(term).items():
                    key = field, part.name
                    found[key] = found.get(key, 0) + value * factor.real * weight
    return found


def largest_error(found: Sides, truth: Sides, axes: tuple[str, ...]) -> float:
    """Infinite if the terms are others."""
    ours, theirs = by_axis(found, axes), by_axis(truth, axes)
    if ours.keys() != theirs.keys():
        return np.inf
    return max(abs(ours[key] / value - 1) for key, value in theirs.items())


def stated(path: Path) -> dict:
    form = FORMS.get(path.stem.partition("_2d")[0])
    return {"form": form, "define": {"psi": "invlap(u)"}} if form else {}


def row(path: Path, noise: float) -> dict[str, object]:
    facts = json.loads(path.with_suffix(".json").read_text())
    data = kinlearn.load(path).with_noise(noise)
    start = perf_counter()
    result = kinlearn.fit(data, **stated(path))
    seconds = perf_counter() - start
    error = largest_error(result.equations, facts["truth"], data.grid.names)
    found = {
        "record": path.stem,
        "noise": noise,
        "obeys": facts["misfit"] < OBEYS,
        "error %": 100 * error,
        "right": error < LIMITS[noise],
        "warnings": " ".join(sorted({warning.code for warning in result.warnings})),
        "seconds": seconds,
    }
    print(
        *found.values(),
        "" if found["right"] else result.equations,
        result.solver_terms or "",
        file=sys.stderr,
        flush=True,
    )
    return found


if __name__ == "__main__":
    if len(sys.argv) < 2:
        sys.exit(__doc__)
    warnings.simplefilter("ignore")
    os.environ["OMP_NUM_THREADS"] = "1"
    paths = sorted(Path(sys.argv[1]).glob(f"{sys.argv[2] if sys.argv[2:] else '*'}.npz"))
    with ProcessPoolExecutor(mp_context=get_context("spawn")) as pool:
        table = pd.DataFrame(pool.map(row, *zip(*product(paths, LIMITS), strict=True)))
