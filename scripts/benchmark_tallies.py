"""Fits of OpenMC's tallies of random media: how often they are right, how often their error bars cover the truth, and
their time against the default fit of the paper's problem.

usage: benchmark_tallies.py FOLDER [stated] [nothing]. openmc_media.py fills the folder.
"""

import json
import sys
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from benchmark_readings import timed
from tabulate import tabulate

import kinlearn

# A constant is wrong if it is this many standard errors from the truth.
_SIGMAS = 4


class Outcome(NamedTuple):
    """`gaps` has each constant's distance from the truth in standard errors, and `covered` those of the constants that are
    not 0 in both."""

    name: str
    gaps: dict[str, float]
    covered: list[bool]
    warnings: list[str]
    seconds: float

    @property
    def is_right(self) -> bool:
        return max(map(abs, self.gaps.values())) < _SIGMAS


def stated(case: dict[str, Any]) -> dict[str, Any]:
    """The start or the source, the walls, and whether there are layers."""
    box, field = "A*box(x,{},{})".format(*case["source"]), "rho" if case["groups"] == 1 else "rho_1"
    sides = ("left", "right") if case["geometry"] == "slab" else ("right",)
    return {
        "boundary": dict.fromkeys(sides, case["wall"]),
        "coefficients": "layers" if case["layers"] > 1 else "constant",
        **({"form": {field: f"{box} + ..."}} if case["steady"] else {"initial": {field: box}}),
    }


def outcome(folder: Path, mode: str) -> Outcome:
    case = json.loads((folder / "truth.json").read_text())
    data = kinlearn.load(next(folder.glob("statepoint.*.h5")))
    try:
        seconds, result = timed(data, **stated(case) if mode == "stated" else {})
    except kinlearn.FitError:
        return Outcome(folder.name, {"all": np.inf}, [], ["failed"], 0.0)
    gaps, covered = {}, []
    for name in {**case["medium"], **result.medium}:
        truth, found = (
            case["medium"].get(name, 0),
            result.medium.get(name, {"value": np.inf, "std_error": 1}),
        )
        gaps[name] = float((found["value"] - truth) / found["std_error"])
        covered += [abs(gaps[name]) < 1.96] * bool(truth or found["value"])
    return Outcome(
        folder.name, gaps, covered, [warning.code for warning in result.warnings], seconds
    )


def row(mode: str, outcomes: list[Outcome], paper: float) -> dict[str, object]:
    quiet = [one for one in outcomes if not one.warnings]
    ratios = [one.seconds / paper for one in outcomes]
    return {
        "set-up": mode,
        "runs": len(outcomes),
        "right, no warning": sum(one.is_right for one in quiet),
        "warned": len(outcomes) - len(quiet),
        "wrong in silence": sum(not one.is_right for one in quiet),
        "95 % intervals cover": f"{100 * np.mean([hit for one in quiet for hit in one.covered]):.1f} %",
        "time / paper's: median": round(np.median(ratios)),
        "90 %": round(np.quantile(ratios, 0.9)),
        "largest": round(max(ratios)),
    }


if __name__ == "__main__":
    folders, rows = sorted(path.parent for path in Path(sys.argv[1]).glob("*/truth.json")), []
    paper, _ = timed(kinlearn.simulate(), 5)
    for mode in sys.argv[2:] or ["stated", "nothing"]:
        outcomes = []
        with ProcessPoolExecutor() as pool:
            for one in pool.map(partial(outcome, mode=mode), folders):
                worst = max(one.gaps, key=lambda name: abs(one.gaps[name]))
                print(
                    mode,
                    one.name,
                    f"{one.seconds:.0f} s, {worst} {one.gaps[worst]:+.1f} σ",
                    *one.warnings,
                    flush=True,
                )
                outcomes.append(one)
        rows.append(row(mode, outcomes, paper))
    print(f"The paper's problem takes {paper:.2f} s.", tabulate(rows, "keys"), sep="\n")
