"""A list of particles at each time, which is gone through in pieces and on all cores."""

import os
from collections import deque
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass, field, replace
from threading import Lock
from typing import NamedTuple, TypeVar

import numpy as np
from threadpoolctl import threadpool_limits

from kinlearn.errors import require
from kinlearn.grids.grid import SPACE_AXES, Array, Indices
from kinlearn.settings.progress import Progress

Found = TypeVar("Found")

# So many particles are read at once.
PIECE = 2**18
# The libraries of the file formats are not safe for threads.
_READING = Lock()


class Piece(NamedTuple):
    """Some of one snapshot's particles: positions and velocities of shape (components, particles), and weights. `columns`
    has all that is known of them, by its role."""

    snapshot: int
    x: Array
    v: Array
    w: Array | None
    columns: Mapping[str, Array]


class Box(NamedTuple):
    """The domain of a simulation, with a start and an end for each axis, and whether each is `periodic`, if the file
    says."""

    ends: tuple[float, ...]
    periodic: tuple[bool, ...] | None = None


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@dataclass(frozen=True, eq=False)
class Particles:
    """`read` gives some of a snapshot's `slots`, with an array for each of `roles`: x, y, z, vx, vy, vz, w and id.
    It also gives each of the `given` fields where the particles are, and perhaps its slopes, such as `phi_x`.

    A slot whose position is NaN holds no particle. Positions that are `unwrapped` go on beyond a periodic `box`. `heat` is
    the temperature at which kT/m is 1, where the mass is known. `code` names the simulation code that wrote the file.
    """

    t: Array
    roles: tuple[str, ...]
    slots: Sequence[int]
    read: Callable[[int, slice], Mapping[str, Array]]
    notes: tuple[str, ...] = ()
    units: Mapping[str, str] = field(default_factory=dict)
    given: tuple[str, ...] = ()
    box: Box | None = None
    unwrapped: bool = False
    heat: float | None = None
    code: str = ""

    @property
    def axes(self) -> list[str]:
        return [axis for axis in SPACE_AXES if axis in self.roles]

    @property
    def kinetic(self) -> bool:
        return "vx" in self.roles

    @property
    def identified(self) -> bool:
        return "id" in self.roles

    def at(self, snapshots: Indices) -> "Particles":
        return replace(
            self,
            t=self.t[snapshots],
            slots=[self.slots[n] for n in snapshots],
            read=lambda snapshot, part: self.read(int(snapshots[snapshot]), part),
        )

    def with_lone_identity(self) -> "Particles":
        """A particle that is alone in every snapshot is the same one."""
        if self.identified or max(self.slots) > 1:
            return self

        def read(snapshot: int, part: slice) -> dict[str, Array]:
            columns = self.read(snapshot, part)
            return {**columns, "id": np.zeros(len(columns["x"]))}

        return replace(self, roles=(*self.roles, "id"), read=read)

    def positions(self) -> "Particles":
        """The same without velocities."""
        speeds = [f"v{axis}" for axis in self.axes]
        kept = tuple(role for role in self.roles if role not in speeds)
        return replace(
            self,
            roles=kept,
            read=lambda j, part: {
                role: u for role, u in self.read(j, part).items() if role not in speeds
            },
        )

    def piece(self, snapshot: int, start: int = 0) -> Piece:
        with _READING:
            columns = self.read(snapshot, slice(start, min(start + PIECE, self.slots[snapshot])))
        if not all(np.isfinite(values).all() for values in columns.values()):
            there = ~np.all([np.isnan(columns[axis]) for axis in self.axes], axis=0)
            for role, values in columns.items():
                wrong = there & ~np.isfinite(values)
                require(
                    not wrong.any(),
                    f"At t = {self.t[snapshot]:g}, {role} of particle {start + wrong.argmax()}, counting from 0, "
                    "is missing or infinite. Only a whole particle may be missing.",
                )
            columns = {role: values[there] for role, values in columns.items()}
        x = np.array([columns[axis] for axis in self.axes])
        v = np.array([columns[f"v{axis}"] for axis in self.axes]) if self.kinetic else x[:0]
        return Piece(snapshot, x, v, columns.get("w"), columns)

    def pieces(self) -> Iterator[Piece]:
        for snapshot, count in enumerate(self.slots):
            yield from (self.piece(snapshot, start) for start in range(0, count, PIECE))

    def each(
        self, work: Callable[[Piece], Found], task: str, progress: Progress | None
    ) -> Iterator[tuple[int, Found]]:
        """The snapshot and the result of each piece that has particles, in order. Only a few are in memory at once."""
        starts = [(j, i) for j, count in enumerate(self.slots) for i in range(0, count, PIECE)]
        waiting = deque[Future[list[tuple[int, Found]]]]()

        def done(snapshot: int, start: int) -> list[tuple[int, Found]]:
            piece = self.piece(snapshot, start)
            return [(snapshot, work(piece))] if piece.x.size else []

        with threadpool_limits(1, "blas"), ThreadPoolExecutor(cores()) as pool:
            for number, start in enumerate(starts, 1):
                waiting.append(pool.submit(done, *start))
                while len(waiting) > 2 * cores() * (number < len(starts)):
                    yield from waiting.popleft().result()
                    if progress:
                        progress(task, number - len(waiting), len(starts))
