"""The cost of output error on a grid, and of many velocities, against the default fit of the paper's problem.

usage: benchmark_output_error.py [FILE ...]. Each file is fitted with the defaults too.
"""

import sys
from functools import partial

from tabulate import tabulate
from timing import best_time

import kinlearn


def seconds(data: kinlearn.Dataset, repeats: int = 1) -> float:
    """With the estimate of its noise, which a copy does not keep."""
    return best_time(lambda: kinlearn.fit(data.at(slice(None))), repeats)


def brusselator(points: int) -> kinlearn.Dataset:
    """Five snapshots of a nonlinear system in a plane."""
    terms = {
        "a": {"lap(a)": 0.03, "1": 1, "a": -3.4, "a^2*b": 1},
        "b": {"lap(b)": 0.1, "a": 2.4, "a^2*b": -1},
    }
    initial = {
        "a": "1 + 0.3*sin(x)*cos(y) + 0.2*cos(2*y + 1)",
        "b": "2.4 + 0.4*cos(x + y) + 0.3*sin(2*x)",
    }
    return kinlearn.simulate(
        terms=terms, initial=initial, length="2*pi", nx=points, ny=points, nt=5, dt=0.5
    )


if __name__ == "__main__":
    paper = seconds(kinlearn.simulate(), 5)
    rows = [("The paper's problem", paper, 1.0)]
    named = {f"Five snapshots of {n}×{n} points": brusselator(n) for n in (32, 64)}
    for name, data in (named | {path: kinlearn.load(path) for path in sys.argv[1:]}).items():
        rows.append((name, time := seconds(data), time / paper))
    print(
        tabulate(rows, ["Data", "Seconds", "Times the paper's"], "github", floatfmt=".3g"),
        end="\n\n",
    )

    transport = partial(
        kinlearn.simulate, eps=1 / 16, nx=64, dt=4e-4, initial="waves", integrator="exact"
    )
    rows = []
    for noise in 0, 0.01:
        times = [seconds(transport(nv=count, noise=noise), 3) for count in (16, 160, 512)]
        rows.append((f"{noise:.0%}", *times, times[1] / times[0]))
    print(
        tabulate(
            rows, ["Noise", "16 velocities", "160", "512", "160 / 16"], "github", floatfmt=".3g"
        )
    )
