"""APEBench's scenarios beside PySINDy, clean and at 1 % noise. Needs the `bench` extra.

usage: benchmark_apebench.py FOLDER [PATTERN], where apebench_records.py has written the FOLDER.
kinlearn is told nothing, but for the flows, which get a form with a stream function. PySINDy gets columns that are
built by FFT, with the true terms among them. Its form, smoothing and threshold are tuned against the truth on each record.
"""

import json
import os
import sys
import warnings
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from itertools import combinations_with_replacement, product
from multiprocessing import get_context
from pathlib import Path
from time import perf_counter

import numpy as np
import pandas as pd
import pysindy as ps
from scipy.signal import savgol_filter
from tabulate import tabulate

import kinlearn
from kinlearn.equations.algebra import Algebra
from kinlearn.equations.derived import with_derived
from kinlearn.equations.evaluation import Values
from kinlearn.equations.multiplication import Multiplication
from kinlearn.equations.parser import Vocabulary, parse_form
from kinlearn.equations.terms import Term
from kinlearn.grids.space import Space

Sides = dict[str, dict[str, float]]
Coefficients = dict[tuple[str, Term], float]

# A record obeys its equation if its solver's step is within this share of the change.
OBEYS = 0.005
# For each level of noise, the largest error of a coefficient that counts as right.
LIMITS = {0: 0.01, 0.01: 0.03}
STREAM = {"psi": "invlap(u)"}
FLOW = "a*(psi_x*u_y - psi_y*u_x) + nu*lap(u)"
FORMS = {"phy_decay_turb": FLOW, "phy_kolm_flow": f"{FLOW} + b*u + c*cos(4*y)"}
# Of a term's size, as a share of the change.
THRESHOLDS = np.logspace(-5, -0.25, 20)


def by_axis(sides: Sides, axes: tuple[str, ...]) -> Coefficients:
    """In the normal form, with each Laplacian written out."""
    algebra, found = Algebra(), {}
    names = with_derived(Vocabulary(list(sides), axes), STREAM, False, False)
    for field, side in sides.items():
        for name, value in side.items():
            tree = parse_form("term", name, names)[0]
            for term, factor in Multiplication("term", algebra, {})(tree).items():
                for part, weight in algebra.components(term).items():
                    found[field, part] = found.get((field, part), 0) + value * factor.real * weight
    return found


def largest_error(found: Coefficients, truth: Coefficients) -> float:
    """Infinite if the terms are others."""
    if found.keys() != truth.keys():
        return np.inf
    return max(abs(found[key] / value - 1) for key, value in truth.items())


def candidates(data: kinlearn.Dataset, truth: Coefficients) -> list[Term]:
    """Powers up to the third, derivatives up to the fourth, advection, squared slopes, and the true terms."""
    fields, axes = list(data.fields), data.grid.names

    def words(letters: list[str], longest: int) -> Iterator[tuple[str, ...]]:
        for count in range(1, longest + 1):
            yield from combinations_with_replacement(letters, count)

    names = ["1", *map("*".join, words(fields, 3))]
    names += [f"{f}_{''.join(word)}" for f, word in product(fields, words(list(axes), 4))]
    names += [f"{f}*{g}_{a}" for f, g, a in product(fields, fields, axes)]
    names += [f"({f}_{a})^2" for f, a in product(fields, axes)]
    usual = by_axis(dict.fromkeys(fields, dict.fromkeys(names, 1)), axes)
    return list(dict.fromkeys(term for _, term in [*usual, *truth]))


def columns(data: kinlearn.Dataset, fields: np.ndarray, terms: list[Term]) -> np.ndarray:
    """Both arrays have time, space, and then the field or the term."""
    space, shape = Space(data.grid), fields.shape[:-1]
    arrays = dict(zip(data.fields, np.moveaxis(fields, -1, 0), strict=True))
    arrays |= data.with_coordinates(data.grid.names).given
    flat = {n: np.broadcast_to(u, shape).reshape(shape[0], 1, -1) for n, u in arrays.items()}
    values = Values(space, {name: space.tensor(u.copy()) for name, u in flat.items()})
    whole = (np.broadcast_to(values(term), flat["u"].shape) for term in terms)
    found = np.stack([own.reshape(shape) for own in whole], axis=-1)
    slopes = [
        term.name.endswith(")^2") for term in terms
    ]  # the solver removes the mean of their squares
    return found - slopes * found.mean(axis=tuple(range(1, len(shape))), keepdims=True)


