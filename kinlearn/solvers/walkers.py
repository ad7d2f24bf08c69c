"""The model problem of particles under forces, friction and diffusion, as a code or a camera would record them."""

from collections.abc import Iterator
from dataclasses import KW_ONLY, replace
from functools import partial
from typing import Annotated

import numpy as np

from kinlearn.data.dataset import Dataset
from kinlearn.data.particles.lists import Box
from kinlearn.data.particles.sums import as_dataset
from kinlearn.data.variables import ReadOptions
from kinlearn.equations.conditions import SIDES
from kinlearn.equations.equation import Equation
from kinlearn.equations.generator import Swarm
from kinlearn.equations.motion import Scope, algebra
from kinlearn.equations.parser import parse
from kinlearn.errors import require, require_choice
from kinlearn.grids.grid import Array
from kinlearn.settings import formula
from kinlearn.settings.checks import Flag, Formula, Number, Whole, checked, within
from kinlearn.settings.limits import max_values
from kinlearn.solvers.langevin import KINDS, Bounds, Langevin
from kinlearn.solvers.problem import ModelProblem

# The start is drawn from this many even trials, and then spread by this many steps of Metropolis's method.
_TRIALS, _MOVES = 2**19, 30
# An exposure is a mean over this many instants.
_INSTANTS = 8


def _evaluated(key: str, text: float | str, swarm: Swarm) -> Array:
    speeds = {"v": swarm["vx"]} if "vx" in swarm else {}
    return formula.evaluate(key, text, **swarm, **speeds) + 0 * swarm["x"]


def drawn(
    key: str,
    density: float | str,
    ranges: dict[str, tuple[float, float]],
    count: int,
    random: np.random.Generator,
) -> tuple[dict[str, Array], float]:
    """Particles with this density within the ranges of their variables, and the density's integral."""
    low, high = np.array(list(ranges.values())).T[..., None]

    def weights(points: Array) -> Array:
        inside = ((low <= points) & (points <= high)).all(axis=0)
        values = _evaluated(key, density, dict(zip(ranges, points.clip(low, high), strict=True)))
        return np.asarray(np.maximum(values, 0) * inside)

    trials = random.uniform(low, high, (len(ranges), _TRIALS))
    chances = weights(trials)
    require(chances.any(), f"{key} is nowhere above 0, so it has no particles.")
    points = trials[:, random.choice(_TRIALS, count, p=chances / chances.sum())]
    here, reach = (
        weights(points),
        np.maximum(points.std(axis=1, keepdims=True), (high - low) / 100) / len(ranges),
    )
    for _ in range(_MOVES):
        moved = points + reach * random.standard_normal(points.shape)
        there = weights(moved)
        taken = random.random(count) * here < there
        points, here = np.where(taken, moved, points), np.where(taken, there, here)
    return dict(zip(ranges, points, strict=True)), float(chances.mean() * np.prod(high - low))


@checked
class Walkers(ModelProblem):
    """`terms` has a number for each term of a Fokker-Planck equation. `initial` is the density, as a formula in the
    positions and the velocities. With `v_max`, particles have velocities, which start within that. An axis runs from 0 to
    its length, and is periodic unless `boundary` makes both of its sides `reflecting` or `open`.

    Without `identities`, the particles are in any order. A camera averages each position over the share `exposure` of the
    time between snapshots, and adds an error of the standard deviation `position_error`.
    """

    _: KW_ONLY
    terms: dict[str, Formula]
    particles: Annotated[Whole, within(1)]
    initial: Formula = "auto"
    given: dict[str, Formula] | None = None
    v_max: Annotated[Number | None, within(1e-100)] = None
    identities: Flag | None = None
    position_error: Annotated[Number | None, within(0)] = None
    exposure: Annotated[Number | None, within(0, 1)] = None
    seed: Annotated[Whole, within(0)] = 0

    def __post_init__(self) -> None:
        super().__post_init__()
        require(self.terms, "simulation.terms is empty.")
        require(not self.is_curved, "Particles under forces are simulated in a slab.")
        require(
            not (self.exposure and self.v_max),
            "simulation.exposure is for particles without velocities.",
        )
        require(
            self.particles * self.nt <= max_values(),
            f"The simulation needs over {max_values():,} values.",
        )
        self.equation()

    @property
    def rows(self) -> int:
        return 0

    @property
    def _bounds(self) -> dict[str, Bounds]:
        stated = self.boundary or {}
        for side, kind in stated.items():
            require_choice("side", side, [own for axis in self._counts for own in SIDES[axis]])
            require_choice(f"simulation.boundary.{side}", str(kind), KINDS)
        found = {}
        for axis, length in zip(self._counts, self._lengths, strict=True):
            kind, *others = {str(stated.get(side, "periodic")) for side in SIDES[axis]}
            require(
                not others,
                f"For particles, both ends of {axis} are alike: periodic, reflecting or open.",
            )
            found[axis] = Bounds(0.0, length, KINDS[kind])
        return found

    def equation(self, x: Array | None = None) -> Equation:
        scope = Scope(dict.fromkeys(self._counts), bool(self.v_max), list(self.given or ()))
        side = {}
        for name, text in self.terms.items():
            tree = parse(name, [scope.field], scope.axes, given=[*scope.axes, "t", *scope.given])
            require(
                self.v_max or not tree.needs_velocities,
                f"simulation.terms: {name} needs velocities. Set simulation.v_max.",
            )
            factor, term = algebra().simplified(tree)
            side[term] = factor * formula.number(f"simulation.terms.{name}", text)
        return Equation({scope.field: side})

    def _filmed(self, solver: Langevin, start: Swarm) -> Iterator[Swarm]:
        instants = _INSTANTS if self.exposure else 1
        shares = (np.arange(instants) + 0.5) / instants * (self.exposure or 0)
        times = (self.times[:, None] + shares * formula.number("simulation.dt", self.dt)).ravel()
        states = solver.states(start, times)
        for snapshot in range(len(self.times)):
            seen = [next(states) for _ in shares]
            found = dict(seen[0])
            for axis in self._counts:
                errors = (self.position_error or 0) * solver.random.standard_normal(self.particles)
                found[axis] = np.mean([one[axis] for one in seen], axis=0) + errors
            if snapshot >= self.skip:
                yield found

    def simulate(self) -> Dataset:
        random, bounds = np.random.default_rng(self.seed), self._bounds
        ranges = {axis: (start, end) for axis, (start, end, _) in bounds.items()}
        ranges |= {f"v{axis}": (-self.v_max, self.v_max) for axis in bounds} if self.v_max else {}
        start, _ = drawn(
            "simulation.initial",
            1 if self.initial == "auto" else self.initial,
            ranges,
            self.particles,
            random,
        )
        ((_, side),) = self.equation().terms.items()
        given = {
            name: partial(_evaluated, f"simulation.given.{name}", text)
            for name, text in (self.given or {}).items()
        }
        solver = Langevin({term: float(c.real) for term, c in side.items()}, bounds, given, random)
        start |= {"w": np.ones(self.particles)} if solver.loses else {}
        start |= {} if self.identities is False else {"id": np.arange(self.particles)}
        particles = solver.particles(self.times[self.skip :], self._filmed(solver, start))
        if any(own.kind == "open" for own in bounds.values()):
            return as_dataset(particles, ReadOptions())
        box = Box(
            tuple(end for own in bounds.values() for end in own[:2]),
            tuple(own.kind == "periodic" for own in bounds.values()),
        )
        return as_dataset(replace(particles, box=box), ReadOptions())
