"""The lottery: random problems with each kind of noise, from the solvers in tests/lottery.py.

usage: benchmark_lottery.py [COUNT [FIRST_SEED]]. A fit is right if it has exactly the true terms, each
within 1 % or four standard errors. Half as many further problems have physics outside the dictionary.
The seeds 1100000 to 1101099 are also compared with their outcomes in the second release, in lottery_e76dc93.csv.
"""

import os
import sys
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path
from time import perf_counter
from traceback import format_exc

import numpy as np
import pandas as pd
from tabulate import tabulate

sys.path.append(str(Path(__file__).parents[1] / "tests"))
import lottery


def played(seed: int, outside: bool) -> dict[str, object]:
    kind, _, problem = lottery.ticket(seed, outside)
    start = perf_counter()
    try:
        outcome = lottery.play(problem)
    except Exception:  # counted as a fit with no result, so that one bug does not lose the table
        print(f"Seed {seed}, outside={outside}: {format_exc()}", file=sys.stderr)
        outcome = lottery.Outcome(False, frozenset({"failed"}), [])
    return {"kind": kind, "seed": seed, "seconds": perf_counter() - start, **outcome._asdict()}


def summary(inside: pd.DataFrame, outside: pd.DataFrame | None = None) -> dict[str, float]:
    right, warned = inside.right, inside.warnings.map(bool)
    shares = {
        "right, no warning": right & ~warned,
        "right, warned": right & warned,
        "wrong, warned": ~right & warned,
        "wrong, no warning": ~right & ~warned,
        "95 % intervals cover": np.abs(np.concatenate(inside.scores.tolist())) < 1.96,
    }
    if outside is not None:
        shares["outside: poor_fit"] = outside.warnings.map(lambda codes: "poor_fit" in codes)
    return {name: 100 * np.mean(share) for name, share in shares.items()} | {
        "median s": inside.seconds.median(),
        "mean s": inside.seconds.mean(),
    }


def against_the_record(inside: pd.DataFrame) -> str:
    """Each recorded seed that is no longer right with no warning, or that is newly wrong with none."""
    recorded = pd.read_csv(Path(__file__).with_name("lottery_e76dc93.csv"), keep_default_na=False)
    both = inside.merge(recorded, on="seed", suffixes=("", "_then"))
    quiet, quiet_then = ~both.warnings.map(bool), both.warnings_then == ""
    good, good_then = both.right & quiet, (both.right_then == 1) & quiet_then
    silent, silent_then = ~both.right & quiet, (both.right_then == 0) & quiet_then
    return (
        f"Of {len(both)} recorded seeds, {good.sum()} are right with no warning, and {good_then.sum()} were. "
        f"Lost: {both.seed[good_then & ~good].tolist()}. "
        f"Newly wrong in silence: {both.seed[silent & ~silent_then].tolist()}."
    )


if __name__ == "__main__":
    count, first = (int(word) for word in [*sys.argv[1:], *["1100", "100000"][len(sys.argv) - 1 :]])
    os.environ["OMP_NUM_THREADS"] = "1"
    with ProcessPoolExecutor(mp_context=get_context("spawn")) as pool:
        inside, outside = (
            pd.DataFrame(pool.map(played, range(first, first + n), [flag] * n))
            for n, flag in ((count, False), (count // 2, True))
        )
    rows = [
        {"noise": kind, **summary(inside[inside.kind == kind], outside[outside.kind == kind])}
        for kind in lottery.KINDS
    ]
    print(f"{count} problems from seed {first}; shares in percent")
    silent = inside.seed[~inside.right & ~inside.warnings.map(bool)].tolist()
    failed = [
        s for one in (inside, outside) for s in one.seed[one.warnings == frozenset({"failed"})]
    ]
    print(f"Seeds that are wrong with no warning: {silent}. Seeds with no result: {failed}.")
    if first == 1100000:
        print(against_the_record(inside))
    rows.append({"noise": "all", **summary(inside, outside)})
    print(
        tabulate(rows, headers="keys", tablefmt="github", floatfmt=["", *[".1f"] * 6, ".2f", ".2f"])
    )
