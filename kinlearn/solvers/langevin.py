"""A Fokker-Planck equation, solved by following particles: Heun's method for their stochastic differential equation."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from itertools import pairwise
from math import ceil
from typing import NamedTuple

import numpy as np

from kinlearn.data.particles.lists import Particles
from kinlearn.data.tape import Tape
from kinlearn.equations.generator import Generator, Swarm, combined, evaluated, generator
from kinlearn.equations.terms import Term
from kinlearn.errors import FitError, require
from kinlearn.grids.grid import SPACE_AXES, Array

# A step is at most this share of the fastest time, and a snapshot takes at least this many.
_STEP, _FEWEST_STEPS = 0.05, 4
# The most steps of all particles together.
_MOST_WORK = 2e9
# The rates are probed by moving the particles this share of their spread.
_PROBE = 1e-2

# The kind of an axis, by what a user calls its sides.
KINDS = {"periodic": "periodic", "reflecting": "walls", "open": "open"}

# From particles, with their t, to a given field where they are.
Given = Callable[[Swarm], Array]


class Bounds(NamedTuple):
    """An axis is `periodic`, has reflecting `walls`, or is `open`."""

    start: float
    end: float
    kind: str


@dataclass
class Langevin:
    """`terms` is the right-hand side. A loss lowers the particles' weights."""

    terms: Mapping[Term, float]
    bounds: Mapping[str, Bounds]
    given: Mapping[str, Given]
    random: np.random.Generator
    _generator: Generator = field(init=False)

    def __post_init__(self) -> None:
        for term in self.terms:
            require(
                generator(term),
                f"{term.name} is no force, friction, diffusion or loss, so particles cannot follow it.",
            )
        self._generator = combined(self.terms)

    @property
    def loses(self) -> bool:
        return () in self._generator

    def _placed(self, state: Swarm, t: float) -> dict[str, Array]:
        """With periodic positions in their box, and with the time and the given fields."""
        found = {**state, "t": np.full(len(state["x"]), t)}
        for axis, (start, end, kind) in self.bounds.items():
            if kind == "periodic":
                found[axis] = start + (found[axis] - start) % (end - start)
        return found | {name: values(found) for name, values in self.given.items()}

    def _rates(self, state: Swarm, t: float, order: int) -> dict[str, Array | float]:
        """By variable, the drift (order 1) or the diffusion (2). The gain (0) is that of `w`."""
        swarm = self._placed(state, t)
        return {
            along[0] if along else "w": evaluated(own, swarm)
            for along, own in self._generator.items()
            if len(along) == order
        }

    def _fastest(self, state: Swarm, t: float) -> float:
        """The largest rate at which the drift changes along a path."""
        drifts = self._rates(state, t, 1)
        slopes = np.zeros((len(drifts), len(drifts)))
        for column, name in enumerate(drifts):
            shift = _PROBE * (float(state[name].std()) or 1.0)
            moved = self._rates({**state, name: state[name] + shift}, t, 1)
            slopes[:, column] = [
                np.median(np.abs(moved[own] - drifts[own])) / shift for own in drifts
            ]
        if not np.isfinite(slopes).all():
            raise FitError("The equation blows up: its particles fly off to infinity.")
        return float(np.abs(np.linalg.eigvals(slopes)).max(initial=0))

    def _reflected(self, state: dict[str, Array]) -> dict[str, Array]:
        for axis, (start, end, kind) in self.bounds.items():
            if kind == "walls":
                turns, share = np.divmod((state[axis] - start) / (end - start), 1)
                state[axis] = start + (end - start) * np.where(turns % 2, 1 - share, share)
                if f"v{axis}" in state:
                    state[f"v{axis}"] = state[f"v{axis}"] * (1 - 2 * (turns % 2))
        return state

    def _step(self, state: Swarm, t: float, dt: float) -> dict[str, Array]:
        kicked = dict(state)
        for name, diffusion in self._rates(state, t, 2).items():
            kicks = self.random.standard_normal(len(state[name]))
            kicked[name] = state[name] + np.sqrt(2 * np.maximum(diffusion, 0) * dt) * kicks
        for gain in self._rates(state, t + dt / 2, 0).values():
            kicked["w"] = state["w"] * np.exp(gain * dt)
        first = self._rates(state, t, 1)
        ahead = kicked | {name: kicked[name] + dt * rate for name, rate in first.items()}
        second = self._rates(ahead, t + dt, 1)
        return self._reflected(
            kicked | {n: kicked[n] + dt * (first[n] + second[n]) / 2 for n in first}
        )

    def states(self, start: Swarm, t: Array) -> Iterator[Swarm]:
        """At each time. Periodic positions go on beyond their box."""
        state, work = start, 0.0
        yield state
        for before, after in pairwise(t.tolist()):
            with np.errstate(all="ignore"):
                steps = max(
                    ceil(self._fastest(state, before) * (after - before) / _STEP), _FEWEST_STEPS
                )
                work += steps * len(state["x"])
                require(
                    work < _MOST_WORK,
                    "Following the particles would take too many steps. Use fewer, or a shorter time.",
                )
                for now in np.linspace(before, after, steps, endpoint=False):
                    state = self._step(state, now, (after - before) / steps)
            if not all(np.isfinite(values).all() for values in state.values()):
                raise FitError("The equation blows up: its particles fly off to infinity.")
            yield state

    def particles(self, t: Array, states: Iterator[Swarm]) -> Particles:
        """These states as a list, which is kept on the disk."""
        tape, names = Tape(), list[str]()
        for time, state in zip(t, states, strict=True):
            found = self._placed(state, time)
            names = [name for name in found if name != "t"]
            tape.append(*(found[name] for name in names))
        order = (*SPACE_AXES, *(f"v{axis}" for axis in SPACE_AXES), "w", "id")
        return Particles(
            t,
            tuple(role for role in order if role in names),
            [len(state["x"])] * len(t),
            lambda snapshot, part: dict(zip(names, tape.read(snapshot, part), strict=True)),
            given=tuple(self.given),
        )
