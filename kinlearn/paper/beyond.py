"""Sections for the experiments that go beyond the paper."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from kinlearn.paper.bounds import cramer_rao
from kinlearn.paper.plan import Experiment
from kinlearn.paper.sections import Section, pair
from kinlearn.results import figures
from kinlearn.results.run import Run
from kinlearn.settings import formula
from kinlearn.solvers.registry import configured_problem

_BOUND = "Cramér-Rao bound"


def default(experiment: Experiment) -> Section:
    rows = []
    for eps in experiment.values("eps"):
        row = {"ε": eps, "Scheme chosen": "failed"}
        if (run := experiment.run(eps=eps)) and run.truth and run.errors:
            exact = set(run.fit.equation.entries) == set(run.truth.entries)
            row["Scheme chosen"] = str(run.fit.scheme)
            row |= {f"{field}-equation": pair(errors) for field, errors in run.errors.items()}
            row["Terms"] = "exactly the true ones" if exact else "not the true ones"
            row["Warnings"] = ", ".join(warning.code for warning in run.fit.warnings) or "none"
        rows.append(row)
    return Section("", pd.DataFrame(rows).fillna(""))


def _against(
    experiment: Experiment, key: str, label: str, position: Callable[[Run], float]
) -> Section:
    """Each scheme's errors against one setting, as means over the seeds."""
    curves: figures.Curves = {}
    bound = []
    for value in experiment.values(key):
        for scheme in experiment.values("scheme"):
            if runs := experiment.runs({key: value, "scheme": scheme}):
                mean = np.mean([run.errors["g"] for run in runs if run.errors], axis=0)
                curves.setdefault(scheme, []).append((position(runs[0]), mean[0], mean[1]))
        for run in experiment.runs({key: value})[:1]:
            limit = cramer_rao(configured_problem(run.config), run.config["data"]["noise"])
            bound.append((position(run), *limit))
    return Section(
        "",
        figure=figures.errors_against({**curves, _BOUND: bound}, label, [_BOUND])
        if bound
        else None,
    )


def noise(experiment: Experiment) -> Section:
    return _against(
        experiment, "data.noise", "noise / signal", lambda run: run.config["data"]["noise"]
    )


def sampling(experiment: Experiment) -> Section:
    def stiffness(run: Run) -> float:
        dt, eps = run.config["simulation"]["dt"], run.config["eps"]
        return formula.number("simulation.dt", dt) / formula.number("eps", eps) ** 2

    return _against(experiment, "simulation.dt", "Δt / ε²", stiffness)
