"""What the seeds of one row found, as one value for each quantity.

A value is the mean over the runs. Its standard error is that of one run: seeds that share their data share its noise.
"""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from kinlearn.diagnostics.outcome import Measurement
from kinlearn.equations.equation import Coefficient, Equation
from kinlearn.grids.grid import Array
from kinlearn.results.run import Run


class Pooled(NamedTuple):
    equation: Equation
    std_errors: Equation | None


def _pooled(estimates: Sequence[Measurement]) -> Measurement:
    values = [value for value, _ in estimates if value is not None]
    errors = [error for _, error in estimates if error is not None]

    def mean(numbers: Sequence[Coefficient]) -> Coefficient:
        return sum(numbers) / len(numbers)

    return Measurement(
        mean(values) if values else None, mean([e**2 for e in errors]) ** 0.5 if errors else None
    )


def as_numbers(estimate: Measurement) -> tuple[complex, float]:
    """The value and its error, as their means if they depend on x, and NaN for what is not known."""
    value, error = (np.nan if part is None else np.asarray(part).mean().item() for part in estimate)
    return value, error


def _by_name(runs: Sequence[Mapping[str, Measurement]]) -> dict[str, Measurement]:
    names = dict.fromkeys(name for run in runs for name in run)
    return {name: _pooled([run[name] for run in runs if name in run]) for name in names}


def parameters(runs: Sequence[Run]) -> dict[str, Measurement]:
    return _by_name([run.fit.parameters for run in runs])


def physics(runs: Sequence[Run]) -> dict[str, Measurement]:
    fits = (run.fit for run in runs)
    return _by_name(
        [
            {n: Measurement(c, fit.physics_errors.get(n)) for n, c in fit.physics.items()}
            for fit in fits
        ]
    )


def agreeing(runs: Sequence[Run]) -> list[Run]:
    """The runs with the commonest set of terms. The mean of other sets would be an equation that no run found."""
    groups = defaultdict(list)
    for run in runs:
        equation = run.fit.equation
        groups[frozenset(equation.entries), equation.second].append(run)
    return max(groups.values(), key=len, default=[])


def _mean(equations: Sequence[Pooled]) -> Pooled:
    """In the terms of the first."""

    def estimate(one: Pooled, field: str, name: str) -> Measurement:
        error = one.std_errors.named[field].get(name) if one.std_errors else None
        return Measurement(one.equation.named[field].get(name), error)

    first = equations[0].equation
    found = {
        field: {
            term: _pooled([estimate(one, field, term.name) for one in equations]) for term in side
        }
        for field, side in first.terms.items()
    }
    values, errors = (
        {
            f: {t: c for t, pair in side.items() if (c := pair[part]) is not None}
            for f, side in found.items()
        }
        for part in (0, 1)
    )
    return Pooled(Equation(values, first.x, first.second), Equation(errors, first.x))


def equation(runs: Sequence[Run]) -> Pooled | None:
    found = [Pooled(run.fit.equation, run.fit.std_errors) for run in agreeing(runs)]
    return _mean(found) if found else None


def macroscopic(runs: Sequence[Run]) -> Pooled | None:
    limits = (run.fit.macroscopic for run in agreeing(runs))
    found = [Pooled(limit.equation, limit.std_errors) for limit in limits if limit]
    return _mean(found) if found else None


def errors(runs: Sequence[Run]) -> dict[str, Array]:
    """For each field, the Type-I and Type-II error of each run that has a truth, in the shape (runs, 2)."""
    fields = dict.fromkeys(field for run in runs for field in run.errors or ())
    return {f: np.array([e[f] for run in runs if f in (e := run.errors or {})]) for f in fields}
