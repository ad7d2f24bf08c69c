"""An equation with its walls and its start, as one equation for each node of a mesh.

The state has the shape (nodes in time, rows, points). A node that gets no equation is **free**: the start, a wall of which
nothing is stated, and the inside of a hole. The data has to settle those.
"""

from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from kinlearn.equations.conditions import SIDES, START, Condition, axis_of, condition
from kinlearn.equations.dictionary import Dictionary
from kinlearn.equations.evaluation import Values, summands
from kinlearn.equations.terms import Derivative, Field, Rate, Term, rate_name
from kinlearn.grids.grid import Array, Indices
from kinlearn.grids.mesh import Mesh
from kinlearn.grids.space import Space
from kinlearn.solvers.systems import Layout

# The Jacobian is taken on this many values at once.
_VALUES_AT_ONCE = 2**20


class Rule(NamedTuple):
    """∂t `rate` + `left` = the terms of the equation `key`. It holds at the points `at`, and takes the places of
    `field` at the points `slots`."""

    field: str
    at: Indices
    slots: Indices
    key: str = ""
    rate: str = ""
    left: Term | None = None
    sign: float = 1.0


class Collocation:
    """`ends` has the sides that are `closed` or `held`. `inside`, of shape (nodes or 1, points), says where the equation
    holds."""

    def __init__(
        self,
        mesh: Mesh,
        dictionary: Dictionary,
        layout: Layout,
        given: Mapping[str, Tensor],
        ends: Mapping[str, str],
        inside: Array,
    ) -> None:
        self.mesh, self.layout, self._dictionary, self._given = mesh, layout, dictionary, given
        self._space = Space(mesh.grid, "central8")
        self._space.dense = True
        self._shapes = torch.tensor(mesh.grid.along_x(dictionary.shapes(mesh.grid.x)))
        self._fields = [
            name for name in layout.rows if name not in map(rate_name, dictionary.second)
        ]
        stated = self.conditions = {
            key: condition(key, layout.rows, mesh.grid) for key in dictionary.conditions
        }
        everywhere = np.arange(mesh.grid.size)
        self._start = [
            Rule(one.field, everywhere, everywhere, key, left=Field(one.field))
            for key, one in stated.items()
            if one.place == START
        ]
        self._later = [*self._of_interior(), *self._of_walls(stated, ends)]
        self.active = self._slots(self._later) * np.tile(inside, layout.size)
        self.started = self._slots(self._start)

    def _of_interior(self) -> Iterator[Rule]:
        """Each derivative of the equation needs the value at one more node, so those nearest the ends are left free."""
        grid, dictionary = self.mesh.grid, self._dictionary
        order = max((dictionary.entry(group)[1].order for group in dictionary.allowed), default=0)
        margin = max((order + 1) // 2, 1)
        inner = tuple(slice(None) if a.periodic else slice(margin, -margin) for a in grid.axes)
        everywhere = np.arange(grid.size)
        at = everywhere.reshape(grid.shape)[inner].ravel()
        for field in self._fields:
            if field in dictionary.second:
                rate = rate_name(field)
                yield Rule(field, at, at, field, rate)
                yield Rule(rate, everywhere, everywhere, rate=field, left=Rate(rate), sign=-1)
            else:
                yield Rule(field, at, at, field, field)

    def _layer(self, side: str, depth: int) -> Indices:
        grid = self.mesh.grid
        axis = axis_of(side, grid)
        index = depth if side == SIDES[axis][0] else -1 - depth
        return np.arange(grid.size).reshape(grid.shape).take(index, grid.names.index(axis)).ravel()

    def _of_walls(self, stated: Mapping[str, Condition], ends: Mapping[str, str]) -> Iterator[Rule]:
        """At a corner, the last one counts."""
        grid = self.mesh.grid
        for side, end in ends.items():
            wall = self._layer(side, 0)
            for field in self._fields:
                if any(one[:2] == (side, field) for one in stated.values()):
                    continue
                if end == "held":
                    yield Rule(field, wall, wall, rate=field)
                else:
                    yield Rule(
                        field, wall, wall, left=Derivative(Field(field), axis_of(side, grid))
                    )
        walls = sorted((one, key) for key, one in stated.items() if one.place != START)
        for index, (one, key) in enumerate(walls):
            depth = sum(other[:2] == one[:2] for other, _ in walls[:index])
            along = one.order * axis_of(one.place, grid)
            left = Derivative(Field(one.field), along) if along else Field(one.field)
            yield Rule(
                one.field, self._layer(one.place, 0), self._layer(one.place, depth), key, left=left
            )

    def _slots(self, rules: Sequence[Rule]) -> Array:
        taken = np.zeros((self.layout.size, self.mesh.grid.size), dtype=bool)
        for rule in rules:
            taken[self.layout.slices[rule.field], rule.slots] = True
        return taken.ravel()

    @cached_property
    def mass(self) -> Array:
        """The matrix from ∂t of a flattened state to the equations."""
        places = np.arange(self.layout.size * self.mesh.grid.size).reshape(self.layout.size, -1)
        found = np.zeros((places.size,) * 2)
        for rule in self._later:
            slots = places[self.layout.slices[rule.field], rule.slots]
            found[slots] = 0
            if rule.rate:
                found[slots, places[self.layout.slices[rule.rate], rule.at]] = 1
        return found

    def _values(self, state: Tensor, nodes: Indices) -> Values:
        given = {name: u[nodes] for name, u in self._given.items()}
        return Values(self._space, self.layout.unpack(state) | given)

    def _placed(self, rules: Sequence[Rule], parts: Sequence[Tensor], like: Tensor) -> Tensor:
        found = torch.zeros_like(like)
        for rule, part in zip(rules, parts, strict=True):
            found[..., self.layout.slices[rule.field], rule.slots] = part[..., rule.at]
        return found.flatten(-2)

    def _static(self, rules: Sequence[Rule], theta: Array, state: Tensor, nodes: Indices) -> Tensor:
        """The equations without their time derivatives, for a state of shape (..., nodes, rows, points)."""
        values, dictionary = self._values(state, nodes), self._dictionary
        owned = dictionary.owner == np.arange(len(dictionary.entries))[:, None]
        terms = summands(dictionary.entries, torch.tensor(theta * owned) @ self._shapes)
        parts = []
        for rule in rules:
            own = self.layout.unpack(state)[rule.field]
            part = 0 * own + (rule.sign * values(rule.left) if rule.left else 0)
            for term in terms:
                if term.field == rule.key:
                    part = part - term.coefficient * values.of(term)
            parts.append(part)
        return self._placed(rules, parts, state)

    @cached_property
    def own(self) -> Indices:
        """The nodes in time at which the equation holds."""
        return self.mesh.nodes[:, -self.mesh.stride :].ravel()

    def _kept(self, start: Array, later: Array) -> Array:
        """The equations of all nodes, of shape (nodes, state, ·)."""
        found = np.zeros((len(self.mesh.t), *later.shape[1:]))
        found[:1] = start
        found[self.own] = later * self.active[self.own if len(self.active) > 1 else [0], :, None]
        return found

    def residual(self, theta: Array, state: Array) -> Array:
        """Of shape (nodes, state, 1)."""
        first, u = np.arange(1), torch.tensor(state)
        start = self._static(self._start, theta, u[first], first).numpy()
        rates = self.mesh.slopes @ state.reshape(len(state), -1)[self.mesh.nodes]
        later = self._static(self._later, theta, u[self.own], self.own).numpy()
        later += rates.reshape(len(later), -1) @ self.mass.T
        return self._kept(start[..., None], later[..., None])

    def by_theta(self, state: Array, columns: Indices) -> Array:
        """The residual's derivatives, of shape (nodes, state, columns)."""
        dictionary, found = self._dictionary, []
        for rules, nodes in (self._start, np.arange(1)), (self._later, self.own):
            u = torch.tensor(state[nodes])
            values, zero = self._values(u, nodes), torch.zeros_like(u[:, :1])
            slopes = np.zeros((len(nodes), state[0].size, len(columns)))
            for index, column in enumerate(columns):
                key, term = dictionary.entries[dictionary.owner[column]]
                if any(rule.key == key for rule in rules):
                    part = zero - self._shapes[column] * values(term)
                    parts = [part if rule.key == key else zero for rule in rules]
                    slopes[..., index] = self._placed(rules, parts, u).numpy()
            found.append(slopes)
        return self._kept(*found)

    def _terms(self, theta: Array) -> list[Term]:
        return [self._dictionary.entries[entry][1] for entry in self._dictionary.owner[theta != 0]]

    def is_linear(self, theta: Array) -> bool:
        return all(term.linear for term in self._terms(theta))

    @torch.inference_mode(False)
    def by_state(self, theta: Array, state: Array) -> Array:
        """The derivatives of each own node's equations by that node's state, but for the time derivatives. They have the
        shape (elements, stride, state, state), or (1, 1, state, state) if they are the same at all times."""
        constant = self.is_linear(theta) and not any(
            t.given and t.learned for t in self._terms(theta)
        )
        nodes, size = self.own[:1] if constant else self.own, state[0].size
        found = []
        for some in np.array_split(
            nodes, min(1 + len(nodes) * size**2 // _VALUES_AT_ONCE, len(nodes))
        ):
            copies = torch.tensor(state[some]).repeat(size, 1, 1, 1).requires_grad_()
            equations = self._static(self._later, theta, copies, some)
            (rows,) = torch.autograd.grad(equations.diagonal(dim1=0, dim2=2).sum(), copies)
            found.append(rows.flatten(-2).swapaxes(0, 1).numpy())
        return np.concatenate(found).reshape(-1, 1 if constant else self.mesh.stride, size, size)
