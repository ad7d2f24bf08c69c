"""The set-up of an experiment's solver, and its start: a first guess, and the directions in which that is fitted."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag

from kinlearn.data.observation.resampling import Resampling
from kinlearn.grids.grid import Array, Grid
from kinlearn.grids.space import Space
from kinlearn.likelihood.experiment import Experiment
from kinlearn.likelihood.output_error.plan import Plan, free_rows, observed_rows
from kinlearn.solvers.boundaries import EDGE_POINTS, OpenEnds, held_points
from kinlearn.solvers.inputs import sampled
from kinlearn.solvers.sensitivities import Setup

_MOST_DEGREES = 8
# Values follow a curve if they miss it by less than this many times their noise, or this share of their size.
_NOISE_MARGIN, _ACCURACY = 2, 1e-4


class Start(NamedTuple):
    """`guesses` has a start for each stretch of the record, and `directions` is (unknowns, start). Along each, the start
    is expected to differ from its guess by less than 1. `blind` marks those along which the data gives no guess."""

    guesses: Array
    directions: Array
    blind: Array


def _open_ends(observed: Experiment, grid: Grid, values: Array, sizes: Array) -> OpenEnds:
    """The outermost points follow polynomials in time. Where they change too fast for that and the very last is
    steady, the end is a wall. `values` has the shape (t, rows, points)."""
    data, t = observed.data, observed.data.t
    ends = OpenEnds(
        held_points(grid, EDGE_POINTS),
        min(len(t) - 1, _MOST_DEGREES),
        float(t[0]),
        float(np.ptp(t)),
    )
    wall = ends._replace(held=held_points(grid, 1), degrees=1)

    def follow(ends: OpenEnds) -> bool:
        held = (values[..., ends.held] / sizes[:, None]).reshape(len(t), -1)
        missed = np.linalg.norm(ends.fitted(t, held)[1]) / max(held.size, 1) ** 0.5
        return bool(missed <= _NOISE_MARGIN * data.relative_noise + _ACCURACY)

    return wall if not follow(ends) and follow(wall) else ends


def setup_and_start(observed: Experiment, plan: Plan) -> tuple[Setup, Start]:
    data, layout, grid = observed.data, observed.layout, plan.grid
    coarsened = Resampling.between(grid, data.grid).inverse

    def on_grid(u: Array) -> Array:
        return coarsened(u.reshape(len(u), -1, *data.grid.shape)).reshape(len(u), -1, grid.size)

    fields = observed.smoothed(observed.fields) if plan.restarts else observed.fields
    values = np.hstack([on_grid(u.cpu().numpy()) for u in fields.values()])
    largest = max(data.spread.values()) or 1.0
    sizes = np.repeat(
        [data.spread[name] or largest for name in layout.rows], list(layout.rows.values())
    )
    stencil = "spectral" if grid.periodic else "upwind5"
    space = Space(
        grid,
        observed.space.stencils[0] if observed.space.stated else stencil,
        observed.space.device,
    )
    space.dense = True
    inputs = {name: sampled(data.t, on_grid(u), grid) for name, u in data.given.items()}
    ends = None if grid.periodic else _open_ends(observed, grid, values, sizes)
    setup = Setup(space, layout, inputs, ends, sizes.tolist(), observed_rows(observed))
    if plan.restarts:
        return setup, Start(
            values[:-1].reshape(len(values) - 1, -1),
            np.zeros((0, values[0].size)),
            np.zeros(0, bool),
        )
    shapes = [
        np.eye(rows) if free == rows else np.ones((free, rows))
        for rows, free in zip(layout.rows.values(), free_rows(observed).values(), strict=True)
    ]
    guess = values[0].ravel()
    directions = np.kron(block_diag(*shapes) * sizes, np.eye(grid.size))
    if ends:
        weights = ends.fitted(data.t, values[..., ends.held].reshape(len(values), -1))[0]
        guess = np.append(guess, weights)
        # The rate of a polynomial of degree n is up to n² times its size.
        units = np.outer(np.repeat(sizes, ends.held.sum()), np.arange(1, ends.degrees + 1) ** 2)
        directions = block_diag(directions, np.diag(units.ravel()))
    _, _, hidden, starts = data.measured
    unknown = [
        name in hidden and name not in starts
        for name, free in free_rows(observed).items()
        for _ in range(free)
    ]
    blind = np.repeat(np.array(unknown, dtype=bool), grid.size)
    return setup, Start(guess[None], directions, np.pad(blind, (0, len(directions) - len(blind))))
