"""On which grid an experiment's equation is solved, and whether its start can be fitted at a bearable cost."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from kinlearn.grids.grid import Axis, Grid, Indices
from kinlearn.likelihood.equation_error.windows import count_for
from kinlearn.likelihood.experiment import Experiment

# A free start costs a column for each of its values, so the grid is coarsened to this many. Where the data has more
# detail, the second limit holds.
_FEW_UNKNOWNS, _MOST_UNKNOWNS = 260, 600
# A coarse axis has this many points, and about this many for each wave of the data.
_FEWEST_POINTS, _MOST_POINTS, _POINTS_PER_WAVE = 24, 128, 3.5
# A first snapshot with less noise than this is as exact as the solver, so it is taken as it is.
_EXACT = 1e-7
# The derivatives of a whole solution have at most this many values, which is 320 MB.
_MOST_DERIVATIVES = 4e7
# A record that is solved from snapshot to snapshot has at most this many values, which takes about a minute.
_MOST_RESTARTED = 60_000


class Plan(NamedTuple):
    """With `restarts`, the solution starts afresh from each snapshot. Otherwise there is one start, which is fitted."""

    grid: Grid
    restarts: bool = False


def free_rows(observed: Experiment) -> dict[str, int]:
    """For each field, how many values of the start are unknown at each point."""
    data, _, hidden, starts = observed.data.measured
    exact = data.relative_noise < _EXACT and not any(
        len(noise.unseen) for noise in data.models.values()
    )
    counts = {"known": 0, "isotropic": 1}
    usual = {
        name: 0 if exact and name not in hidden else rows
        for name, rows in observed.layout.rows.items()
    }
    return usual | {name: counts[kind] for name, kind in starts.items()}


def observed_rows(observed: Experiment) -> Indices:
    """The rows of the fields that the data has any view of."""
    seen = {channel.field for channel in observed.data.measured.channels.values()}
    layout = observed.layout
    return np.flatnonzero([name in seen for name, rows in layout.rows.items() for _ in range(rows)])


def _coarse_axis(observed: Experiment, index: int, most: int) -> Axis | None:
    """One that is just fine enough for the data, if that takes at most `most` points."""
    grid = observed.data.grid
    axis = grid.axes[index]
    half_waves = count_for(observed, index - len(grid.axes), _MOST_POINTS)
    needed = _POINTS_PER_WAVE * half_waves * (0.5 if axis.periodic else 1)
    wanted = max(2 * _FEWEST_POINTS, round(needed)) if observed.data.noisy else _MOST_POINTS
    if observed.space.stated or (observed.dictionary.varying and not index):
        return axis if len(axis) <= most else None
    count = min(len(axis), wanted, most)
    if count == len(axis):
        return axis
    if count < max(_FEWEST_POINTS, needed / 2):
        return None
    points = axis.points[0] + np.linspace(0, axis.length, count, endpoint=not axis.periodic)
    return Axis(axis.name, points, axis.periodic)


def _coarse_grid(observed: Experiment, rows: int) -> Grid | None:
    grid = observed.data.grid
    unknowns = _MOST_UNKNOWNS if observed.data.indirect and grid.periodic else _FEW_UNKNOWNS
    most = min(_MOST_POINTS, int((unknowns / rows) ** (1 / max(len(grid.axes), 1))))
    axes = [_coarse_axis(observed, index, most) for index in range(len(grid.axes))]
    if any(axis is None for axis in axes):
        return None
    coarse = replace(grid, axes=tuple(axis for axis in axes if axis is not None))
    terms = (term for _, term in observed.dictionary.entries)
    needs_own_grid = any(op.action and not op.symbolic for term in terms for op in term.operators)
    return None if needs_own_grid and coarse.shape != grid.shape else coarse


def plan_for(observed: Experiment) -> Plan | None:
    """None if output error on a grid would take too long."""
    data, rows = observed.data, observed.layout.size
    if observed.dictionary.second:
        return None
    # With open ends, the step is one dense matrix, which has a row for every value.
    free = (
        max(sum(free_rows(observed).values()), 1) if data.grid.periodic and data.indirect else rows
    )
    grid = _coarse_grid(observed, free) or data.grid
    unknowns = sum(free_rows(observed).values()) * grid.size
    derivatives = (
        (unknowns + observed.dictionary.size)
        * len(data.t)
        * len(observed_rows(observed))
        * grid.size
    )
    affordable = (
        free * grid.size <= _MOST_UNKNOWNS if grid.periodic else rows * grid.size <= _FEW_UNKNOWNS
    )
    if affordable and derivatives <= _MOST_DERIVATIVES:
        return Plan(grid)
    complete = not data.indirect and not any(m.wide_gaps for m in data.models.values())
    if data.grid.periodic and complete and len(data.t) * rows * data.grid.size <= _MOST_RESTARTED:
        return Plan(data.grid, restarts=True)
    return None
