"""The hidden g, and the fields at any times, from the start that fits a record."""

from dataclasses import replace

import numpy as np

from kinlearn.data.dataset import Dataset
from kinlearn.equations.moments import Rates
from kinlearn.errors import require
from kinlearn.grids.grid import Array, Grid
from kinlearn.likelihood.hidden.experiment import DensityExperiment
from kinlearn.likelihood.hidden.objective import HiddenTrajectory, Hypothesis
from kinlearn.selection.hidden.comparison import Comparison
from kinlearn.selection.hidden.search import possible_starts
from kinlearn.settings.limits import max_values
from kinlearn.solvers.moments import Closure

# g is given with at most this many moments, in one, two and three dimensions.
_MOST_MOMENTS = (32, 16, 6)


def velocities_for(closure: Closure, grid: Grid) -> tuple[Closure, Grid]:
    """The moments that g is given with, and the grid that has their velocities."""
    most = _MOST_MOMENTS[len(grid.axes) - 1 if closure.circle or not grid.axes[1:] else 2]
    closure = closure._replace(moments=min(closure.moments, most))
    return closure, closure.on(grid)


def solution(objective: HiddenTrajectory, theta: Array, t: Array, averaged: bool) -> Dataset:
    """g, ρ and any further moments. With `averaged`, they are averages over the data's bins."""
    if objective.experiment.folded:
        objective = HiddenTrajectory(
            objective.experiment.with_all_detail(), objective.hypothesis, objective.scales
        )
    experiment, data = objective.experiment, objective.experiment.data
    closure, grid = velocities_for(objective.hypothesis.closure, data.grid)
    v = np.array(list(grid.velocities.values()))
    require(
        len(t) * v.shape[1] * grid.size <= max_values(), f"Over {max_values():,} values asked for."
    )
    widths = np.interp(t, data.t, experiment.widths) * averaged
    times, amplitudes = t - widths / 2 - experiment.origin, objective.amplitudes(theta) @ [1, 1j]
    responses, added = objective.fields(theta, times, widths)
    waves = np.einsum("fkts,ks,f->ftk", responses, amplitudes, list(experiment.lags.values()))
    seen = experiment.detector.summed(waves, averaged) + added[..., None]
    fields = {
        name: u.reshape(-1, *grid.shape) for name, u in zip(experiment.moments, seen, strict=True)
    }
    moments = np.einsum(
        "ktns,ks->tkn", objective.moments(theta, times, widths, closure.moments)[0], amplitudes
    )
    shapes = closure.polynomials(objective.directions @ v) * (-1j) ** np.arange(closure.moments)
    speed = objective.rates(theta).speed
    g = [
        experiment.detector.summed(
            speed * np.einsum("kn,kvn->vk", y[:, 1:], shapes[..., 1:]), averaged
        )
        for y in moments
    ]
    return Dataset(
        grid, t, {"g": np.reshape(g, (len(t), -1, *grid.shape)), **fields}, units=data.units
    )


def predicted(closure: Closure, rates: Rates, data: Dataset, t: Array) -> Dataset:
    """From the start that the evidence favours for this record, with the equation held fixed."""
    comparison = Comparison([DensityExperiment(data)], (), "auto", lambda loss: None)
    comparison = comparison.widened(closure, rates) or comparison
    theta, best = comparison.scales.theta(rates), None
    for start in possible_starts(comparison, closure.moments):
        found = comparison.add(next(comparison.evaluated(Hypothesis(closure, start), [theta])))
        best = comparison.best
        if comparison.is_exact(best) or (
            start.moments > 1 and found is not best and not comparison.misfit(best)
        ):
            break
    assert best
    (objective,) = comparison.parts(best.hypothesis)
    note = f"g is hidden, so the start was fitted to all of the data's snapshots. {best.hypothesis.start.description}"
    return replace(solution(objective, best.theta, t, averaged=True), notes=(note,))
