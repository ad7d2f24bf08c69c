"""Transport through a medium by Monte Carlo, with each history's own scores. Flights and track lengths are exact, and
there is no variance reduction."""

from collections.abc import Sequence
from dataclasses import dataclass, fields

import numpy as np
from numpy.polynomial import legendre
from scipy import sparse

from kinlearn.data.observation.bins import Bins
from kinlearn.equations.arrangement import Arrangement
from kinlearn.equations.medium import Medium
from kinlearn.grids.elements import Elements, Spans, distinct, subdivided
from kinlearn.grids.grid import Array, gauss_velocities
from kinlearn.solvers.media import meshes

# Births are drawn on the cells of a coarse solver, each cut into this many.
_COARSE, _PARTS = meshes.Resolution(8, 0, 0), 4
# The values that the cosine of a deflection is drawn from, and those that the cosine of a start is.
_DEFLECTIONS, _COSINES = 512, 32


@dataclass
class _Particles:
    """`place` and `direction` have three rows. The axis is the first of a slab, and the radius lies in the first two of a
    cylinder."""

    history: Array
    group: Array
    place: Array
    direction: Array
    time: Array
    cell: Array
    step: Array

    def where(self, kept: Array) -> "_Particles":
        return _Particles(*(getattr(self, one.name)[..., kept] for one in fields(self)))


def _turned(direction: Array, cosine: Array, random: np.random.Generator) -> Array:
    across = random.normal(size=direction.shape)
    across -= (across * direction).sum(axis=0) * direction
    across *= np.sqrt(1 - cosine**2) / np.linalg.norm(across, axis=0)
    return np.asarray(cosine * direction + across)


def _births(
    medium: Medium, setup: Arrangement, bins: Bins, count: int, random: np.random.Generator
) -> tuple[Array, float]:
    """The group, place, cosine and time of each, and the number of particles that they stand for."""
    space = subdivided(meshes.cells(medium, setup, bins, _COARSE).edges, _PARTS)
    volumes = Elements(space, 0, setup.power).weights.sum(axis=1)
    times = subdivided(meshes.steps(setup, bins.t, _COARSE).edges, _PARTS)
    x, instant = Spans(space[:-1], space[1:]), np.full(2, setup.origin)
    weights, boxes = [], []
    for one in (*setup.starts, *setup.sources):
        t = times if one in setup.sources else instant
        v = np.linspace(-1, 1, 2 if one.is_isotropic else _COSINES + 1)
        rate = one(x.centres[:, None, None], (v[:-1] + v[1:]) / 2, (t[:-1, None] + t[1:, None]) / 2)
        durations = np.diff(t) if one in setup.sources else np.ones(1)
        weights.append(
            np.maximum(rate, 0) * np.einsum("x,t,v->xtv", volumes, durations, np.diff(v) / 2)
        )
        boxes.append((one.group, t, v))
    totals = np.array([own.sum() for own in weights])
    if not totals.sum() > 0:
        return np.zeros((4, 0)), 0.0
    found = []
    for own, (group, t, v), n in zip(
        weights, boxes, random.multinomial(count, totals / totals.sum()), strict=True
    ):
        chosen = np.searchsorted(
            np.cumsum(own), own.sum() * (1 - 1e-12) * random.random(n), "right"
        )
        i, j, k = np.unravel_index(chosen, own.shape)
        rising = setup.power + 1
        shell = random.uniform(space[i] ** rising, space[i + 1] ** rising)
        place = shell ** (1 / rising) if setup.power else shell
        found.append(
            [
                np.full(n, group),
                place,
                random.uniform(v[k], v[k + 1]),
                random.uniform(t[j], t[j + 1]),
            ]
        )
    return np.hstack(found), float(totals.sum())


