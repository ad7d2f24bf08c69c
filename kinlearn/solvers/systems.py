"""A right-hand side that acts on a state, split into an explicit and an implicit part.

As in the paper, the implicit part is the first field's relaxation (the term `g` of the
g-equation) and what the other fields take from the first (the flux in the ρ-equation). It is
triangular, so no implicit stage needs a linear solver.
"""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence

import torch
from torch import Tensor

from kinlearn.equations.equation import Entry
from kinlearn.equations.evaluation import Fields, Summand, Values, summands
from kinlearn.equations.terms import Field
from kinlearn.errors import require
from kinlearn.grids.space import Space
from kinlearn.solvers.inputs import Inputs

# One time, or one for each of several states, of shape (states, 1, 1).
Time = float | Tensor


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
        return field == self.first and term == Field(field)

    def is_implicit(self, entry: Entry) -> bool:
        field, term = entry
        return self.relaxes(entry) or (field != self.first and term.fields == {self.first})


class System(ABC):
    """u' = explicit(u, t) + implicit(u), where implicit(u) = decay · u + coupling(u)."""

    decay: Tensor

    @abstractmethod
    def explicit(self, u: Tensor, time: Time = 0.0) -> Tensor: ...

    @abstractmethod
    def coupling(self, u: Tensor) -> Tensor: ...

    def implicit(self, u: Tensor) -> Tensor:
        return self.decay * u + self.coupling(u)

    def solve(self, known: Tensor, implicit: float | Tensor, explicit: float = 0.0) -> Tensor:
        """The u with u = known + implicit · I(u) + explicit · E(u)."""
        require(not explicit, "A fully implicit step needs constant coefficients and linear terms.")
        u = known * (1 / (1 - implicit * self.decay))
        return u + implicit * self.coupling(u)


class GridSystem(System):
    """Any terms, on states of shape (..., rows, points), and coefficients of shape (entries, points or 1)."""

    def __init__(
        self,
        space: Space,
        layout: Layout,
        entries: Sequence[Entry],
        coefficients: Tensor,
        inputs: Inputs | None = None,
    ) -> None:
        self.space, self.layout, self._inputs = space, layout, inputs or {}
        self.decay = coefficients.new_zeros(layout.size, coefficients.shape[-1])
        self._explicit, self._coupling = list[Summand](), list[Summand]()
        for part in summands(entries, coefficients):
            if layout.relaxes(entry := (part.field, part.term)):
                self.decay[layout.slices[layout.first]] = part.coefficient
            else:
                (self._coupling if layout.is_implicit(entry) else self._explicit).append(part)

    def values(self, u: Tensor, time: Time) -> Values:
        """The terms' values in this state."""
        when = time.flatten().cpu().numpy() if isinstance(time, Tensor) else time
        given = {name: self.space.tensor(values(when)) for name, values in self._inputs.items()}
        return Values(self.space, self.layout.unpack(u) | given)

    def _added(self, start: Tensor, values: Values, parts: Sequence[Summand]) -> Tensor:
        total = self.layout.unpack(start)
        for part in parts:
            total[part.field] = torch.addcmul(total[part.field], part.coefficient, values.of(part))
        return self.layout.pack(total)

    def __call__(self, u: Tensor, time: Time = 0.0) -> Tensor:
        """The whole right-hand side."""
        return self._added(self.decay * u, self.values(u, time), self._explicit + self._coupling)

    def explicit(self, u: Tensor, time: Time = 0.0) -> Tensor:
        return self._added(torch.zeros_like(u), self.values(u, time), self._explicit)

    def coupling(self, u: Tensor) -> Tensor:
        return self._added(
            torch.zeros_like(u), Values(self.space, self.layout.unpack(u)), self._coupling
        )
