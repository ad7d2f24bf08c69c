"""Burgers and KdV beside PySINDy, in its strong and its weak form. Needs the `bench` extra.

usage: benchmark_scalar.py FOLDER, where FOLDER has burgers.mat and kdv.mat of PDE-FIND.
PySINDy's settings are tuned against the truth on the first noise draw, untimed.
"""

import sys
import warnings
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from itertools import product
from pathlib import Path
from time import perf_counter

import numpy as np
import pysindy as ps
from scipy.signal import savgol_filter
from tabulate import tabulate

import kinlearn
from kinlearn.equations.metrics import coefficient_errors

SEEDS = 10
TRUTH = {"burgers": {"(u^2)_x": -0.5, "u_xx": 0.1}, "kdv": {"(u^2)_x": -3.0, "u_xxx": -1.0}}
THRESHOLDS = (0.003, 0.01, 0.03, 0.06, 0.1, 0.3, 0.6)

Terms = dict[str, float]
Regression = tuple[list[str], np.ndarray, np.ndarray]


def library_options() -> dict:
    return {"function_library": ps.PolynomialLibrary(2, include_bias=False), "derivative_order": 4}


def strong(data: kinlearn.Dataset, order: int, window: int) -> Regression:
    u = data.fields["u"].T[..., None]
    for axis in (0, 1) if window else ():
        u = savgol_filter(u, window, 4, axis=axis)
    library = ps.PDELibrary(
        **library_options(), spatial_grid=data.grid.x, differentiation_method=ps.SpectralDerivative
    )
    matrix, slope = library.fit_transform(u), ps.FiniteDifference(order, axis=1)(u, data.dt)
    return (
        library.get_feature_names(["u"]),
        np.asarray(matrix).reshape(u.size, -1),
        np.asarray(slope).ravel(),
    )


def weak(data: kinlearn.Dataset, share: float, power: int) -> Regression:
    np.random.seed(0)  # noqa: NPY002  PySINDy draws its subdomains from the global generator
    grid = np.stack(np.meshgrid(data.grid.x, data.t, indexing="ij"), axis=-1)
    widths, u = share * np.ptp(grid, axis=(0, 1)), data.fields["u"].T[..., None]
    library = ps.WeakPDELibrary(
        **library_options(), spatiotemporal_grid=grid, K=300, H_xt=widths, p=power
    )
    matrix = library.fit_transform(u)
    return (
        library.get_feature_names(["u"]),
        np.asarray(matrix),
        np.asarray(library.convert_u_dot_integral(u)).ravel(),
    )


def solved(regression: Regression, threshold: float) -> Terms:
    names, matrix, target = regression
    values = (
        ps.STLSQ(threshold=threshold, alpha=0)
        .fit(np.asarray(matrix), np.asarray(target)[:, None])
        .coef_[0]
    )
    found = {
        name.replace("1", "x"): float(value)
        for name, value in zip(names, values, strict=True)
        if value
    }
    return {
        ("(u^2)_x" if n == "uu_x" else n): c / 2 if n == "uu_x" else c for n, c in found.items()
    }


def tuned(
    builders: list[Callable[..., Regression]], data: kinlearn.Dataset, exact: Terms
) -> Callable[..., Terms]:
    scores = {}
    for builder in builders:
        regression = builder(data)
        scores |= {
            (builder, h): sum(coefficient_errors(exact, solved(regression, h))) for h in THRESHOLDS
        }
    best, threshold = min(scores, key=scores.__getitem__)
    return lambda data: solved(best(data), threshold)


def measured(method: Callable[..., Terms], draws: list[kinlearn.Dataset], exact: Terms) -> str:
    start = perf_counter()
    found = [method(replace(data)) for data in draws]
    seconds, right = (
        (perf_counter() - start) / len(draws),
        sum(set(terms) == set(exact) for terms in found),
    )
    error = np.mean([coefficient_errors(exact, terms).type_2 for terms in found])
    return f"{error:.2g} %, {right}/{len(draws)}, {seconds:.2f} s"


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    warnings.simplefilter("ignore")
    peers = {
        "PySINDy": [
            partial(strong, order=o, window=w)
            for o, w in [(4, 0), (8, 0), (4, 11), (4, 21), (4, 41)]
        ],
        "PySINDy, weak": [
            partial(weak, share=s, power=p) for s, p in product((0.05, 0.1, 0.2), (5, 8))
        ],
    }
    rows = []
    for (name, exact), noise in product(TRUTH.items(), (0, 0.01, 0.1)):
        clean = kinlearn.load(Path(sys.argv[1], f"{name}.mat"))
        draws = [clean.with_noise(noise, seed) for seed in range(SEEDS if noise else 1)]
        methods = {"kinlearn": lambda data: kinlearn.fit(data).equations["u"]}
        methods |= {peer: tuned(builders, draws[0], exact) for peer, builders in peers.items()}
        rows.append(
            {
                "data": name,
                "noise": noise,
                **{n: measured(m, draws, exact) for n, m in methods.items()},
            }
        )
    print("Type-II error, draws with exactly the true terms, time of one fit")
    print(tabulate(rows, headers="keys"))
