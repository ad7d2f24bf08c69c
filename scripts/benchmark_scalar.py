"""Burgers, KdV and the λ-ω system beside PySINDy, in its strong and its weak form. Needs the `bench` extra.

usage: benchmark_scalar.py FOLDER [NAME ...], where FOLDER has burgers.mat and kdv.mat of PDE-FIND.
PySINDy's settings are tuned against the truth on the first noise draw, untimed. All are then timed
from arrays in memory to coefficients.
"""

import sys
import warnings
from collections import defaultdict
from collections.abc import Callable
from functools import partial
from itertools import product
from pathlib import Path
from time import perf_counter

import numpy as np
import pysindy as ps
from scipy.signal import savgol_filter
from tabulate import tabulate

import kinlearn
from kinlearn.equations.algebra import Algebra
from kinlearn.equations.metrics import coefficient_errors
from kinlearn.equations.parser import parse

sys.path.append(str(Path(__file__).parents[1] / "tests"))
from reference import lambda_omega  # noqa: E402

TRUTH = {"burgers": {"(u^2)_x": -0.5, "u_xx": 0.1}, "kdv": {"(u^2)_x": -3.0, "u_xxx": -1.0}}
THRESHOLDS = (0.003, 0.01, 0.03, 0.06, 0.1, 0.3, 0.6)

Sides = dict[str, dict[str, float]]
Regression = tuple[list[str], np.ndarray, np.ndarray]


def arrays(data: kinlearn.Dataset) -> np.ndarray:
    """In PySINDy's order: space, time, field."""
    return np.stack([np.moveaxis(u, 0, -1) for u in data.fields.values()], axis=-1)


def mesh(*points: np.ndarray) -> np.ndarray:
    return np.stack(np.meshgrid(*points, indexing="ij"), axis=-1)


def library_options(data: kinlearn.Dataset) -> dict:
    """For λ-ω, PySINDy is told that no derivative stands in a product, which leaves it 19 terms."""
    if len(data.fields) == 1:
        return {
            "function_library": ps.PolynomialLibrary(2, include_bias=False),
            "derivative_order": 4,
        }
    return {
        "function_library": ps.PolynomialLibrary(3, include_bias=False),
        "derivative_order": 2,
        "include_interaction": False,
    }


def strong(data: kinlearn.Dataset, order: int, window: int) -> Regression:
    u, axes = arrays(data), data.grid.axes
    for axis in range(u.ndim - 1) if window else ():
        u = savgol_filter(u, window, 4, axis=axis)
    library = ps.PDELibrary(
        **library_options(data),
        spatial_grid=mesh(*(axis.points for axis in axes)).squeeze(),
        differentiation_method=ps.SpectralDerivative,
    )
    matrix, slope = library.fit_transform(u), ps.FiniteDifference(order, axis=len(axes))(u, data.dt)
    names = library.get_feature_names(list(data.fields))
    return (
        names,
        np.asarray(matrix).reshape(-1, len(names)),
        np.asarray(slope).reshape(-1, u.shape[-1]),
    )


def weak(data: kinlearn.Dataset, share: float, power: int) -> Regression:
    np.random.seed(0)  # noqa: NPY002  PySINDy draws its subdomains from the global generator
    points, u = [*(axis.points for axis in data.grid.axes), data.t], arrays(data)
    widths = share * np.array([np.ptp(axis) for axis in points])
    library = ps.WeakPDELibrary(
        **library_options(data), spatiotemporal_grid=mesh(*points), K=300, H_xt=widths, p=power
    )
    matrix = library.fit_transform(u)
    return (
        library.get_feature_names(list(data.fields)),
        np.asarray(matrix),
        np.asarray(library.convert_u_dot_integral(u)),
    )


def by_axis(sides: Sides, data: kinlearn.Dataset) -> Sides:
    """In kinlearn's normal form, with each Laplacian written out, so that all are scored alike."""
    found: Sides = {field: {} for field in sides}
    for field, side in sides.items():
        for name, value in side.items():
            factor, term = Algebra().simplified(parse(name, data.fields, data.grid.names))
            for part, weight in Algebra().components(term).items():
                found[field][part.name] = found[field].get(part.name, 0) + factor * weight * value
    return found


