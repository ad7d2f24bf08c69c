"""Prediction for forces, friction and diffusion. Particles are followed, and counted in the data's bins."""

from dataclasses import replace
from functools import partial
from math import prod

import numpy as np

from kinlearn.data.dataset import Dataset
from kinlearn.data.particles.lists import Particles
from kinlearn.data.particles.pictures import ends_of, even_grid, lines_of, pictured
from kinlearn.data.particles.survey import survey
from kinlearn.diagnostics.outcome import Fit
from kinlearn.equations.arrangement import named_walls
from kinlearn.equations.conditions import SIDES, Boundary
from kinlearn.equations.generator import Swarm
from kinlearn.errors import require, require_choice
from kinlearn.grids.grid import Array, Grid
from kinlearn.solvers.inputs import Input, Inputs
from kinlearn.solvers.langevin import KINDS, Bounds, Langevin

# The particles that a prediction follows.
FOLLOWED = 100_000


def on_even_bins(data: Dataset) -> Dataset:
    """Particles with velocities as their density in phase space, where the histogram was made for transport."""
    if not (data.particles and data.sampling and data.sampling.velocities):
        return data
    speeds = survey(data.particles, None).ends[len(data.grid.axes) :]
    periodic = [axis.periodic for axis in data.grid.axes]
    return pictured(
        data.particles, even_grid(data.particles, np.vstack([ends_of(data.grid), speeds]), periodic)
    )


def _from_particles(
    particles: Particles, count: int, random: np.random.Generator
) -> dict[str, Array]:
    """Those of the first snapshot, each repeated equally often, or else a sample of them."""
    first = particles.at(np.arange(1))
    share = count / first.slots[0]
    parts = []
    for piece in first.pieces():
        size = piece.x.shape[1]
        chosen = (
            np.arange(size).repeat(round(share))
            if share >= 1
            else np.flatnonzero(random.random(size) < share)
        )
        columns = {"w": np.ones(size), **piece.columns}
        own = {
            role: columns[role][chosen].astype(float) for role in {*particles.roles, "w"} - {"id"}
        }
        parts.append(own | {"w": own["w"] / (round(share) if share >= 1 else share)})
    return {role: np.concatenate([part[role] for part in parts]) for role in parts[0]}


def _from_field(data: Dataset, count: int, random: np.random.Generator) -> dict[str, Array]:
    """Evenly within each bin of the first snapshot."""
    (field,), lines = data.fields.values(), lines_of(data.grid)
    values = np.nan_to_num(field[0]).ravel()
    even = all(
        len(line) > 1 and np.allclose(np.diff(line), line[1] - line[0], 1e-6, 0) for line in lines
    )
    require(
        even and len(values) == prod(map(len, lines)),
        "Particles start from a list, or from a field on even bins.",
    )
    require(
        values.any() and values.min() >= 0,
        "The start is a density of particles, so it must be above 0 somewhere, and nowhere below.",
    )
    bins = np.searchsorted(
        np.cumsum(values) / values.sum(), (np.arange(count) + random.random()) / count
    )
    places = np.unravel_index(bins.clip(max=len(values) - 1), list(map(len, lines)))
    names = [*(f"v{axis}" for axis in data.grid.names if data.grid.kinetic), *data.grid.names]
    found = {
        name: line[place] + (line[1] - line[0]) * random.uniform(-0.5, 0.5, count)
        for name, line, place in zip(names, lines, places, strict=True)
    }
    return found | {
        "w": np.full(count, values.sum() * prod(line[1] - line[0] for line in lines) / count)
    }


def _at_particles(values: Input, grid: Grid, swarm: Swarm) -> Array:
    from scipy.ndimage import map_coordinates

    places = [(swarm[axis.name] - axis.points[0]) / axis.spacing for axis in grid.axes]
    field = values(float(swarm["t"][0])).reshape(grid.shape)
    return np.asarray(map_coordinates(field, places, order=1, mode="nearest"))


def _bounds(fit: Fit, grid: Grid, boundary: Boundary | None) -> dict[str, Bounds]:
    assert fit.motion
    walls = named_walls(boundary or {})
    require(
        walls.keys() == (boundary or {}).keys(),
        "For particles, a wall is reflecting, open or periodic, as in boundary.left=open.",
    )
    kinds = dict(fit.motion.ends)
    if walls:
        for side, kind in walls.items():
            require_choice(f"boundary.{side}", kind, KINDS)
        require(
            walls.get("left") == walls.get("right"),
            "For particles, boundary.left and boundary.right are alike.",
        )
        kinds["x"] = KINDS[walls[SIDES["x"][0]]]
    return {
        axis: Bounds(start, end, kinds[axis])
        for axis, (start, end) in zip(grid.names, ends_of(grid).tolist(), strict=True)
    }


def followed(
    fit: Fit,
    data: Dataset,
    t: Array,
    inputs: Inputs,
    boundary: Boundary | None = None,
    count: int = FOLLOWED,
) -> Particles:
    """From the data's first snapshot."""
    assert fit.motion
    ((field, side),) = fit.equation.terms.items()
    require(
        list(fit.motion.ends) == list(data.grid.names)
        and data.grid.kinetic == (field == "f")
        and len(data.fields) == 1,
        f"The equation is for particles in {', '.join(fit.motion.ends)}, with{'out' * (field == 'u')} velocities, "
        "and the data is not.",
    )
    random = np.random.default_rng(0)
    start = (
        _from_particles(data.particles, count, random)
        if data.particles
        else _from_field(data, count, random)
    )
    given = {
        name: partial(_at_particles, own, data.grid)
        for name, own in inputs.items()
        if name in fit.given
    }
    terms = {term: float(c.real) for term, c in side.items()}
    solver = Langevin(terms, _bounds(fit, data.grid, boundary), given, random)
    return replace(solver.particles(t, solver.states(start, t)), units=data.units)


def predicted(
    fit: Fit, data: Dataset, t: Array, inputs: Inputs, boundary: Boundary | None
) -> Dataset:
    """The density in the data's bins. Particles that leave those are not shown."""
    particles = followed(fit, data, t, inputs, boundary)
    grid = replace(data.grid, axes=tuple(replace(axis, periodic=False) for axis in data.grid.axes))
    (values,) = pictured(replace(particles, given=()), grid).fields.values()
    start = (
        "the data's own particles" if data.particles else "particles drawn evenly within each bin"
    )
    note = (
        f"The density is that of {particles.slots[0]:,} particles, which were followed from {start}. "
        "Both it and any data have the noise of counts."
    )
    return Dataset(
        data.grid, t, dict.fromkeys(data.fields, values), (note,), units=data.units, bins=data.bins
    )
