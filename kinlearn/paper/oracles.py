"""The paper's recipes for the baselines that use the true equation, kept apart from the methods."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from kinlearn.baselines import lasso, regression
from kinlearn.baselines.contract import as_equation, check_data
from kinlearn.baselines.mshdl import MSHDL
from kinlearn.data.dataset import Dataset
from kinlearn.equations.equation import Equation
from kinlearn.equations.metrics import coefficient_errors
from kinlearn.grids.grid import Array
from kinlearn.grids.space import Space
from kinlearn.settings import formula
from kinlearn.solvers.periodic import solve
from kinlearn.solvers.transport import Transport

# Each start costs a solve for each scale, and neighbouring snapshots say nearly the same.
_STARTS = 12


def best_alpha(method: lasso.Lasso, problem: Transport, datasets: Sequence[Dataset]) -> Equation:
    """Lasso at the α of the sweep with the least Type-I error, for each equation."""
    check_data(method.name, datasets, regression.FEWEST_SNAPSHOTS)
    terms, truth = regression.dictionary(datasets), problem.equation().named
    best = {}
    for field, blocks in regression.differenced(datasets, terms).items():
        scaled, units = regression.normalised(blocks)
        sweep = lasso.path(*regression.merged(scaled), lasso.ALPHAS) * units
        names = [term.name for term in terms[field]]
        errors = [
            coefficient_errors(truth[field], dict(zip(names, row, strict=True))).type_1
            for row in sweep
        ]
        best[field] = sweep[np.argmin(errors)]
    return as_equation(method.name, terms, best)


def split_by_scale(problem: Transport) -> list[Equation]:
    """The true equation's parts of order 1/ε², 1/ε and 1, which add up to it."""
    whole = problem.equation()
    stiff = replace(problem, sigma_a=0.0).equation().terms["g"]
    absorbing = replace(problem, sigma_s=0.0).equation().terms["g"]
    medium = {term: c for term, c in stiff.items() if "g" in term.fields and term.order}
    fast = {term: c for term, c in stiff.items() if term not in medium}
    slow = {term: c for term, c in absorbing.items() if not term.order}
    return [
        Equation({"g": fast, "rho": {}}, whole.x),
        Equation({"g": medium, "rho": {}}, whole.x),
        Equation({"g": slow, "rho": whole.terms["rho"]}, whole.x),
    ]


def perfect_split(method: MSHDL, problem: Transport, datasets: Sequence[Dataset]) -> Equation:
    """MS-HDL on snapshots advanced over Δt / εʲ by scale j's true terms alone."""
    check_data(method.name, datasets, 3)
    terms, eps = regression.dictionary(datasets), formula.number("eps", problem.eps)
    total = {field: np.zeros(len(side)) for field, side in terms.items()}
    for j, part in enumerate(split_by_scale(problem)):
        blocks: dict[str, list[Array]] = {field: [] for field, side in part.terms.items() if side}
        for data in datasets:
            space, dt = Space(data.grid), data.dt / eps**j
            for n in np.unique(np.linspace(0, len(data.t) - 1, _STARTS).astype(int)):
                start = regression.snapshot(data, n)
                pair = solve(part, data.grid, start, np.array([0, dt])).fields
                matrices = regression.columns(space, terms, start)
                for field, rows in blocks.items():
                    slope = (pair[field][1] - pair[field][0]) / dt
                    rows.append(regression.triangle(matrices[field], slope))
        for field, rows in blocks.items():
            total[field] += regression.least_squares(rows)
    return as_equation(method.name, terms, total)


ORACLES: dict[str, Callable[[Any, Transport, Sequence[Dataset]], Equation]] = {
    "lasso": best_alpha,
    "mshdl": perfect_split,
}