def solved(regression: Regression, threshold: float, fields: list[str]) -> Sides:
    names, matrix, target = regression
    values = (
        ps.STLSQ(threshold=threshold, alpha=0).fit(np.asarray(matrix), np.asarray(target)).coef_
    )
    ours = []
    for name in names:  # "u^2 v" or "uu_11"
        factors, _, digits = name.partition("_")
        derivative = (
            [f"{factors[-1]}_{digits.translate(str.maketrans('12', 'xy'))}"] if digits else []
        )
        ours.append("*".join([*(factors[:-1] if digits else factors).split(), *derivative]))
    return {
        f: {n: float(c) for n, c in zip(ours, row, strict=True) if c}
        for f, row in zip(fields, values, strict=True)
    }


def error(found: Sides, exact: Sides, data: kinlearn.Dataset) -> tuple[float, float, bool]:
    """The mean Type-I and Type-II errors of the equations, and whether the terms are the true ones."""
    found, exact = by_axis(found, data), by_axis(exact, data)
    type_1, type_2 = np.mean([coefficient_errors(exact[f], found[f]) for f in exact], axis=0)
    return type_1, type_2, all(set(found[f]) == set(exact[f]) for f in exact)


def ours(data: kinlearn.Dataset) -> Sides:
    points = {axis.name: axis.points for axis in data.grid.axes}
    return kinlearn.fit(kinlearn.load({"t": data.t, **points, **data.fields})).equations


def tuned(
    builders: list[Callable[..., Regression]], data: kinlearn.Dataset, exact: Sides
) -> Callable[..., Sides]:
    scores, fields = {}, list(data.fields)
    for builder in builders:
        names, matrix, target = builder(data)
        rows = np.linalg.qr(np.hstack([matrix, target]), mode="r")  # it stands in for the many rows
        regression = names, rows[:, : len(names)], rows[:, len(names) :]
        scores |= {
            (builder, h): sum(error(solved(regression, h, fields), exact, data)[:2])
            for h in THRESHOLDS
        }
    best, threshold = min(scores, key=scores.__getitem__)
    return lambda data: solved(best(data), threshold, fields)


def measured(
    methods: dict[str, Callable[..., Sides]], draws: list[kinlearn.Dataset], exact: Sides
) -> dict[str, tuple[str, float]]:
    """The methods take turns, so that a slow spell of the machine meets them all."""
    runs, found = defaultdict(list), {}
    for data, (label, method) in product(draws, methods.items()):
        start = perf_counter()
        sides = method(data)
        runs[label].append((perf_counter() - start, *error(sides, exact, data)))
    for label, rows in runs.items():
        seconds, _, type_2, right = np.transpose(rows)
        median = float(np.median(seconds))
        found[label] = (
            f"{type_2.mean():.2g}, {right.sum():.0f}/{len(draws)}, {median:.2f} s",
            median,
        )
    return found


if __name__ == "__main__":
    if len(sys.argv) < 2:
        sys.exit(__doc__)
    warnings.simplefilter("ignore")
    peers = {
        "strong": [
            partial(strong, order=o, window=w)
            for o, w in [(4, 0), (8, 0), (4, 11), (4, 21), (4, 41)]
        ],
        "weak": [partial(weak, share=s, power=p) for s, p in product((0.05, 0.1, 0.2), (5, 8))],
    }
    rows = []
    for name in sys.argv[2:] or [*TRUTH, "lambda_omega"]:
        if name in TRUTH:
            clean, exact, seeds = (
                kinlearn.load(Path(sys.argv[1], f"{name}.mat")),
                {"u": TRUTH[name]},
                10,
            )
        else:
            named, exact = lambda_omega(128, 101, 5.0)
            clean, seeds = kinlearn.load(named), 5
        for noise in 0, 0.01, 0.1:
            draws = [clean.with_noise(noise, seed) for seed in range(seeds if noise else 3)]
            methods = {"kinlearn": ours}
            methods |= {peer: tuned(builders, draws[0], exact) for peer, builders in peers.items()}
            found = measured(methods, draws, exact)
            ratios = {
                f"time / {peer}": f"{found['kinlearn'][1] / found[peer][1]:.2g}" for peer in peers
            }
            rows.append(
                {
                    "data": name,
                    "noise": noise,
                    **{label: text for label, (text, _) in found.items()},
                    **ratios,
                }
            )
    print("Type-II error in percent, fits with exactly the true terms, median time of one fit")
    print(tabulate(rows, headers="keys", disable_numparse=True))