def _to_edge(particles: _Particles, edges: Array, power: int) -> tuple[Array, Array]:
    """The distance to the edge of each particle's cell, and whether that is the right or outer one."""
    lower, upper = edges[particles.cell], edges[particles.cell + 1]
    place, direction = particles.place[: power + 1], particles.direction[: power + 1]
    if not power:
        outward = direction[0] > 0
        return (np.where(outward, upper, lower) - place[0]) / direction[0], outward
    across = np.square(direction).sum(axis=0)
    nearest = -(place * direction).sum(axis=0) / across
    miss = np.square(place).sum(axis=0) - across * nearest**2
    outward = (nearest <= 0) | (miss >= lower**2)
    chord = np.sqrt(np.maximum(np.where(outward, upper, lower) ** 2 - miss, 0) / across)
    return nearest + np.where(outward, chord, -chord), outward


def _normal(particles: _Particles, power: int) -> Array:
    """The unit vector along the axis."""
    normal = np.zeros_like(particles.place)
    normal[: power + 1] = particles.place[: power + 1] if power else 1
    return np.asarray(normal / np.linalg.norm(normal, axis=0))


def _deflections(medium: Medium) -> Array:
    """Equally likely cosines, of shape (layers, from, to, ·). Where a law is negative, it counts as 0."""
    nodes, weights = gauss_velocities(_DEFLECTIONS // 4)
    law = np.moveaxis(medium.scattering, 1, 0)
    degrees = np.arange(len(law)).reshape(-1, 1, 1, 1)
    density = (
        np.maximum(legendre.legval(nodes, (2 * degrees + 1) * law), 0) * weights + 1e-300 * weights
    )
    edges = np.append(-1, 2 * np.cumsum(weights) - 1)
    shares = (np.arange(_DEFLECTIONS) + 0.5) / _DEFLECTIONS

    def quantiles(own: Array) -> Array:
        return np.interp(shares, np.append(0, np.cumsum(own / own.sum())), edges)

    return np.apply_along_axis(quantiles, -1, density)


def _bin_of(spans: Spans, x: Array) -> Array:
    """-1 for a place in none."""
    index = np.searchsorted(spans.lower, x) - 1
    return np.where((index >= 0) & (x < spans.upper[index]), index, -1)


class _Flights:
    def __init__(
        self, medium: Medium, setup: Arrangement, bins: Bins, random: np.random.Generator
    ) -> None:
        self.medium, self.setup, self.bins, self.random = medium, setup, bins, random
        ends = meshes.cells(medium, setup, bins, _COARSE).edges[[0, -1]]
        self.edges = distinct(np.concatenate([bins.x.edges, medium.interfaces, ends]).clip(*ends))
        self.times = distinct(np.append(bins.t.edges.clip(setup.origin), setup.origin))
        centres = (self.edges[:-1] + self.edges[1:]) / 2
        self.layers = medium.layer_at(centres)
        self.x_bins = _bin_of(bins.x, centres)
        self.t_bins = _bin_of(bins.t, (self.times[:-1] + self.times[1:]) / 2)
        # The fates of a collision are the groups, and then absorption.
        fates = np.concatenate([medium.scattering[:, 0], medium.absorption[..., None]], axis=-1)
        self.fates = np.maximum(fates, 0).cumsum(axis=-1)
        self.deflections = _deflections(medium)

    def born(self, group: Array, x: Array, cosine: Array, time: Array) -> _Particles:
        axis = np.outer([1.0, 0, 0], np.ones(len(x)))
        return _Particles(
            np.arange(len(x)),
            group.astype(int),
            axis * x,
            _turned(axis, cosine, self.random),
            time,
            np.searchsorted(self.edges[1:-1], x),
            np.searchsorted(self.times[1:-1], time, "right"),
        )

    def bin_of(self, particles: _Particles) -> Array:
        """The flat index, or -1."""
        t, x = self.t_bins[particles.step], self.x_bins[particles.cell]
        v = 0 * x if self.bins.v is None else _bin_of(self.bins.v, particles.direction[0])
        index = np.ravel_multi_index(
            (t, particles.group, v, x), self.bins.shape(self.medium.groups), "clip"
        )
        return np.where((t >= 0) & (v >= 0) & (x >= 0), index, -1)

    def collide(self, particles: _Particles, hit: Array) -> None:
        """An absorbed particle gets a group beyond the last."""
        layer, before = self.layers[particles.cell[hit]], particles.group[hit]
        fates = self.fates[layer, before]
        after = (fates < (fates[:, -1] * self.random.random(len(hit)))[:, None]).sum(axis=1)
        drawn = self.random.integers(_DEFLECTIONS, size=len(hit))
        cosine = self.deflections[layer, before, after.clip(max=self.medium.groups - 1), drawn]
        particles.direction[:, hit] = _turned(particles.direction[:, hit], cosine, self.random)
        particles.group[hit] = after

    def meet_walls(self, particles: _Particles) -> None:
        last = len(self.edges) - 2
        for wall, beyond, inside, side in (
            (self.setup.left, -1, 0, -1),
            (self.setup.right, last + 1, last, 1),
        ):
            at = np.flatnonzero(particles.cell == beyond)
            if wall.kind == "reflecting":
                normal = _normal(particles.where(at), self.setup.power)
                particles.direction[:, at] -= (
                    2 * (particles.direction[:, at] * normal).sum(axis=0) * normal
                )
                particles.cell[at] = inside
            elif wall.kind == "periodic":
                particles.place[0, at] -= side * np.ptp(self.edges)
                particles.cell[at] = last - inside

    def advance(self, particles: _Particles) -> tuple[Array, Array]:
        """Each to its next event. Return the time that it flew, and the particles that collided."""
        speed = self.medium.speeds[particles.group]
        total = self.fates[self.layers[particles.cell], particles.group, -1]
        with np.errstate(divide="ignore"):
            to_edge, outward = _to_edge(particles, self.edges, self.setup.power)
            to_collision = self.random.standard_exponential(len(speed)) / total
        to_tick = (self.times[particles.step + 1] - particles.time) * speed
        length = np.minimum(np.minimum(to_edge, to_collision), to_tick)
        particles.place += length * particles.direction
        particles.time += length / speed
        particles.step += length == to_tick
        particles.cell += (length == to_edge) * np.where(outward, 1, -1)
        hit = np.flatnonzero((length == to_collision) & (length < to_edge))
        self.collide(particles, hit)
        self.meet_walls(particles)
        return length / speed, hit

    def alive(self, particles: _Particles) -> Array:
        inside = (particles.cell >= 0) & (particles.cell < len(self.edges) - 1)
        return (
            inside & (particles.step < len(self.times) - 1) & (particles.group < self.medium.groups)
        )


def histories(
    medium: Medium,
    setup: Arrangement,
    bins: Bins,
    count: int,
    seed: int | Sequence[int],
    at_collisions: bool = False,
) -> sparse.csr_array:
    """A row for each history and a column for each bin. The mean of the rows is an estimate of the solution.

    They are scored by track length, or else `at_collisions`. The bins need widths, and bins of direction need a slab.
    """
    random = np.random.default_rng(seed)
    flights = _Flights(medium, setup, bins, random)
    births, strength = _births(medium, setup, bins, count, random)
    particles = flights.born(*births)
    rows, columns, durations = [np.arange(0)], [np.arange(0)], [np.zeros(0)]
    while len(particles.time):
        index = flights.bin_of(particles)
        rate = (flights.fates[..., -1] * medium.speeds)[
            flights.layers[particles.cell], particles.group
        ]
        flown, hit = flights.advance(particles)
        scored = hit[index[hit] >= 0] if at_collisions else np.flatnonzero(index >= 0)
        rows.append(particles.history[scored])
        columns.append(index[scored])
        durations.append(1 / rate[scored] if at_collisions else flown[scored])
        particles = particles.where(np.flatnonzero(flights.alive(particles)))
    factors = (
        strength
        / bins.sizes(setup.power)
        * (medium.speeds if bins.flux else np.ones(medium.groups))[:, None, None]
    )
    index = np.concatenate(columns)
    values = np.concatenate(durations) * factors.ravel()[index]
    return sparse.csr_array((values, (np.concatenate(rows), index)), shape=(count, factors.size))
