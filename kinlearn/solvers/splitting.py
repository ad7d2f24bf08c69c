"""A right-hand side as matrices, which a step takes exactly, plus a remainder: u' = A u + N(u, t).

A **state** has the shape (blocks, n, columns), and A has a matrix for each block. On a periodic grid, the blocks are the
Fourier modes. On the grid, each column has the shape (rows, points).
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence

import numpy as np
import torch
from numpy.polynomial import legendre
from torch import Tensor

from kinlearn.equations.equation import Equation
from kinlearn.errors import require
from kinlearn.grids.fourier import Modes
from kinlearn.grids.grid import Array
from kinlearn.grids.space import Space
from kinlearn.settings.limits import max_values
from kinlearn.solvers.boundaries import OpenEnds
from kinlearn.solvers.inputs import Inputs, constant
from kinlearn.solvers.modal import ModalTerms
from kinlearn.solvers.systems import GridSystem, Layout

# A matrix exponential holds about this many matrices at once.
_MATRIX_COPIES = 8
# The step of a central difference, as a share of a field's size.
_NUDGE = 1e-5


class Split(ABC):
    """`rest` has the terms that are not linear with constant coefficients. `frozen` is their Jacobian at a typical
    state. It is moved into `matrix`, so that they are less stiff."""

    matrix: Tensor
    rest: GridSystem
    frozen: Tensor | None = None
    linear: bool

    @abstractmethod
    def to_state(self, u: Tensor) -> Tensor:
        """From shape (columns, rows, points)."""

    @abstractmethod
    def to_grid(self, state: Tensor) -> Tensor: ...

    def as_remainder(self, rates: Tensor, state: Tensor) -> Tensor:
        """From the rates on the grid that `rest` gives this state."""
        found = self.to_state(rates)
        return found if self.frozen is None else found.baddbmm(self.frozen, state, alpha=-1)

    def remainder(self, state: Tensor, time: float) -> Tensor:
        return self.as_remainder(self.rest(self.to_grid(state), time), state)


def uniform_response(
    equation: Equation,
    modes: Modes,
    layout: Layout,
    level: Tensor,
    sizes: Sequence[float],
    given: dict[str, Array],
) -> Tensor:
    """Each mode's matrix for small waves on a uniform state, from the terms that are not modal, with the means of their
    coefficients. `level` has the shape (rows, 1), as each given field does, and `sizes` has each row's."""
    space, grid = modes.space, modes.space.grid
    means = equation.profiles(grid.x).mean(axis=1) * [
        not term.modal for _, term in equation.entries
    ]
    inputs = {name: constant(u.repeat(grid.size, axis=1)) for name, u in given.items()}
    system = GridSystem(space, layout, equation.entries, space.tensor(means[:, None]), inputs)
    steps = _NUDGE * space.tensor(np.array(sizes, dtype=float))
    impulses = level.new_zeros(layout.size, layout.size, grid.size)
    impulses[..., 0] = steps.diag()
    responses = (system(level + impulses) - system(level - impulses)) / (2 * steps[:, None, None])
    return (modes.transform(responses) / modes.scale).permute(2, 1, 0)


