"""The axes of a file's fields: which there are, and their points."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from kinlearn.data import coordinates
from kinlearn.data.dataset import FEWEST_SENSORS, fewest_points
from kinlearn.data.names import VELOCITIES, is_counter, listed, stem
from kinlearn.data.variables import (
    ReadOptions,
    Variable,
    Variables,
    numbers,
    sizes,
    varying_axes,
    vector,
)
from kinlearn.errors import InputError, require, require_choice
from kinlearn.grids.grid import SPACE_AXES, Array, Axis, Grid, Indices, evenly_spaced
from kinlearn.readers.axis_order import Arrangement, arrangement, axis_labels, mesh_order
from kinlearn.readers.roles import described, unit_of
from kinlearn.readers.steps import require_no_other_step
from kinlearn.readers.times.serials import serial_notes

Roles = Mapping[str, str]


class Line(NamedTuple):
    """An axis's ascending points, the stored entries that they belong to, and how many are stored."""

    points: Array
    order: Indices
    length: int

    @classmethod
    def of(cls, points: Array) -> "Line":
        return cls(points, np.arange(len(points)), len(points))


def _length(variable: Variable) -> int:
    """That of a vector, also where it is stored as a mesh grid."""
    if not sizes(variable)[1:]:
        return max(variable.shape, default=1)
    return variable.shape[[*varying_axes(np.asarray(variable.values)), 0][0]]


def _written(t: Array) -> Indices:
    """The times that a run reached: the others are missing, or are the zeros that the array started with."""
    known = np.flatnonzero(np.nan_to_num(t))
    padded = len(known) > 1 and (np.count_nonzero(t == 0) > 1 or t[known[-1]] > max(t[known[0]], 0))
    return np.flatnonzero(~np.isnan(t) & (np.arange(len(t)) <= known[-1] if padded else True))


def require_measured(axis: str, name: str, variable: Variable, stored: Array) -> None:
    """Step numbers are no times, and sensors' numbers no positions."""
    by_name = is_counter(stem(name)[0]) and not variable.unit
    if (variable.counts or by_name) and len(stored) > 1 and not (stored % 1).any():
        what, key = ("snapshots", "data.dt") if axis == "t" else ("points", "data.dx")
        raise InputError(
            f"The {what} are numbered {listed([f'{n:g}' for n in stored[:3]])}, …, and have no {axis}. "
            f"Give the spacing of the closest two as {key}=NUMBER. "
            f"If the numbers are {axis} itself, that is {np.abs(np.diff(stored)).min():g}."
        )


