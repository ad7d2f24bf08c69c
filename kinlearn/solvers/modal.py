"""A linear right-hand side with constant coefficients, as one small matrix for each Fourier mode."""

from collections.abc import Sequence
from copy import copy
from functools import cached_property

import torch
from torch import Tensor

from kinlearn.equations.equation import Entry
from kinlearn.equations.evaluation import Slope, Values, pieces
from kinlearn.equations.terms import Function
from kinlearn.grids.fourier import Modes, Waves
from kinlearn.grids.grid import Array, Indices
from kinlearn.solvers.systems import Layout, System, Time


def _symbol(slope: Slope, modes: Waves) -> Tensor:
    """That of a convolution or the like is the transform of its response to an impulse."""
    symbol = modes.symbol(slope.orders, slope.wind)
    if not isinstance(slope.operand, Function):
        return symbol
    assert isinstance(modes, Modes)
    impulse = torch.eye(1, modes.space.grid.size).to(modes.scale)
    response = Values(modes.space, dict.fromkeys(slope.operand.fields, impulse))(slope.operand)
    return symbol * modes.transform(response)[0] / modes.scale


class ModalTerms:
    """Linear terms on states of shape (modes, rows + 1, ·).

    The extra row holds the transform of the constant 1, which makes the source a linear term. Each
    term is Σ symbol(mode) · matrix, over the few symbols that occur, and is stored in that form. A term that couples
    the modes counts as zero. `real` says that each mode's matrices are, which makes them quicker to step.
    """

    real = False

    def __init__(self, modes: Waves, layout: Layout, entries: Sequence[Entry]) -> None:
        self.layout, self.size, space = layout, layout.size + 1, modes.space
        self.device = space.device
        self.one = modes.one
        identity = torch.eye(self.size).to(modes.scale)
        rows = {name: identity[part] for name, part in layout.slices.items()}
        symbols, matrices = {}, {}
        for index, (field, term) in enumerate(entries):
            for slope, mixing in pieces(term, space).items() if term.modal else ():
                key = slope if isinstance(slope.operand, Function) else slope[1:]
                if key not in symbols:
                    symbols[key], matrices[key] = (
                        _symbol(slope, modes),
                        identity.new_zeros(len(entries), *identity.shape),
                    )
                operand = next((rows[name] for name in slope.operand.fields), identity[-1:])
                matrices[key][index, layout.slices[field]] += mixing(operand)
        self._symbols = torch.stack([0 * self.one, *symbols.values()], dim=1)[:, 1:]
        self._matrices = torch.stack(
            [identity.expand(len(entries), -1, -1), *matrices.values()], dim=1
        )[:, 1:].contiguous()
        relaxes = space.tensor([float(layout.relaxes(e)) for e in entries]).double()
        implicit = space.tensor([float(layout.is_implicit(e)) for e in entries]).double()
        self._parts = torch.stack([1 - implicit, implicit - relaxes, relaxes])
        self._first = (torch.arange(self.size) < layout.rows[layout.first]).to(relaxes)[:, None]

    def __len__(self) -> int:
        return len(self._matrices)

    @cached_property
    def arrays(self) -> tuple[Array, ...]:
        """The symbols; each entry's matrices; which entries are explicit, couple and relax; and the
        rows that relax."""
        return tuple(
            part.cpu().numpy() for part in (self._symbols, self._matrices, self._parts, self._first)
        )

    def on(self, modes: slice) -> "ModalTerms":
        """The same on some of the modes."""
        part = copy(self)
        part._symbols, part.one = self._symbols[modes], self.one[modes]
        return part

    def projected(self, reduction: Array, expansion: Array) -> "ModalTerms":
        """The same on the coefficients of a basis. These matrices lead to them from the rows, and back."""
        left, right = (
            torch.block_diag(torch.tensor(m), torch.eye(1)) for m in (reduction, expansion)
        )
        other = copy(self)
        other._matrices, other.size = left @ self._matrices.to(left) @ right, len(left)
        return other

    def integrating(self, count: int) -> "ModalTerms":
        """The same with a last term, by which further rows hold the integrals over time of the first `count`."""
        other = copy(self)
        other._symbols = torch.nn.functional.pad(self._symbols, (0, 1), value=1)
        other._matrices = torch.nn.functional.pad(self._matrices, (0, count, 0, count, 0, 1, 0, 1))
        other._matrices[-1, -1, self.size :, :count] = torch.eye(count)
        other.size = self.size + count
        return other

    def state(self, modes: Tensor) -> Tensor:
        """From shape (t, rows, modes) to (modes, rows + 1, t)."""
        return torch.cat([modes, self.one.expand(len(modes), 1, -1)], dim=1).permute(2, 1, 0)

    def _on_modes(self, matrices: Tensor) -> Tensor:
        found = self._symbols @ matrices.flatten(-2).to(self._symbols)
        return (found.real.contiguous() if self.real else found).unflatten(
            -1, (self.size, self.size)
        )

    def each(self, entries: Indices) -> Tensor:
        """These entries' matrices, of shape (entries, modes, n, n)."""
        return self._on_modes(self._matrices[entries])

    def matrix(self, coefficients: Tensor) -> Tensor:
        """Σ coefficient · term, for coefficients of shape (..., entries)."""
        return self._on_modes(
            torch.tensordot(coefficients.to(self._matrices), self._matrices, dims=1)
        )

    @property
    def sizes(self) -> Tensor:
        """A bound on the largest element of each entry's matrices."""
        return self._matrices.abs().amax(dim=(2, 3)) @ self._symbols.abs().amax(dim=0)

    def system(self, coefficients: Tensor) -> "ModalSystem":
        explicit, coupling = self.matrix(self._parts[:2] * coefficients)
        return ModalSystem(explicit, coupling, self._first * (self._parts[2] @ coefficients))


class ModalSystem(System):
    """A linear right-hand side as matrices of shape (modes, rows + 1, rows + 1)."""

    def __init__(self, explicit: Tensor, coupling: Tensor, decay: Tensor) -> None:
        self._explicit, self._coupling, self.decay = explicit, coupling, decay

    @property
    def identity(self) -> Tensor:
        return torch.eye(len(self.decay)).to(self._explicit).expand_as(self._explicit)

    def explicit(self, u: Tensor, time: Time = 0.0) -> Tensor:
        return self._explicit @ u

    def coupling(self, u: Tensor) -> Tensor:
        return self._coupling @ u

    def solve(self, known: Tensor, implicit: float | Tensor, explicit: float = 0.0) -> Tensor:
        if not explicit:
            return super().solve(known, implicit)
        matrix = self.identity - implicit * self.implicit(self.identity) - explicit * self._explicit
        return torch.linalg.solve(matrix, known)
