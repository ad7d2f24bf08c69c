"""From an estimate between readings to the set-up that a user sees: the ends, the offsets and the fitted curves."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from kinlearn.data.dataset import Dataset
from kinlearn.diagnostics.outcome import Comparison, Fit, NoiseSummary, Offset, Setup
from kinlearn.equations.conditions import SIDES, axis_of, sides_of
from kinlearn.likelihood.collocation.ends import collocated, ends_under
from kinlearn.likelihood.collocation.meshes import Record
from kinlearn.likelihood.collocation.objective import Collocated, Solution
from kinlearn.selection.estimate import Estimate

_LINE, _MOST_LISTED = 101, 9
_ENDS = {
    "stated": "is as stated",
    "centre": "is the centre",
    "closed": "is closed",
    "held": "is held at one value",
    "open": "follows the data",
}


def _ends(estimate: Estimate) -> dict[str, str]:
    problem = estimate.problem
    chosen = dict.fromkeys(ends_under(problem.hypothesis, problem.observed[0]), "centre")
    chosen |= {key.partition(".")[0]: "stated" for key in problem.settings.walls}
    chosen |= dict(problem.hypothesis.ends)
    return {side: chosen.get(side, "open") for side in sides_of(problem.datasets[0].grid)}


def _walls(estimate: Estimate, state: Dataset) -> dict[str, dict[str, float | str]]:
    """The conditions that were stated or chosen, as `boundary` takes them."""
    grid, stated = state.grid, estimate.problem.settings.boundary or {}
    found = {
        side: {k: text for k, text in own.items() if text is not None}
        for side, own in stated.items()
        if isinstance(own, dict)
    }
    for side, end in ends_under(estimate.hypothesis, estimate.problem.observed[0]).items():
        axis, own = axis_of(side, grid), found.setdefault(side, {})
        for field, u in state.fields.items():
            if any(key == field or key.startswith(f"{field}_") for key in own):
                continue
            if end == "closed":
                own[f"{field}_{axis}"] = 0.0
            elif u.ndim == 2 and not np.iscomplexobj(u):
                own[field] = float(u[-1, -SIDES[axis].index(side)])
    return {side: own for side, own in found.items() if own}


def _offsets(objective: Collocated, solution: Solution) -> tuple[Offset, ...]:
    record = objective.record
    return tuple(
        Offset(record.rows[int(row)], position, float(value))
        for (row, *position), value in zip(
            record.readings.sensors[0].tolist(), objective.offsets(solution), strict=False
        )
    )


def _listed(offsets: tuple[Offset, ...]) -> str:
    if len(offsets) > _MOST_LISTED:
        return (
            f"up to {max(abs(one.value) for one in offsets):.2g} in size; see setup in result.json"
        )
    places = (", ".join(f"{x:.4g}" for x in one.position) for one in offsets)
    return ", ".join(f"{one.value:+.2g} at {x}" for one, x in zip(offsets, places, strict=True))


def _notes(fit: Fit, setup: Setup, estimate: Estimate, record: Record) -> Iterator[str]:
    if estimate.geometries:
        yield f"Of a slab, a cylinder and a sphere, a {estimate.hypothesis.geometry} fits best. geometry states another."
    elif fit.equation.geometry != "slab":
        yield f"∇² is that of a {fit.equation.geometry}."
    own = estimate.problem.datasets[0].grid.axes[0]
    if not record.data.domain and record.data.grid.x[0] != own.points[0]:
        yield (
            f"The points were taken for the centres of cells, so the walls are at {own.name} = 0 and {own.points[-1]:g}. "
            "data.domain states others."
        )
    if set(setup.ends.values()) == {"open"}:
        yield "Nothing is assumed at the ends: they follow the data."
    elif setup.ends:
        sentence = ", and ".join(f"the {side} end {_ENDS[end]}" for side, end in setup.ends.items())
        yield f"{sentence[0].upper()}{sentence[1:]}."
    if setup.offsets:
        yield (
            f"The sensors have offsets, which were fitted: {_listed(setup.offsets)}. Any part of those that is itself "
            "a steady solution cannot be told from one."
        )


def _first_and_last(solution: Dataset, data: Dataset) -> Dataset:
    """Where a prediction can start. That is on the data's points, if they are an even grid from wall to wall. The mesh only
    has to follow this one solution, so on a line, other starts get more points."""
    state = solution.at(np.array([0, -1]))
    if data.holes.any():
        return state
    counts = data.grid.shape
    if data.is_sparse or not data.reaches_walls:
        counts = state.grid.shape if data.grid.axes[1:] else (max(_LINE, state.grid.size),)
    return state.interpolated(state.even_grid(counts))


def _noise(fit: Fit, estimate: Estimate, record: Record) -> dict[str, NoiseSummary]:
    """As the residual shows it, which is nearer than the spline that the fit began with."""
    blocks = estimate.refined.fit.model.objective.blocks[: len(fit.noise)]
    models, found = estimate.problem.datasets[0].repaired.models, {}
    for name, block in zip(fit.noise, blocks, strict=True):
        level = block.noise**0.5 / record.weights[record.rows.index(block.field)]
        found[name] = NoiseSummary(float(level), models[block.field].description(masked=True))
    return found


def with_setup(fit: Fit, estimate: Estimate) -> Fit:
    """That of the first experiment."""
    objective = collocated(estimate.hypothesis, estimate.problem.observed[0])
    if not (solution := objective.solution(estimate.refined.theta)):
        return fit
    record, state = (
        objective.record,
        _first_and_last(objective.as_dataset(solution), objective.record.data),
    )
    compared = Comparison(*objective.compared(solution))
    setup = Setup(
        _ends(estimate), _walls(estimate, state), _offsets(objective, solution), state, compared
    )
    notes = (*fit.notes, *_notes(fit, setup, estimate, record))
    return replace(fit, setup=setup, notes=notes, noise=_noise(fit, estimate, record))
