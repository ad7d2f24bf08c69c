"""Integrate any Equation: of first or second order in time, real or complex, periodic or bounded."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from kinlearn.data.dataset import Dataset
from kinlearn.equations.equation import Equation
from kinlearn.equations.terms import rate_name
from kinlearn.grids.grid import Array
from kinlearn.solvers.boundaries import Edges, with_rates
from kinlearn.solvers.bounded import solve_bounded
from kinlearn.solvers.etdrk4 import StepControl
from kinlearn.solvers.inputs import Inputs, at_times
from kinlearn.solvers.periodic import solve


class Stepping(NamedTuple):
    """How to step. The first three are for a periodic grid."""

    integrator: str = "exact"
    substeps: int = 1
    stencil: str = "auto"
    control: StepControl = StepControl()


def evolve(
    equation: Equation,
    start: Dataset,
    t: Array,
    inputs: Inputs,
    edges: Edges | None,
    stepping: Stepping,
    keep_rates: bool = False,
) -> Dataset:
    """The solution at the times `t`, from the first snapshot of `start`, which is in parts if it is complex.

    For a field of second order, `start.given` holds its rate, such as `u_t`. With no `edges`, the grid is periodic.
    With `keep_rates`, the solution has its rates there too.
    """
    grid, system = start.grid, equation.as_system()
    state = {name: values[0] for name, values in {**start.given, **start.fields}.items()}
    if edges:
        edges = with_rates(edges, equation.second, float(np.ptp(t)))
        found = solve_bounded(system, grid, state, t, edges, stepping.control, inputs)
    else:
        found = solve(system, grid, state, t, *stepping, inputs)
    rates = set(map(rate_name, equation.second))
    fields = {name: u for name, u in found.fields.items() if name not in rates}
    given = {name: values for name, values in inputs.items() if name not in ("t", *grid.names)}
    kept = {name: u for name, u in found.fields.items() if name in rates and keep_rates}
    return replace(found, fields=fields, given={**at_times(given, t, grid), **kept})
