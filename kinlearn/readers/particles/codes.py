"""What the readers of particle codes share: a file's snapshots, and how those of several files make one record."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import accumulate
from pathlib import Path

import numpy as np

from kinlearn.data.particles.lists import Box, Particles
from kinlearn.data.variables import Contents
from kinlearn.errors import require
from kinlearn.grids.grid import SPACE_AXES, Array


def joined(lists: Sequence[Particles]) -> Particles:
    """In the order of time. Lists at the same time, as from several processors, are parts of one snapshot."""
    first = lists[0]
    for other in lists:
        require(
            (other.roles, other.given, other.code) == (first.roles, first.given, first.code),
            f"Some files have {', '.join(first.roles + first.given)}, and others {', '.join(other.roles + other.given)}.",
        )
    parts: dict[float, list[tuple[Particles, int]]] = {}
    for one in lists:
        for snapshot, t in enumerate(one.t.tolist()):
            parts.setdefault(t, []).append((one, snapshot))
    times = sorted(parts)

    def read(snapshot: int, part: slice) -> dict[str, Array]:
        own = parts[times[snapshot]]
        starts = list(accumulate((one.slots[n] for one, n in own), initial=0))
        low, high, _ = part.indices(starts[-1])
        found = [
            one.read(n, slice(max(low - start, 0), min(high, end) - start))
            for (one, n), start, end in zip(own, starts, starts[1:], strict=False)
            if start < high and low < end
        ]
        return {name: np.concatenate([one[name] for one in found]) for name in found[0]}

    slots = [sum(one.slots[n] for one, n in parts[t]) for t in times]
    notes = tuple(dict.fromkeys(note for one in lists for note in one.notes))
    box = first.box if all(one.box == first.box for one in lists) else None
    return replace(first, t=np.array(times), slots=slots, read=read, notes=notes, box=box)


def _moving_axes(particles: Particles) -> list[str]:
    """A code for a plane still writes z, and a dump may have the velocities along only some axes."""
    ends = [particles.read(n, slice(particles.slots[n])) for n in (0, len(particles.t) - 1)]
    axes = [axis for axis in particles.axes if np.ptp(np.concatenate([own[axis] for own in ends]))]
    require(axes, "All particles are always in one place.")
    return [axis for axis in axes if f"v{axis}" in particles.roles] or axes


def on_their_axes(particles: Particles) -> Particles:
    """Without the axes that nothing moves along. The others are called x, y and z in turn, and so are the components of
    vectors. On a line, the component along it has the vector's own name."""
    axes = dict(zip(_moving_axes(particles), SPACE_AXES, strict=False))
    across = dict(
        zip((a for a in SPACE_AXES if a not in axes), SPACE_AXES[len(axes) :], strict=True)
    )
    names = {role: role for role in ("id", "w", "t")} | axes
    names |= {f"v{old}": f"v{new}" for old, new in axes.items()}
    names |= {f"E{old}": f"E{new}" if len(axes) > 1 else "E" for old, new in axes.items()}
    turning = {1: {}, 2: across, 3: axes}[
        len(axes)
    ]  # the components of B that couple the velocities
    names |= {f"B{old}": f"B{new}" for old, new in turning.items()}
    for name in (name for name in particles.given if not re.fullmatch("[EB][xyz]", name)):
        names |= {name: name} | {f"{name}_{old}": f"{name}_{new}" for old, new in axes.items()}

    def read(snapshot: int, part: slice) -> dict[str, Array]:
        return {names[old]: u for old, u in particles.read(snapshot, part).items() if old in names}

    kept, box = [particles.axes.index(axis) for axis in axes], particles.box
    if box:
        ends = np.reshape(box.ends, (-1, 2))[kept].ravel().tolist()
        box = Box(tuple(ends), box.periodic and tuple(box.periodic[index] for index in kept))
    renamed = ", ".join(f"{old} as {new}" for old, new in axes.items() if old != new)
    units = {names[old]: unit for old, unit in particles.units.items() if old in names}
    return replace(
        particles,
        roles=tuple(names[role] for role in particles.roles if role in names),
        given=tuple(names[name] for name in particles.given if name in names),
        read=read,
        box=box,
        units=units | ({"v": units["vx"]} if "vx" in units else {}),
        notes=(*particles.notes, *[f"Read {renamed}."] * bool(renamed)),
    )


def _are_runs(lists: Sequence[Particles]) -> bool:
    """Whether the same particles are at the same time in two files. Without identities, files that share
    a time are runs if they have several."""
    first, *others = lists
    for other in others:
        common = np.intersect1d(first.t, other.t, return_indices=True)
        if len(common[0]) and not first.identified:
            return len(first.t) > 1
        if len(common[0]):
            ours = first.piece(int(common[1][0])).columns["id"]
            return bool(np.isin(other.piece(int(common[2][0])).columns["id"], ours).any())
    return False


def records(files: Mapping[Path, Contents], whole: str) -> dict[str, Contents]:
    """The records in the files of a particle code, by their names. `whole` is that of all files together."""
    first = next(iter(files.values()))
    if refused := {str(path): one for path, one in files.items() if one.refusal}:
        return dict([next(iter(refused.items()))])
    strays = [path.name for path, one in files.items() if not one.particles]
    require(
        not strays,
        f"{', '.join(strays[:3])} holds no particles, and other files do. Narrow the pattern.",
    )
    lists = {
        path: one.particles for path, one in files.items() if one.particles and len(one.particles.t)
    }
    require(lists, "There are no particles in it.")
    if _are_runs(list(lists.values())):
        return {
            str(path): files[path]._replace(particles=on_their_axes(one))
            for path, one in lists.items()
        }
    return {whole: first._replace(particles=on_their_axes(joined(list(lists.values()))))}