def filtered(fields: np.ndarray, share: float) -> np.ndarray:
    """With this share of the wavenumbers along each axis."""
    for axis in range(1, fields.ndim - 1):
        modes, count = np.fft.rfft(fields, axis=axis), fields.shape[axis]
        modes.swapaxes(0, axis)[int(share * count / 2) + 1 :] = 0
        fields = np.fft.irfft(modes, count, axis=axis)
    return fields


def regressions(data: kinlearn.Dataset, terms: list[Term]) -> Iterator[np.ndarray]:
    """The columns beside the time derivatives, of the strong and the weak form with each of their settings."""
    fields = np.stack(list(data.fields.values()), axis=-1)
    points = [*(axis.points for axis in data.grid.axes), data.t]
    mesh = np.stack(np.meshgrid(*points, indexing="ij"), axis=-1)
    for share in 1, 0.4, 0.2:
        u = filtered(fields, share)
        matrix = columns(data, u, terms)
        for order in 2, 8:
            yield np.concatenate([matrix, ps.FiniteDifference(order)(u, data.t)], axis=-1)
        smooth = savgol_filter(u, 11, 4, axis=0)
        rates = ps.FiniteDifference(4)(smooth, data.t)
        yield np.concatenate([columns(data, smooth, terms), rates], axis=-1)
        for width in 0.1, 0.2:
            np.random.seed(0)  # noqa: NPY002  PySINDy draws its subdomains from the global generator
            widths = width * np.array([np.ptp(own) for own in points])
            weak = ps.WeakPDELibrary(
                ps.IdentityLibrary(), spatiotemporal_grid=mesh, K=300, H_xt=widths, p=6
            )
            integrals = weak.fit_transform(np.moveaxis(matrix, 0, -2))
            rates = weak.convert_u_dot_integral(np.moveaxis(u, 0, -2))
            yield np.hstack([np.asarray(integrals), np.asarray(rates)])


def best_of_pysindy(data: kinlearn.Dataset, truth: Coefficients) -> float:
    terms, errors = candidates(data, truth), []
    for own in regressions(data, terms):
        rows = np.linalg.qr(np.asarray(own).reshape(-1, own.shape[-1]), mode="r")
        sizes = np.linalg.norm(rows, axis=0)
        matrix, target = np.split(rows / sizes, [len(terms)], axis=1)
        for threshold in THRESHOLDS:
            scaled = ps.STLSQ(threshold, alpha=0).fit(matrix, target).coef_
            values = scaled * sizes[len(terms) :, None] / sizes[: len(terms)]
            entries = zip(product(data.fields, terms), values.ravel(), strict=True)
            errors.append(largest_error({key: c for key, c in entries if c}, truth))
    return min(errors)


def stated(path: Path) -> dict:
    form = FORMS.get(path.stem.partition("_2d")[0])
    return {"form": form, "define": STREAM} if form else {}


def row(path: Path, noise: float) -> dict[str, object]:
    warnings.simplefilter("ignore")
    facts = json.loads(path.with_suffix(".json").read_text())
    data = kinlearn.load(path).with_noise(noise)
    truth = by_axis(facts["truth"], data.grid.names)
    start = perf_counter()
    result = kinlearn.fit(data, **stated(path))
    return {
        "record": path.stem,
        "noise": noise,
        "obeys": facts["misfit"] < OBEYS,
        "seconds": perf_counter() - start,
        "warnings": " ".join(sorted({warning.code for warning in result.warnings})),
        "error": largest_error(by_axis(result.equations, data.grid.names), truth),
        "PySINDy's error": best_of_pysindy(data, truth),
    }


def summary(table: pd.DataFrame) -> Iterator[dict[str, object]]:
    for (obeys, noise), own in table.groupby(["obeys", "noise"]):
        right, warned = own["error"] < LIMITS[noise], own["warnings"] != ""
        yield {
            "obeys": obeys,
            "noise": noise,
            "records": len(own),
            "right, no warning": sum(right & ~warned),
            "warned": sum(warned),
            "wrong, no warning": sum(~right & ~warned),
            "PySINDy right": sum(own["PySINDy's error"] < LIMITS[noise]),
        }


if __name__ == "__main__":
    if len(sys.argv) < 2:
        sys.exit(__doc__)
    os.environ["OMP_NUM_THREADS"] = "1"
    paths = sorted(Path(sys.argv[1]).glob(f"{sys.argv[2] if sys.argv[2:] else '*'}.npz"))
    with ProcessPoolExecutor(mp_context=get_context("spawn")) as pool:
        table = pd.DataFrame(pool.map(row, *zip(*product(paths, LIMITS), strict=True)))
    print(tabulate(table, headers="keys", showindex=False, floatfmt=".2g"), end="\n\n")
    print(tabulate(summary(table), headers="keys", tablefmt="github"))
