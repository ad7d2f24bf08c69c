"""A time scheme's residual at the grid's points, from observed states.

A field of second order is stepped together with its rate, which comes from differences. Its
equation's residual is then that of the rate.
"""

import torch
from torch import Tensor

from kinlearn.equations.equation import Entry
from kinlearn.equations.terms import Rate, rate_name
from kinlearn.grids.grid import Indices
from kinlearn.likelihood.experiment import Experiment
from kinlearn.solvers.steps import Tableau, residual
from kinlearn.solvers.systems import GridSystem, Layout


class Stepping:
    """`stepped` names what each field's equation gives the change of."""

    def __init__(self, observed: Experiment) -> None:
        self._observed, rows, second = observed, observed.layout.rows, observed.dictionary.second
        self.stepped = {field: rate_name(field) if field in second else field for field in rows}
        self._layout = Layout({self.stepped[field]: count for field, count in rows.items()} | rows)
        self._links = [(field, Rate(rate_name(field))) for field in rows if field in second]

    def is_implicit(self, entry: Entry) -> bool:
        return self._layout.is_implicit((self.stepped[entry[0]], entry[1]))

    def residual(self, table: Tableau, coefficients: Tensor, steps: Indices) -> dict[str, Tensor]:
        """Of the steps from these snapshots, for coefficients of shape (entries, points or 1)."""
        observed, layout, t = self._observed, self._layout, self._observed.data.t
        entries = [(self.stepped[field], term) for field, term in observed.dictionary.entries]
        ones = coefficients.new_ones(len(self._links), coefficients.shape[1])
        system = GridSystem(
            observed.space,
            layout,
            entries + self._links,
            torch.cat([coefficients, ones]),
            observed.inputs,
        )
        states = [layout.pack(observed.at(steps + offset)) for offset in range(table.steps + 1)]
        start, end = (observed.space.tensor(t[steps + n, None, None]) for n in (0, table.steps))
        found = layout.unpack(residual(table, system, states, (end - start) / table.steps, start))
        return {field: found[name] for field, name in self.stepped.items()}
