"""Whether a file's variables are particles, and which of them is what."""

import re
from collections.abc import Mapping
from contextlib import suppress
from math import prod

import numpy as np

from kinlearn.data import coordinates
from kinlearn.data.names import FIELD_ROLES, VELOCITIES, assign_roles, is_temperature, listed, rank
from kinlearn.data.particles.lists import Particles
from kinlearn.data.variables import Budget, ReadOptions, Variable, Variables, numbers, sizes, vector
from kinlearn.errors import InputError, require
from kinlearn.grids.grid import SPACE_AXES, Array
from kinlearn.readers import series
from kinlearn.readers.particles import columns
from kinlearn.readers.particles.trackers import are_tracks, as_list, identity_in
from kinlearn.readers.roles import label_of, labels_of, unit_of

_ROLES = (*SPACE_AXES, *VELOCITIES, "w")
# The names of what tells particles or snapshots apart.
_IDENTITY = re.compile(
    r"(particle|track|trajectory|cell|atom|spot|p)?[ _]?(id|index|number|label|tag)?s?|frame|step",
    re.IGNORECASE,
)


def lacks_field(labels: Mapping[str, str], roles: Mapping[str, str], options: ReadOptions) -> bool:
    """Whether these variables, each as large as x, may describe particles, and not a field at their places."""
    known = [*map(roles.get, ("t", *_ROLES, "id")), *(options.given or ())]
    others = [label for name, label in labels.items() if name not in known]
    named = options.fields or any(map(options.names.get, FIELD_ROLES))
    fields = named or any(rank(label, role) is not None for label in others for role in FIELD_ROLES)
    moving = any(role in roles for role in VELOCITIES)
    return not fields and (moving or all(map(_IDENTITY.fullmatch, others)))


