"""kinlearn's default fit beside PySINDy, on the same arrays. Needs the `bench` extra.

PySINDy's smoothing, time derivative and threshold are tuned against the truth, untimed. Both are
then timed from arrays in memory to coefficients.
"""

import warnings
from collections.abc import Iterator
from functools import partial
from itertools import product
from typing import NamedTuple

import numpy as np
import pysindy as ps
from tabulate import tabulate
from timing import best_times

import kinlearn
from kinlearn.data.dataset import Dataset
from kinlearn.equations.metrics import Errors, coefficient_errors
from kinlearn.grids.grid import Array
from kinlearn.solvers.transport import Transport

SEEDS = 5
THRESHOLDS = (1e-3, 1e-2, 0.1, 1, 3, 10, 30, 100)


class Recipe(NamedTuple):
    """The order of the time derivative, and Savitzky-Golay (window, degree) in t and in x.

    `modes` keeps only that many Fourier modes. PySINDy has no such filter, but a user could add one.
    """

    order: int
    in_time: tuple[int, int] | None = None
    in_space: tuple[int, int] | None = None
    modes: int | None = None
    threshold: float = 1.0


def smoothed(u: Array, axis: int, window: tuple[int, int] | None) -> Array:
    """By the smoother of PySINDy's SmoothedFiniteDifference. x is periodic."""
    if window is None:
        return u
    smoother = ps.SmoothedFiniteDifference().smoother
    return smoother(u, *window, axis=axis, mode="wrap" if axis else "interp")


def transport_columns(data: Dataset, recipe: Recipe) -> tuple[list[str], Array, Array]:
    """The names and values of the g-equation's 18 terms, and ∂t g."""
    assert data.grid.v is not None and data.grid.w is not None
    v, w, count = data.grid.v[:, None], data.grid.w, len(data.grid.x)
    k = 1j * data.grid.wavenumbers[: recipe.modes]

    def derivatives(u: Array) -> list[Array]:
        u = smoothed(smoothed(u, 0, recipe.in_time), -1, recipe.in_space)
        modes = np.fft.rfft(u)[..., : len(k)]
        return [np.fft.irfft(modes * k**n, count) for n in range(5)]

    g, rho = derivatives(data.fields["g"]), derivatives(data.fields["rho"][:, None])
    slope = np.asarray(ps.FiniteDifference(recipe.order, axis=0)(g[0], data.dt))

    def columns() -> Iterator[tuple[str, Array]]:
        def name(power: int, rest: str) -> str:
            return ["", "v*", f"v^{power}*"][min(power, 2)] + rest

        for n, x in enumerate(["", "_x", "_xx", "_xxx", "_xxxx"]):
            yield name(n, f"g{x}"), v**n * g[n]
            yield name(n, f"rho{x}"), v**n * rho[n]
        for outer, inner in (0, 1), (0, 2), (0, 3), (1, 1), (2, 1), (1, 2):
            mean = (w * v[:, 0] ** inner @ g[outer + inner])[:, None]
            yield name(outer, f"<{name(inner, 'g_' + 'x' * (outer + inner))}>"), v**outer * mean
        yield "rho_xx", rho[2]
        yield "v*rho_xxx", v * rho[3]

    names, values = [], np.empty((18, *slope.shape))
    for row, (label, column) in zip(values, columns(), strict=True):
        names.append(label)
        row[:] = column
    return names, values.reshape(18, -1).T, slope.ravel()


def stlsq(names: list[str], matrix: Array, target: Array, threshold: float) -> dict[str, float]:
    found = ps.STLSQ(threshold=threshold, alpha=0).fit(matrix, target[:, None]).coef_[0]
    return {name: float(value) for name, value in zip(names, found, strict=True) if value}


def peer(data: Dataset, recipe: Recipe) -> dict[str, float]:
    return stlsq(*transport_columns(data, recipe), recipe.threshold)


def tuned(data: Dataset, exact: dict, recipes: list[Recipe]) -> Recipe:
    """The recipe and threshold with the lowest errors. A QR factor stands in for the rows."""
    scores = {}
    for recipe in recipes:
        names, matrix, target = transport_columns(data, recipe)
        factor = np.linalg.qr(np.column_stack([matrix, target]), mode="r")
        for threshold in THRESHOLDS:
            found = stlsq(names, factor[:, :-1], factor[:, -1], threshold)
            scores[recipe._replace(threshold=threshold)] = sum(coefficient_errors(exact, found))
    return min(scores, key=scores.__getitem__)


def ours(data: Dataset) -> dict:
    arrays = {"t": data.t, "x": data.grid.x, "v": data.grid.v, "w": data.grid.w, **data.fields}
    return kinlearn.fit(kinlearn.load(arrays)).equations["g"]


def transport(case: str, noise: float, recipes: list[Recipe]) -> dict[str, str]:
    problem = Transport(integrator="exact")
    clean, exact = problem.simulate(), problem.equation().named["g"]
    draws = [clean.with_noise(noise, seed) for seed in range(SEEDS if noise else 1)]
    recipe = tuned(draws[0], exact, recipes)
    print(f"PySINDy's best at noise {noise}: {recipe}", flush=True)
    methods = {"kinlearn": ours, "PySINDy": lambda data: peer(data, recipe)}
    errors = {
        n: Errors(*np.mean([coefficient_errors(exact, m(d)) for d in draws], 0))
        for n, m in methods.items()
    }
    seconds = best_times({name: partial(method, draws[0]) for name, method in methods.items()}, 10)
    return {
        "case": f"transport, {case}",
        **{n: f"{e.type_1:.2g} / {e.type_2:.2g} %, {seconds[n]:.2f} s" for n, e in errors.items()},
        "times as accurate": f"{min(np.divide(errors['PySINDy'], errors['kinlearn'])):.2g}",
        "time ratio": f"{seconds['kinlearn'] / seconds['PySINDy']:.2f}",
    }


if __name__ == "__main__":
    warnings.filterwarnings("ignore", module="pysindy|sklearn|scipy")
    times = [None, (7, 4), (11, 5), (15, 7)]
    spaces = [(61, 4), (101, 4), (101, 6), (151, 6), (151, 8), (201, 8)]
    rows = [
        transport("clean", 0.0, [Recipe(order) for order in (2, 4, 6, 8, 10)]),
        transport("1 % noise, smoothed in t", 0.01, [Recipe(4, t) for t in [*times, (31, 7)]]),
        transport(
            "1 % noise, smoothed in t and x",
            0.01,
            [Recipe(4, t, x) for t, x in product(times, spaces)],
        ),
        transport(
            "1 % noise, Fourier filter",
            0.01,
            [Recipe(4, t, None, m) for t, m in product(times, (8, 10, 12, 15))],
        ),
    ]
    print(tabulate(rows, headers="keys", disable_numparse=True))
