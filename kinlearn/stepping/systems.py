"""A right-hand side that acts on a state, split into an explicit and an implicit part.

As in the paper, the implicit part is the first field's relaxation (the term `g` of the
g-equation) and what the other fields take from the first (the flux in the ρ-equation). It is
triangular, so no implicit stage needs a linear solver.
"""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import Any

import torch
from torch import Tensor

from kinlearn.equation import Entry
from kinlearn.errors import require
from kinlearn.operators.space import Fields, FourierSpace, Space
from kinlearn.operators.terms import SOURCE


class Layout:
    """Where each field lies in a state that stacks all their rows."""

    def __init__(self, rows: Mapping[str, int]) -> None:
        self.rows = dict(rows)
        self.first = next(iter(rows))
        self.size = 0
        self.slices = {}
        for name, count in rows.items():
            self.slices[name] = slice(self.size, self.size + count)
            self.size += count

    @classmethod
    def of(cls, fields: Fields) -> "Layout":
        return cls({name: values.shape[-2] for name, values in fields.items()})

    def pack(self, fields: Fields) -> Tensor:
        return torch.cat([fields[name] for name in self.rows], dim=-2)

    def unpack(self, state: Tensor) -> dict[str, Tensor]:
        return {name: state[..., rows, :] for name, rows in self.slices.items()}

    def relaxes(self, entry: Entry) -> bool:
        field, term = entry
        return field == term.field == self.first and not term.word

    def is_implicit(self, entry: Entry) -> bool:
        field, term = entry
        return self.relaxes(entry) or field != term.field == self.first


class System(ABC):
    """u' = explicit(u) + implicit(u), where implicit(u) = decay · u + coupling(u)."""

    decay: Tensor

    @abstractmethod
    def explicit(self, u: Tensor) -> Tensor: ...

    @abstractmethod
    def coupling(self, u: Tensor) -> Tensor: ...

    def implicit(self, u: Tensor) -> Tensor:
        return self.decay * u + self.coupling(u)

    def solve(self, known: Tensor, implicit: float | Tensor, explicit: float = 0.0) -> Tensor:
        """The u with u = known + implicit · I(u) + explicit · E(u)."""
        require(not explicit, "A fully implicit step needs constant coefficients and linear terms.")
        u = known / (1 - implicit * self.decay)
        return u + implicit * self.coupling(u)


class GridSystem(System):
    """Any terms, on states of shape (..., rows, x), and coefficients of shape (entries, x or 1)."""

    def __init__(
        self, space: Space, layout: Layout, entries: Sequence[Entry], coefficients: Tensor
    ) -> None:
        self.space, self.layout = space, layout
        self.decay = coefficients.new_zeros(layout.size, coefficients.shape[-1])
        self._parts: dict[bool, list[tuple[Entry, Tensor]]] = {False: [], True: []}
        for entry, value in zip(entries, coefficients, strict=True):
            if layout.relaxes(entry):
                self.decay[layout.slices[layout.first]] = value
            elif value.requires_grad or value.any():
                self._parts[layout.is_implicit(entry)].append((entry, value))

    def _sum(self, u: Tensor, implicit: bool) -> Tensor:
        fields = self.layout.unpack(u)
        total = {name: torch.zeros_like(values) for name, values in fields.items()}
        cache: dict[Any, Tensor] = {}
        for (field, term), value in self._parts[implicit]:
            total[field] = torch.addcmul(total[field], value, self.space.apply(term, fields, cache))
        return self.layout.pack(total)

    def explicit(self, u: Tensor) -> Tensor:
        return self._sum(u, implicit=False)

    def coupling(self, u: Tensor) -> Tensor:
        return self._sum(u, implicit=True)


class ModalTerms:
    """Linear terms as one matrix for each Fourier mode, on states of shape (modes, rows + 1, ·).

    The extra row holds the transform of the constant 1, which makes the source a linear term.
    """

    def __init__(self, space: FourierSpace, layout: Layout, entries: Sequence[Entry]) -> None:
        self.space, self.layout = space, layout
        modes, size = len(space.modes), layout.size + 1
        self.one = space.transform(space.scale.new_ones(1, len(space.grid.x)))
        basis = torch.eye(size).to(self.one)[..., None].expand(size, size, modes)
        fields = {**layout.unpack(basis), SOURCE.field: basis[:, -1:]}
        self.matrices = self.one.new_zeros(len(entries), modes, size, size)
        cache: dict[Any, Tensor] = {}
        for matrix, (field, term) in zip(self.matrices, entries, strict=True):
            matrix[:, layout.slices[field]] = space.apply(term, fields, cache).permute(2, 1, 0)
        relaxes = space.tensor([float(layout.relaxes(e)) for e in entries]).double()
        implicit = space.tensor([float(layout.is_implicit(e)) for e in entries]).double()
        self._parts = torch.stack([1 - implicit, implicit - relaxes, relaxes])
        self._first = (torch.arange(size) < layout.rows[layout.first]).to(relaxes)[:, None]

    def state(self, modes: Tensor) -> Tensor:
        """From shape (t, rows, modes) to (modes, rows + 1, t)."""
        return torch.cat([modes, self.one.expand(len(modes), 1, -1)], dim=1).permute(2, 1, 0)

    def matrix(self, coefficients: Tensor) -> Tensor:
        """Σ coefficient · term, for coefficients of shape (..., entries)."""
        parts = torch.view_as_real(self.matrices)
        return torch.view_as_complex(torch.tensordot(coefficients, parts, dims=1))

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

    def explicit(self, u: Tensor) -> Tensor:
        return self._explicit @ u

    def coupling(self, u: Tensor) -> Tensor:
        return self._coupling @ u

    def solve(self, known: Tensor, implicit: float | Tensor, explicit: float = 0.0) -> Tensor:
        if not explicit:
            return super().solve(known, implicit)
        matrix = self.identity - implicit * self.implicit(self.identity) - explicit * self._explicit
        return torch.linalg.solve(matrix, known)
