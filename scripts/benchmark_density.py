"""Transport from the density alone, beside the fit to g and ρ of the same problem, from tests/densities.py.

usage: benchmark_density.py [COUNT]. Errors are the rms over COUNT draws of the noise, in percent.
"""

import sys
from functools import partial
from pathlib import Path

import numpy as np
from tabulate import tabulate
from timing import best_time

import kinlearn

sys.path.append(str(Path(__file__).parents[1] / "tests"))
from densities import cramer_rao, distribution, waves

FIRST_SEED, SIGMA_S = 100_000, 1.2
# ε, the duration, and the grid.
PROBLEMS = (
    (1, 0.6, (192,)),
    (1 / 8, 0.08, (192,)),
    (1 / 24, 0.02, (192,)),
    (1 / 64, 0.008, (192,)),
    (1 / 24, 0.02, (32, 32)),
)


def fit(arrays: dict[str, np.ndarray], axes: str) -> kinlearn.Result:
    return kinlearn.fit(kinlearn.load(arrays, axes=axes), model="micro_macro")


def row(
    eps: float, end: float, shape: tuple[int, ...], noise: float, count: int
) -> dict[str, object]:
    random, t, names = (
        np.random.default_rng(FIRST_SEED),
        np.linspace(0, end, 50),
        "xy"[: len(shape)],
    )
    f, v, w = distribution(
        start := waves(random, shape, most=10), [1] * len(shape), t, eps, SIGMA_S
    )
    rho, axes = (
        np.tensordot(w, f, (0, 1)),
        {n: np.arange(k) / k for n, k in zip(names, shape, strict=True)},
    )
    velocities = dict(zip(["vx", "vy"] if shape[1:] else ["v"], v, strict=True))
    errors, scores = [], []
    for _ in range(count if noise else 1):
        alone = {"rho": random.normal(rho, noise * rho.std()), "t": t, **axes}
        result = fit(alone, "t" + names)
        errors.append([result.physics["eps"] - eps, result.physics["sigma_s"] - SIGMA_S])
        scores.append(
            np.divide(errors[-1], [result.physics_std_errors[n] for n in ("eps", "sigma_s")])
        )
    g, rms = (f - rho[:, None]) / eps, np.sqrt(np.mean(np.square(errors), axis=0))
    both = {**alone, "g": random.normal(g, noise * g.std()), **velocities, "w": w}
    ours, theirs = (
        best_time(partial(fit, *pair), 5) for pair in ((alone, "t" + names), (both, "tv" + names))
    )
    found = {
        "1/ε": 1 / eps,
        "grid": shape,
        "noise": noise,
        "ε %": 100 * rms[0] / eps,
        "σS %": 100 * rms[1] / SIGMA_S,
    }
    found |= {"seconds": ours, "time / g and ρ": ours / theirs}
    if noise and not shape[1:]:
        found["ε / bound"], found["σS / bound"] = rms / cramer_rao(
            start, t, eps, SIGMA_S, noise * rho.std()
        )
    return found | (
        {"95 % intervals cover": round(100 * np.mean(np.abs(scores) < 1.96))} if noise else {}
    )


if __name__ == "__main__":
    count = int(sys.argv[1]) if sys.argv[1:] else 50
    rows = [row(*problem, noise, count) for noise in (0, 0.01) for problem in PROBLEMS]
    print(tabulate(rows, headers="keys", tablefmt="github", floatfmt=".2g"))
