"""Unknown functions, ordinary differential equations, many fields, and BGK near equilibrium. Needs the `bench` extra.

usage: benchmark_systems.py [functions] [ordinary] [many] [bgk]. The problems are random, from tests/systems.py and
tests/families.py. PySINDy's settings are tuned against the truth.
"""

import sys
import warnings
from collections.abc import Iterator
from functools import partial
from itertools import product
from pathlib import Path

import numpy as np
from tabulate import tabulate
from timing import best_time

import kinlearn
from kinlearn.equations.metrics import coefficient_errors

sys.path.append(str(Path(__file__).parents[1] / "tests"))
import systems
from families import bgk
from lottery import fitted, judged, spoiled

Row = dict[str, object]
Sides = dict[str, dict[str, float]]

FIRST_SEED = 100_000


def generators(count: int) -> Iterator[tuple[int, np.random.Generator]]:
    return ((seed, np.random.default_rng(seed)) for seed in range(FIRST_SEED, FIRST_SEED + count))


def functions() -> Iterator[Row]:
    for family, noise in product(systems.WITH_FUNCTIONS, (0, 0.01)):
        errors, covered, warned, count = [], [], 0, 20 if noise else 5
        for seed, random in generators(count):
            arrays, form, truth = family(random)
            result = kinlearn.fit(kinlearn.load(arrays).with_noise(noise, seed), form=form)
            ((name, function),) = truth.items()
            table = result.functions[name]
            errors.append(100 * systems.worst_on_middle_half(table, function))
            covered.append(np.abs(systems.gaps(table, function)[0]) < 1.96 * table["std_error"])
            warned += bool(result.warnings)
        yield {
            "form": form,
            "noise": noise,
            "warned": f"{warned}/{count}",
            "median error %": np.median(errors),
            "worst": max(errors),
            "95 % band covers": round(100 * np.mean(covered)),
        }


def type_2(found: Sides, truth: Sides) -> float:
    return float(np.mean([coefficient_errors(truth[f], found[f]).type_2 for f in truth]))


def by_pysindy(data: kinlearn.Dataset) -> Iterator[tuple[str, Sides]]:
    """The strong and the weak form, with each of many settings."""
    import pysindy as ps

    names, values = list(data.fields), np.column_stack(list(data.fields.values()))
    library = ps.PolynomialLibrary(3).fit(values)
    terms = [name.replace(" ", "*") for name in library.get_feature_names(names)]
    regressions = []
    for order, window in (2, 0), (8, 0), (4, 11), (4, 21), (4, 41):
        smoother = {"window_length": window, "polyorder": 4, "axis": 0}
        slopes = ps.SmoothedFiniteDifference(smoother_kws=smoother, order=order)
        slopes = slopes if window else ps.FiniteDifference(order)
        rates = slopes(values, data.t)
        regressions.append(("strong", library.transform(slopes.smoothed_x_), rates))
    for share, power in product((0.01, 0.02, 0.05, 0.1), (4, 8)):
        np.random.seed(0)  # noqa: NPY002  PySINDy draws its subdomains from the global generator
        weak = ps.WeakPDELibrary(
            ps.PolynomialLibrary(3),
            spatiotemporal_grid=data.t,
            K=500,
            H_xt=share * np.ptp(data.t),
            p=power,
        )
        regressions.append(
            ("weak", weak.fit_transform(values), weak.convert_u_dot_integral(values))
        )
    for (form, matrix, target), threshold in product(regressions, (0.01, 0.03, 0.1, 0.2, 0.4)):
        rows = ps.STLSQ(threshold, alpha=0).fit(np.asarray(matrix), np.asarray(target)).coef_
        yield (
            form,
            {
                name: {term: c for term, c in zip(terms, row, strict=True) if c}
                for name, row in zip(names, rows, strict=True)
            },
        )


def ordinary() -> Iterator[Row]:
    """PySINDy's best is the setting with the least mean error over the problems."""
    for family, noise in product((systems.lorenz, systems.van_der_pol), (0, 0.01)):
        ours, theirs, right, count = [], [], 0, 20 if noise else 3
        for seed, random in generators(count):
            arrays, truth = family(random)
            data = kinlearn.load(arrays).with_noise(noise, seed)
            result = kinlearn.fit(data)
            ours.append(type_2(result.equations, truth))
            right += judged(result, truth).right and not result.warnings
            forms, found = zip(*by_pysindy(data), strict=True)
            theirs.append([type_2(sides, truth) for sides in found])
        means = np.mean(theirs, axis=0)
        yield {
            "system": family.__name__,
            "noise": noise,
            "right, no warning": f"{right}/{count}",
            "Type-II %": np.mean(ours),
            **{
                f"PySINDy {form}": means[np.equal(forms, form)].min() for form in ("strong", "weak")
            },
        }


def many() -> Iterator[Row]:
    for noise in 0, 0.01:
        paper = kinlearn.simulate(integrator="exact", noise=noise).to_xarray()
        unit = best_time(lambda own=paper: kinlearn.fit(kinlearn.load(own)), 5)
        for count in 5, 10, 15:
            seconds, right = [], 0
            for seed, random in generators(3):
                arrays, truth = systems.chain(random, count)
                data, results = kinlearn.load(arrays).with_noise(noise, seed), []
                seconds.append(best_time(partial(_kept, results, data), 1))
                right += judged(results[0], truth).right and not results[0].warnings
            yield {
                "fields": count,
                "noise": noise,
                "right, no warning": f"{right}/3",
                "median time / paper's": round(np.median(seconds) / unit),
                "longest": round(max(seconds) / unit),
            }


def _kept(results: list[kinlearn.Result], data: kinlearn.Dataset) -> None:
    results.append(kinlearn.fit(data))


def near_equilibrium() -> Iterator[Row]:
    """Knudsen numbers from 0.01 to 0.3, at 0.1 % noise."""
    outcomes = []
    for _, random in generators(50):
        arrays, truth = bgk(random, "spectral", (3, 100), (48, 64, 80), (32, 44), (50, 100))
        arrays["f"] = spoiled(random, arrays["f"], "white", 0.001)
        outcomes.append(judged(fitted(arrays), truth))
    yield {
        "true terms": sum(bool(one.scores) for one in outcomes),
        "right, no warning": sum(one.right and not one.warnings for one in outcomes),
        "wrong in silence": sum(not (one.right or one.warnings) for one in outcomes),
        "of": len(outcomes),
    }


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    parts = {"functions": functions, "ordinary": ordinary, "many": many, "bgk": near_equilibrium}
    for name in sys.argv[1:] or parts:
        print(
            tabulate(parts[name](), headers="keys", tablefmt="github", floatfmt=".3g"),
            end="\n\n",
            flush=True,
        )
