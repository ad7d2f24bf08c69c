"""Unknown functions and derived fields as text, and whether a prediction stays where the functions are known."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from kinlearn.data.dataset import Dataset
from kinlearn.diagnostics.outcome import Fit, Table
from kinlearn.equations.conditions import config_key
from kinlearn.equations.equation import Equation
from kinlearn.equations.evaluation import Values
from kinlearn.equations.unknown import fitted_functions
from kinlearn.grids.space import Space
from kinlearn.results.notation import measured
from kinlearn.solvers.inputs import Inputs, at_times

# A printed table has this many points along each argument, for one argument and for two.
_SHOWN = (11, 5)
# A prediction has left a range if it is beyond it by this share.
_MARGIN = 0.02


def call_of(label: str, table: Table) -> str:
    return f"{label}({','.join(table.points)})"


def function_rows(label: str, table: Table) -> list[dict[str, str]]:
    """A few of its points."""
    count, rows = _SHOWN[table.value.ndim - 1], []
    step = (len(table.value) - 1) // (count - 1)
    for shown in np.ndindex(*(count,) * table.value.ndim):
        place = tuple(step * index for index in shown)
        row = {
            name: f"{s[i]:.4g}" for (name, s), i in zip(table.points.items(), place, strict=True)
        }
        error = None if table.std_error is None else table.std_error[place]
        rows.append(row | {call_of(label, table): measured(table.value[place], error)})
    return rows


def formula_lines(label: str, table: Table) -> list[str]:
    if not table.formula:
        return []
    forms = (f'{config_key(field)}="{text}"' for field, text in (table.forms or {}).items())
    return [f"{call_of(label, table)} = {table.formula} fits as well. To state it:", *forms]


def definition_lines(fit: Fit) -> list[str]:
    return [f"where {name} = {text}" for name, text in fit.equation.definitions.items()]


def beyond_ranges(equation: Equation, solution: Dataset, inputs: Inputs) -> Iterator[str]:
    """For a solution in the equation's fields."""
    functions = fitted_functions(term for _, term in equation.entries)
    if not functions:
        return
    grid, space = solution.grid, Space(solution.grid)
    solution = replace(solution, given=at_times(inputs, solution.t, grid))
    arrays = {**solution.fields, **solution.given}
    values = Values(
        space, {n: space.tensor(u.reshape(len(u), -1, grid.size)) for n, u in arrays.items()}
    )
    for node in functions:
        for argument, spline in zip(node.arguments, node.splines, strict=True):
            low, high = map(float, values(argument)[:, : 1 if grid.in_parts else None].aminmax())
            if max(spline.start - low, high - spline.end) > _MARGIN * (spline.end - spline.start):
                yield (
                    f"The prediction leaves the range in which {node.name} was learned: {argument.name} goes from "
                    f"{low:.4g} to {high:.4g}, and the data covered {spline.start:.4g} to {spline.end:.4g}. "
                    f"Beyond that, {node.label} goes on as a straight line, which is a guess."
                )
