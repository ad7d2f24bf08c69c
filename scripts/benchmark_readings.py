"""The time of fits between readings, against the default fit of the paper's problem.

usage: benchmark_readings.py [FOLDER]. The folder has the measured records that docs/benchmarks.md names.
"""

import sys
from pathlib import Path
from typing import Any

import numpy as np
from tabulate import tabulate
from timing import best_time

import kinlearn

_DEPTHS = 5, 10, 20, 30, 40, 50, 60
# For each file, the keys for reading and those of the fit.
MEASURED: dict[str, tuple[dict[str, Any], dict[str, Any]]] = {
    "soil_probe.dat": ({"sensors": {f"T_1_{n}_1": x for n, x in enumerate(_DEPTHS, 1)}}, {}),
    "streambed.csv": (
        {
            "sensors": {3: 10, 4: 20, 5: 30, 6: 40},
            "times": ["2016-06-27T13:00", "2016-07-12T09:15"],
        },
        {},
    ),
    "frap_droplet.tif": (
        {
            "dt": 1,
            "divide_by": [0, 3],
            "times": [4, None],
            "mask": "12**2 - (x - 27.7)**2 - (y - 28.8)**2",
        },
        {"form": "D*lap(u) - k*u"},
    ),
}


def timed(data: kinlearn.Dataset, repeats: int = 1, **keys: Any) -> tuple[float, kinlearn.Result]:
    """With the estimate of its noise, which a copy does not keep."""
    results: list[kinlearn.Result] = []
    seconds = best_time(lambda: results.append(kinlearn.fit(data.at(slice(None)), **keys)), repeats)
    return seconds, results[0]


def soil(days: int) -> kinlearn.Dataset:
    """Five sensors under a daily wave and two others, read 48 times a day with 0.5 % noise."""
    t, x = np.arange(48 * days) / 2, np.array([5.0, 10, 20, 30, 40])
    rates = 2 * np.pi / np.array([24, 12, 110])
    waves = np.exp(1j * rates * t[:, None, None] - np.sqrt(1j * rates / 25) * x[:, None])
    data = kinlearn.load({"t": t, "x": x, "u": waves.real @ [5, 1.5, 2]})
    return data.with_noise(0.005, seed=0)


def terms(result: kinlearn.Result) -> str:
    return ", ".join(f"{value:.3g} {term}" for term, value in result.equations["u"].items())


if __name__ == "__main__":
    paper, _ = timed(kinlearn.simulate(), 5)
    print(f"The paper's problem takes {paper:.3g} s.\n")
    records = {f"Five sensors, {days} days": (soil(days), {}) for days in (10, 40, 160)}
    for folder in sys.argv[1:]:
        records |= {
            name: (kinlearn.load(Path(folder) / name, **reading), keys)
            for name, (reading, keys) in MEASURED.items()
        }
    rows = []
    for name, (data, keys) in records.items():
        seconds, result = timed(data, 2, **keys)
        rows.append((name, seconds, seconds / paper, terms(result)))
    print(
        tabulate(rows, ["Data", "Seconds", "Times the paper's", "Terms"], "github", floatfmt=".3g")
    )
