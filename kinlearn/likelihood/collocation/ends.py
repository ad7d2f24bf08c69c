"""Ends of which nothing is stated: open, closed or held."""

from collections.abc import Iterator

import numpy as np

from kinlearn.equations.conditions import SIDES, axis_of, sides_of
from kinlearn.grids.grid import RADIUS, Array
from kinlearn.likelihood.collocation.meshes import record_of
from kinlearn.likelihood.collocation.objective import Collocated
from kinlearn.likelihood.experiment import Experiment
from kinlearn.likelihood.hypothesis import Hypothesis

# An end is tried as closed or held if the solution's slope or change there is below this share of that inside.
_NEARLY = 0.5


def ends_under(hypothesis: Hypothesis, observed: Experiment) -> dict[str, str]:
    """With the centre, where a radius is 0. That is closed by symmetry."""
    grid = observed.data.grid
    is_radius = grid.names == (RADIUS,) or hypothesis.geometry in ("cylinder", "sphere")
    centre = is_radius and grid.x[0] == 0
    return dict(hypothesis.ends) | ({"left": "closed"} if centre else {})


def collocated(hypothesis: Hypothesis, observed: Experiment) -> Collocated:
    return Collocated(observed, ends_under(hypothesis, observed), hypothesis.offsets)


def worth_a_try(
    hypothesis: Hypothesis, observed: Experiment, theta: Array
) -> Iterator[tuple[str, str]]:
    """Sides with the way in which they may end, for a hypothesis with open ends whose fit is θ."""
    record, grid = record_of(observed), observed.data.grid
    objective = collocated(hypothesis, observed)
    if not (solution := objective.solution(theta)):
        return
    stated = {one[:2] for one in objective.equations.conditions.values()}
    u = solution.state[:, : len(record.rows)].reshape(len(solution.state), -1, *grid.shape)
    for side in sides_of(grid):
        if side in ends_under(hypothesis, observed) or all(
            (side, name) in stated for name in observed.fields
        ):
            continue
        axis = axis_of(side, grid)
        position = 2 + grid.names.index(axis)
        slope = np.gradient(u, axis=position, edge_order=2)
        # An open end follows the noise, and a sum over time removes that.
        measures = {"closed": slope.cumsum(axis=0), "held": u - u.mean(axis=0)}
        for end, values in measures.items():
            at_wall = values.take(-SIDES[axis].index(side), position)
            if np.square(at_wall).mean() < _NEARLY**2 * np.square(values).mean():
                yield side, end