class ModalSplit(Split):
    """On a periodic grid. The matrices hold the mean of each linear term's coefficient, and a last row for the source."""

    def __init__(
        self, equation: Equation, space: Space, layout: Layout, inputs: Inputs | None = None
    ) -> None:
        grid, entries = space.grid, equation.entries
        values = _MATRIX_COPIES * grid.size * (layout.size + 1) ** 2
        require(
            values <= 3 * max_values(),
            f"Integrating {layout.size} values at each of {grid.size:,} points needs more memory than there is.",
        )
        self._equation, self._layout, self._inputs = equation, layout, inputs or {}
        self.fourier = Modes(space)
        profiles = space.tensor(equation.coefficients(grid))
        modal = [i for i, (_, term) in enumerate(entries) if term.modal]
        self.terms = ModalTerms(self.fourier, layout, [entries[i] for i in modal])
        constant = (profiles == profiles[:, :1]).all(dim=1)
        self.means = torch.where(constant, profiles[:, 0], profiles.mean(dim=1))[modal]
        self.matrix = self.terms.matrix(self.means)
        rest = profiles.clone()
        rest[modal] -= self.means[:, None]
        self.whole = GridSystem(space, layout, entries, profiles, inputs)
        self.rest = GridSystem(space, layout, entries, rest, inputs)
        self.linear = not rest.any()

    def freeze(self, u: Tensor, time: float, sizes: Sequence[float]) -> None:
        """Linearise the other terms around the mean of this state, if one of them has a derivative of a field."""
        if not any(
            term.order and term.fields and not term.modal for _, term in self._equation.entries
        ):
            return
        given = {
            name: values(time).mean(axis=1, keepdims=True) for name, values in self._inputs.items()
        }
        level = u.mean(dim=1, keepdim=True)
        response = uniform_response(self._equation, self.fourier, self._layout, level, sizes, given)
        self.frozen = torch.nn.functional.pad(response, (0, 1, 0, 1))
        self.matrix = self.matrix + self.frozen

    def start(self, u: Tensor) -> Tensor:
        """The state of one solution, with its source."""
        return self.terms.state(self.fourier.transform(u[None]))

    def to_state(self, u: Tensor) -> Tensor:
        return torch.nn.functional.pad(self.fourier.transform(u).permute(2, 1, 0), (0, 0, 0, 1))

    def to_grid(self, state: Tensor) -> Tensor:
        return self.fourier.restore(state[:, :-1].permute(2, 1, 0))


class DenseSplit(Split):
    """On a small grid with open ends, as one block. After the fields, the state has the coefficients of each held value's
    rate, in Legendre polynomials of the time to come. As time passes, they change by a constant matrix."""

    def __init__(
        self,
        equation: Equation,
        space: Space,
        layout: Layout,
        inputs: Inputs,
        ends: OpenEnds,
        u: Tensor,
        sizes: Sequence[float],
    ) -> None:
        """The equation is linearised around `u`. `sizes` has that of each row."""
        entries, profiles = equation.entries, space.tensor(equation.coefficients(space.grid))
        self._shape, self._count = u.shape, u.numel()
        held = np.flatnonzero(np.tile(ends.held, layout.size))
        self._free = space.tensor(~ends.held)
        self._further = len(held) * ends.degrees
        linear = space.tensor([term.modal and bool(term.fields) for _, term in entries]).bool()[
            :, None
        ]
        exact = GridSystem(space, layout, entries, profiles * linear, inputs)
        self.rest = GridSystem(space, layout, entries, profiles * ~linear, inputs)
        self.linear = bool(linear.all())
        units = torch.eye(self._count).to(u).view(-1, *u.shape)
        self.matrix = self._as_matrix(exact(units, ends.start))
        if not self.linear:
            steps = _NUDGE * space.tensor(np.repeat(sizes, u.shape[1]))[:, None, None]
            up, down = (self.rest(u + sign * steps * units, ends.start) for sign in (1, -1))
            self.frozen = self._as_matrix((up - down) / (2 * steps))
            self.matrix = self.matrix + self.frozen
        identity, polynomials = np.eye(len(held)), np.eye(ends.degrees)
        now = legendre.legval(-1, polynomials) / ends.span
        shift = np.pad(legendre.legder(polynomials, scl=2 / ends.span), [(0, 1), (0, 0)])[
            : ends.degrees
        ]
        self.matrix[0, held, self._count :] = space.tensor(np.kron(identity, now))
        self.matrix[0, self._count :, self._count :] = space.tensor(np.kron(identity, shift))

    def _as_matrix(self, responses: Tensor) -> Tensor:
        return torch.nn.functional.pad(self.to_state(responses), (0, self._further))

    def to_state(self, u: Tensor) -> Tensor:
        """For rates: a held value has none from the equation."""
        return torch.nn.functional.pad((u * self._free).flatten(1).T, (0, 0, 0, self._further))[
            None
        ]

    def to_grid(self, state: Tensor) -> Tensor:
        return state[0, : self._count].T.reshape(-1, *self._shape)