class _File:
    """A file's variables, where a numbered series counts as one, under the name that its members share."""

    def __init__(self, variables: Variables, options: ReadOptions, limit: int | None) -> None:
        self._variables, self._options, self._budget = variables, options, Budget(limit)
        families = sorted(series.families(variables).items(), key=lambda family: len(family[1]))
        arrays = {name for name, one in variables.items() if one.kind != "?"}
        self._series = {
            name: (key[0], members)
            for key, members in families
            if (name := series.joined_name(*key)) not in arrays
        }
        numbered = {name for _, members in families for name in members.values()} - {
            *options.names.values()
        }
        hidden = numbered | self._series.keys()
        self._whole = {
            name: max(map(variables.__getitem__, members.values()), key=lambda one: prod(one.shape))
            for name, (_, members) in self._series.items()
        } | {name: one for name, one in variables.items() if name not in hidden}
        labels = labels_of(self._whole)
        self.roles = assign_roles(labels, options.names, (), self._suits)
        self._x = self._whole.get(self.roles.get("x", ""), Variable(""))
        if identity := self._identity():
            self.roles["id"] = identity
        self._beside = {
            n: labels[n]
            for n, one in self._whole.items()
            if one.kind != "?" and prod(one.shape) >= prod(self._x.shape)
        }

    def _identity(self) -> str | None:
        """It has a number for each position, or for each column of an array over t and the particles."""
        name = identity_in(
            (n for n, one in self._whole.items() if one.kind in "iuf"), self._options
        )
        own, whole = sizes(self._whole[name]) if name else [], sizes(self._x)
        alike = own and (
            own == whole or (len(own) == 1 and own[0] in whole) or name in self._series
        )
        return name if alike and name not in map(self.roles.get, ("t", *_ROLES)) else None

    def _suits(self, name: str, role: str) -> bool:
        own = self._whole[name]
        if role == "t" and is_temperature(label_of(name, own), unit_of(name, own), ()):
            return False
        return role in ("t", "dt") or (role in _ROLES and not self._whole[name].is_scalar)

    def _is_series(self, role: str) -> bool:
        return self.roles.get(role) in self._series

    def _members(self, role: str) -> Variables:
        name = self.roles[role]
        names = self._series[name][1].values() if self._is_series(role) else [name]
        found = {name: self._variables[name] for name in names}
        for name, one in found.items():
            if not one.in_pieces:
                self._budget.spend(name, one)
            if one.kind not in "iuf":
                vector(role, name, one)  # says what is there in the place of numbers
        return found

    def _stored_times(self) -> Array | None:
        if "t" in self.roles:
            return np.concatenate(
                [vector("t", name, one) for name, one in self._members("t").items()]
            )
        if not self._is_series("x"):
            return None
        before, members = self._series[self.roles["x"]]
        found = series.numbered_times(
            before, np.array(list(members)), "dt" in self.roles, self._options
        )
        return found["t"].values if found else None

    def _times(self, stored: Array | None, count: int) -> Array:
        step = self._options.dt
        if stored is not None:
            return (
                (stored - stored.min()) * step / np.diff(np.sort(stored)).min()
                if step and stored[1:].size
                else stored
            )
        require(
            step or "dt" in self.roles,
            "The particles have no t. Name it with data.names.t=NAME, or give data.dt=NUMBER.",
        )
        return np.arange(count) * (
            step or float(numbers("dt", self._whole[self.roles["dt"]]).ravel()[0])
        )

    def _columns(self, roles: list[str]) -> tuple[Array | None, dict[str, columns.Column]]:
        t, rows = self._stored_times(), None
        listed = t is not None and len(t) in self._x.shape
        flat = not (sizes(self._x)[1:] or self._is_series("x"))
        tracked = flat and ("id" in self.roles or self._options.particles)
        if t is not None and listed and (tracked or len(np.unique(t)) <= len(t) / 2):
            order = np.argsort(t, kind="stable")
            t, starts = np.unique(t[order], return_index=True)
            rows = np.split(order, starts[1:])
        found = {}
        for role in roles:
            members = self._members(role)
            name, one = next(iter(members.items()))
            if self._is_series(role):
                found[role] = columns.in_series(members)
            elif rows:
                found[role] = columns.in_rows(name, one, rows)
            else:
                found[role] = columns.in_array(
                    name, one, None if t is None else len(t), self._options
                )
        return t, found

    def _begins_alone(self) -> bool:
        """Whether one particle is all that the first snapshots have. Only its identity tells it from scattered points."""
        if "id" not in self.roles:
            return False
        column = self._columns(["id"])[1]["id"]
        return list(column.slots[:2]) == [1, 1] and np.array_equal(
            column.read(0, slice(1)), column.read(1, slice(1))
        )

    def has_particles(self) -> bool:
        if self._x.kind == "?" or not lacks_field(self._beside, self.roles, self._options):
            return False
        clock = self._whole.get(self.roles.get("t", ""), Variable(""))
        if clock.dims == self._x.dims == (self.roles["x"],):  # a field T along the axis x
            return False
        if not (self._is_series("x") or sizes(self._x)[1:] or sizes(clock) == sizes(self._x)):
            return False
        try:
            return not columns.is_coordinate(self._columns(["x"])[1]["x"]) or self._begins_alone()
        except InputError:  # it is reported if no other reading is left
            return all(name in self.roles.values() for name in self._beside) and bool(
                sizes(self._x)[1:]
            )

    def _places(self, found: Mapping[str, columns.Column], t: Array) -> dict[str, tuple[str, int]]:
        """For each of x, y, z, vx, vy, vz and w, its column and its component there."""
        places: dict[str, tuple[str, int]] = {}
        for role, column in found.items():
            name, own = self.roles[role], {"x": SPACE_AXES, "v": VELOCITIES[1:]}.get(role, (role,))
            require(
                column.components <= len(own),
                f"{name} has {column.components} values for each particle. Allowed: {len(own)}.",
            )
            places |= {part: (role, index) for index, part in enumerate(own[: column.components])}
            require(
                len(column.slots) == len(t),
                f"{name} has {len(column.slots)} snapshots, and t has {len(t)}.",
            )
            for time, ours, theirs in zip(t, column.slots, found["x"].slots, strict=True):
                require(
                    ours == theirs,
                    f"At t = {time:g}, {self.roles['x']} has {theirs:,} particles, and {name} has {ours:,}.",
                )
        axes = [axis for axis in SPACE_AXES if axis in places]
        require(
            axes == list(SPACE_AXES[: len(axes)]),
            "The particles have z and no y. Set data.names.y to it.",
        )
        speeds = [f"v{axis}" for axis in axes if places.keys() & set(VELOCITIES)]
        for role in speeds:
            require(
                role in places,
                f"The particles have {role[1]}, and no {role}. Name it with data.names.{role}=NAME.",
            )
        kept = (*axes, *speeds, "w", "id", *(self._options.given or ()))
        return {role: places[role] for role in kept if role in places}

    def _notes(self, used: Mapping[str, str]) -> tuple[str, ...]:
        renamed = ", ".join(
            f"{name} as {role}" for role, name in used.items() if name != role and role != "id"
        )
        left = [
            n
            for n, label in self._beside.items()
            if n not in used.values() and not _IDENTITY.fullmatch(label)
        ]
        return (*[f"Read {renamed}."] * bool(renamed), *[f"Left out {listed(left)}."] * bool(left))

    def particles(self) -> Particles:
        require("x" in self.roles, "The particles have no x. Name it with data.names.x=NAME.")
        given = tuple(self._options.given or ())
        for name in given:
            require(
                name in self._whole
                and name not in self.roles
                and sizes(self._whole[name]) == sizes(self._x),
                f"In a list of particles, data.given names arrays with a value for each particle, and {name} is none. "
                "For a field on a grid, give counts on bins.",
            )
            self.roles[name] = name
        stored, found = self._columns(
            [role for role in (*_ROLES, "id", *given) if role in self.roles]
        )
        t, order = coordinates.ascending("t", self._times(stored, len(found["x"].slots)))
        places = self._places(found, t[np.argsort(order)])
        used = {
            role: self.roles[role]
            for role in ("t", *(role for role, _ in places.values()))
            if role in self.roles
        }

        def read(snapshot: int, part: slice) -> dict[str, Array]:
            values = {
                role: found[role].read(int(order[snapshot]), part)
                for role in used.keys() & found.keys()
            }
            return {name: values[role][index] for name, (role, index) in places.items()}

        sources = {axis: used[places[axis][0]] for axis in SPACE_AXES if axis in places}
        sources |= {"t": used["t"]} if "t" in used else {}
        units = {
            role: unit
            for role, name in sources.items()
            if (unit := unit_of(name, self._whole[name]))
        }
        roles, slots = (
            tuple(r for r in places if r not in given),
            [found["x"].slots[j] for j in order],
        )
        return Particles(
            t, roles, slots, read, self._notes(used), units, given
        ).with_lone_identity()


def particles_in(variables: Variables, options: ReadOptions, limit: int | None) -> Particles | None:
    """The particles, or None for a file of fields. Arrays that are read in pieces do not count toward the `limit`."""
    shapes = {one.shape for one in variables.values() if one.kind != "?" and not one.is_scalar}
    if [len(shape) for shape in shapes] == [1] and are_tracks(list(variables), options):
        variables, options = as_list(variables, options)
    if options.particles:
        return _File(variables, options, limit).particles()
    file = None
    with suppress(InputError):  # a doubt about names is reported when they are read as fields
        file = _File(variables, options, limit) if options.particles is None else None
    return file.particles() if file and file.has_particles() else None