class Axes:
    """The axes of the fields `names`. `lines` has each, `roles` the variables that they come from, and
    `further` the axes over trajectories, b, and over fields, c. `bins` has the widths along the axes that
    the values are averaged over, and `velocity_edges` the edges of any bins in v. Those that were `rescaled` to
    a stated spacing have lost their unit."""

    def __init__(
        self, variables: Variables, roles: Roles, names: Mapping[str, str], options: ReadOptions
    ) -> None:
        self._variables, self._options, self.notes = variables, options, list[str]()
        self._name = next(iter(names.values()))
        main = variables[self._name]
        for name in (name for name in names.values() if not sizes(variables[name])):
            numbers(name, variables[name])  # says what is there in the place of an array
        self.space, kinetic, self.further = self._which(roles, names)
        needed = [*self.space, "t", *([*VELOCITIES, "w", "x_g"] if kinetic else [])]
        spaced = [f"d{axis}" for axis in needed if axis not in roles and not options.spacing(axis)]
        self.roles = {role: name for role, name in roles.items() if role in (*needed, *spaced)}
        self._vectors = {
            r: vector(r, name, variables[name], gaps=r == "t") for r, name in self.roles.items()
        }
        self.mesh = mesh_order(
            variables, {axis: roles[axis] for axis in self.space if axis in roles}
        )
        speeds = [role for role in VELOCITIES if role in self._vectors]
        if kinetic:
            self._require_velocities(speeds)
        stored = {"v": speeds[0]} if kinetic else {}
        stored |= (
            {"x": "x_g"} if "x_g" in self._vectors and "g" in names and self.space == ["x"] else {}
        )
        axes = [*self.further, "t", *"v" * kinetic, *self.space]
        lengths = {
            a: len(self._vectors[r]) if (r := stored.get(a, a)) in self._vectors else None
            for a in axes
        }
        self.main = arrangement(
            self._name, main, lengths, roles, options, self.mesh, slack=not stored.get("x")
        )
        self._require_settled(main, roles, self.main)
        counts = self.main.sizes | (
            {"x": len(self._vectors["x"]), "x_g": self.main.sizes["x"]} if "x" in stored else {}
        )
        self._binned = [a for a in axes if a != "t" and lengths[a] == self.main.sizes[a] + 1]
        self.bins: dict[str, Array] = {}
        self.velocity_edges = (
            np.sort(self._vectors[speeds[0]].astype(float)) if "v" in self._binned else None
        )
        self.rescaled: list[str] = []
        if "t" not in self._vectors and not options.dt:
            require_no_other_step(variables, self.roles, counts["t"])
        for axis in options.averaged or ():
            require_choice("data.averaged", axis, ["t", *self.space])
        self.lines = {
            a: Line.of(np.arange(counts[a])) if a in self.further else self._line(a, counts[a])
            for a in counts
            if a != "v"
        }
        for axis in self.space:
            count = len(self.lines[axis].points)
            fewest = fewest_points(len(self.space)) if kinetic else FEWEST_SENSORS
            require(
                count >= fewest,
                f"{roles.get(axis, axis)} has {count} points. At least {fewest} are needed.",
            )
        for axis in set(options.averaged or ()) - self.bins.keys():
            require(len(self.lines[axis].points) > 1, f"One {axis} gives no width to average over.")
            self.bins[axis] = np.gradient(self.lines[axis].points)
            self.notes.append(f"The values were taken for averages over bins in {axis}.")
        self.grid = Grid(tuple(Axis(axis, self.lines[axis].points, False) for axis in self.space))
        if kinetic:
            self._add_velocities(speeds, counts["v"])

    @property
    def clock(self) -> Variable:
        """The variable whose unit the times are in."""
        known = "t" in self.roles and "t" not in self.rescaled
        return self._variables[self.roles["t"]] if known else Variable("")

    def _which(self, roles: Roles, names: Mapping[str, str]) -> tuple[list[str], bool, list[str]]:
        """The space axes, whether there are velocities, and any further axes. A file may hold a y, a z or
        a v that its fields do not use."""
        variables, options = self._variables, self._options
        main, *others = (variables[name] for name in names.values())
        for axis in "xt":
            require(
                axis in roles or f"d{axis}" in roles or options.spacing(axis),
                f"The data has no {axis} or d{axis}; it has {described(variables)}. "
                f"Name it with data.names.{axis}=NAME, or give the spacing as data.d{axis}=NUMBER."
                + " If there is no space axis, set data.axes=t and data.names.t=NAME."
                * (axis == "x" and len(sizes(main)) == 1),
            )
        labels = [a for a, n in zip(axis_labels(main, roles), main.shape, strict=True) if n > 1]
        further = [axis for axis in "bc" if axis in (options.letters or labels)]
        transport = list(names) == ["f"] or (
            list(names) == ["g", "rho"] and sizes(main) != sizes(others[0])
        )
        lengths = {role: _length(variables[roles[role]]) for role in "tyz" if role in roles}
        beyond_time = len(sizes(main)) - (lengths.get("t") != 1) - len(further)
        spaced = [
            a
            for a in "yz"
            if f"d{a}" in roles
            or (options.spacing(a) and a in (options.letters or "yz" * ("x" not in roles)))
        ]
        space = [
            axis for axis in SPACE_AXES if axis == "x" or lengths.get(axis, 0) > 1 or axis in spaced
        ]
        kinetic = transport or (
            any(role in roles for role in VELOCITIES) and beyond_time > len(space)
        )
        for _ in range(len(space) - max(beyond_time - kinetic, 1)):
            space.remove(min(space[:0:-1], key=lambda axis: lengths.get(axis) in sizes(main)))
        for axis in (
            set("yz") & {*labels, *options.letters} - set(space)
            if beyond_time - kinetic > len(space)
            else ()
        ):
            require(
                False,
                f"{self._name} has the axis {axis}, and the data no points for it. Set data.names.{axis}=NAME, or data.dx.",
            )
        return space, kinetic, further or ["b"] * (beyond_time - kinetic == len(space) + 1)

    def _require_velocities(self, speeds: list[str]) -> None:
        line = self.space == ["x"]
        needed = (
            ["v"]
            if line and speeds in ([], ["v"]) or (line and "v" in speeds)
            else [f"v{axis}" for axis in self.space]
        )
        for role in needed:
            require(
                role in speeds,
                f"{self._name} needs its velocities, {' and '.join(needed)}. Name them with data.names.{role}=NAME.",
            )
        speeds[:] = ["v"] if needed == ["v"] else [role for role in speeds if role != "v"]

    def _require_settled(self, main: Variable, roles: Roles, found: Arrangement) -> None:
        """An axis that no coordinate accounts for counts trajectories only if it is the first, or is named so."""
        order = "".join(found.sizes)
        if "b" in order and not self._options.letters and "b" not in axis_labels(main, roles):
            require(
                order[0] == "b",
                f"{self._name} has shape {main.shape}, and no coordinate for one axis. If that counts trajectories, "
                f"set data.axes={order}, and if it counts fields, data.axes={order.replace('b', 'c')}.",
            )
        if "b" in order:
            self.notes.append(
                f"{self._name} holds {found.sizes['b']} trajectories, along the b of {order}."
            )

    def _centres(self, role: str) -> Array:
        self.notes.append(
            f"{self.roles[role]} has one entry more than the field, and was taken for the edges of bins."
        )
        edges = self._vectors[role]
        require(
            (np.diff(edges) > 0).all() or (np.diff(edges) < 0).all(),
            f"The edges {self.roles[role]} are not in order.",
        )
        return (edges[1:] + edges[:-1].astype(float)) / 2

    def _line(self, axis: str, count: int) -> Line:
        spacing = self._options.spacing(axis) if axis != "x_g" else None
        if axis not in self._vectors:
            step = np.array([spacing]) if spacing else self._vectors[f"d{axis}"]
            require(
                len(step) == 1 and step[0] > 0,
                f"{self.roles.get(f'd{axis}')} must be one positive number.",
            )
            return Line.of(float(step[0]) * np.arange(count))
        name, stored = self.roles[axis], self._vectors[axis]
        variable = self._variables[name]
        widths = None if variable.widths is None else np.ravel(variable.widths)
        if not spacing and name not in self._options.names.values():
            require_measured(axis, name, variable, stored)
        if " since " in (variable.unit or "") and not spacing:
            self.notes.append(f"t counts {variable.unit}.")
        elif axis == "t" and not spacing and not unit_of(name, variable):
            self.notes += serial_notes(name, stored)
        if len(stored) > count and (self._binned or axis in (self._options.averaged or ())):
            stored, widths = self._centres(axis), np.abs(np.diff(stored.astype(float)))
        elif len(stored) > count:
            stored = stored[:-1]
            self.notes.append(
                f"{name} has one entry more than the field, so the last snapshot was taken to be missing."
            )
        kept = _written(stored) if axis == "t" else np.arange(count)
        require(len(kept), f"{name} has no values.")
        if len(kept) < count:
            self.notes.append(
                f"Left out {count - len(kept)} snapshot(s) with no time, which were never written."
            )
        points, order = coordinates.ascending(name, stored[kept])
        if spacing and len(points) > 1 and not np.isclose(np.diff(points).min(), spacing, 1e-9, 0):
            steps = np.diff(points)
            if (
                axis == "t" and steps.max() < 1.5 * steps.min()
            ):  # a clock's jitter, or the months' lengths
                points = np.linspace(points[0], points[-1], len(points))
            factor = spacing / np.diff(points).min()
            self.rescaled += [axis] * (not np.isclose(factor, 1, 1e-3))
            points, widths = (
                (points - points[0]) * factor,
                None if widths is None else widths * factor,
            )
            self.notes.append(f"{name} was rescaled to the stated spacing of {spacing:g}.")
        if widths is not None:
            even = len(points) > 2 and len(kept) == count and evenly_spaced(points)
            self.bins[axis] = np.gradient(points) if even else widths[kept[order]]
        return Line(points, kept[order], count)

    def _add_velocities(self, speeds: list[str], count: int) -> None:
        weights = self._vectors.get("w")
        if len(speeds) == 1 and self.space == ["x"]:
            nodes = self._centres(speeds[0]) if "v" in self._binned else self._vectors[speeds[0]]
            weights = (
                np.abs(np.diff(self._vectors[speeds[0]]))
                if "v" in self._binned and weights is None
                else weights
            )
            v, w, order, notes = coordinates.velocities(self.roles[speeds[0]], nodes, weights)
            velocities = {"v": v}
        else:
            velocities = {role: self._vectors[role].astype(float) for role in speeds}
            (w, notes), order = coordinates.directions(velocities, weights), np.arange(count)
            require(
                len(w) == count,
                f"{self._name} has {count} velocities, and {speeds[0]} has {len(w)}.",
            )
        self.grid, self.notes = Grid(self.grid.axes, velocities, w), self.notes + notes
        self.lines["v"] = Line(next(iter(velocities.values())), order, count)
