"""Linear transport by Monte Carlo: particles fly straight, and scatter into any direction or are absorbed.

Flights are exact. Rates that depend on x are met by null collisions (Woodcock's delta tracking).
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from kinlearn.data.particles.lists import Particles
from kinlearn.errors import require
from kinlearn.grids.grid import SPACE_AXES, Array, Grid

# The largest f and the largest rate on the grid are raised by this factor, to hold between its points too.
_BOUND = 1.2
# A simulation may take this many collisions in all, and this many for one particle.
_MOST_COLLISIONS, _MOST_IN_A_ROW = 2e9, 1e5


class Medium(NamedTuple):
    """The speed; the rates of scattering and of absorption, as functions of x; and f at t = 0, as one of the
    positions and the velocities, each of shape (components, particles)."""

    speed: float
    rates: Callable[[Array], tuple[Array, Array]]
    start: Callable[[Array, Array], Array]


def _drawn(random: np.random.Generator, count: int, grid: Grid, discrete: bool) -> Array:
    """Velocities that are the grid's own, or else even on [-1, 1], on the circle or on the sphere."""
    if discrete:
        nodes = np.array(list(grid.velocities.values()))
        return nodes[:, random.choice(nodes.shape[1], count, p=grid.w)]
    if not grid.axes[1:]:
        return random.uniform(-1, 1, (1, count))
    v = random.normal(size=(len(grid.axes), count))
    return v / np.linalg.norm(v, axis=0)


def flights(
    medium: Medium, grid: Grid, t: Array, count: int, highest: float, discrete: bool, seed: int
) -> Particles:
    """This many particles at t = 0, on a periodic grid's domain, where f is at most about `highest`."""
    random, lengths = np.random.default_rng(seed), np.array([[axis.length] for axis in grid.axes])
    scattering, absorption = medium.rates(grid.x)
    total = scattering + absorption
    rate = float(total.max() * (_BOUND if np.ptp(total) else 1)) or 1e-300
    require(
        rate * t[-1] <= min(_MOST_COLLISIONS / count, _MOST_IN_A_ROW),
        f"Each particle would collide {rate * t[-1]:.2g} times. "
        "Use fewer particles, a larger eps or a smaller simulation.dt.",
    )
    state = np.empty((2 * len(lengths), 0))
    while state.shape[1] < count:
        x, v = lengths * random.random((len(lengths), count)), _drawn(random, count, grid, discrete)
        state = np.hstack(
            [
                state,
                np.vstack([x, v])[:, _BOUND * highest * random.random(count) < medium.start(x, v)],
            ]
        )
    x, v = np.split(state[:, :count], 2)
    now, due = np.zeros(count), random.exponential(1 / rate, count)
    stored = np.empty((len(t), 2 * len(lengths), count), np.float32)
    for snapshot, time in zip(stored, t, strict=True):
        hit = np.flatnonzero(due < time)
        while len(hit):
            x[:, hit] = (x[:, hit] + medium.speed * v[:, hit] * (due[hit] - now[hit])) % lengths
            (scattering, absorption), luck = medium.rates(x[0, hit]), rate * random.random(len(hit))
            turned, gone = hit[luck < scattering], hit[luck > rate - absorption]
            v[:, turned] = _drawn(random, len(turned), grid, discrete)
            now[hit], due[hit] = due[hit], due[hit] + random.exponential(1 / rate, len(hit))
            x[:, gone], v[:, gone], due[gone] = np.nan, np.nan, np.inf
            hit = hit[due[hit] < time]
        snapshot[:] = np.vstack([(x + medium.speed * v * (time - now)) % lengths, v])
    axes = SPACE_AXES[: len(lengths)]
    roles = (*axes, *(f"v{axis}" for axis in axes))
    return Particles(
        t,
        roles,
        [count] * len(t),
        lambda j, part: dict(zip(roles, stored[j, :, part], strict=True)),
    )
