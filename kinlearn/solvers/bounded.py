"""Integrate an Equation on a grid with a bounded axis or with none, by the method of lines."""

from collections.abc import Callable, Mapping
from functools import lru_cache, partial

import numpy as np
import torch

from kinlearn.data.dataset import Dataset
from kinlearn.equations.equation import Equation
from kinlearn.errors import BlowUpError, FitError
from kinlearn.grids.grid import Array, Grid
from kinlearn.grids.space import Space
from kinlearn.solvers.boundaries import EDGE_POINTS, Edges
from kinlearn.solvers.etdrk4 import StepControl
from kinlearn.solvers.inputs import Inputs
from kinlearn.solvers.states import as_dataset, as_state
from kinlearn.solvers.stepping import march
from kinlearn.solvers.systems import GridSystem

# Above this many explicit steps, an implicit method is the cheaper on a line. Waves limit its steps too, so a step that
# they force on the explicit method counts for less.
_STIFF, _OF_WAVES = 300, 0.1
# A solution this many times the size of its start and its edges has blown up.
_BLOWN_UP = 1e12
# An explicit step is unstable from about 6 times the fastest time scale. A trial far beyond that would pass for a blow-up.
_LONGEST_TRIAL = 20
# Steps without a space axis are cheap, and chaos amplifies their errors, so they get this share of the tolerance.
_CHAOS = 1e-2


def solve_bounded(
    equation: Equation,
    grid: Grid,
    initial: Mapping[str, Array],
    t: Array,
    edges: Edges,
    control: StepControl,
    inputs: Inputs | None = None,
) -> Dataset:
    """The solution at the times `t`, from `initial` at `t[0]`, with the ends held to `edges`.

    Advection is upwind, so that values given on the outflow side have little effect.
    """
    from scipy import sparse
    from scipy.integrate import DOP853, LSODA, OdeSolver, Radau

    # Beside a single given point, one-sided stencils of high order are stable for diffusion only.
    diffusive = all(term.order in (0, 2) for _, term, _ in equation)
    space = Space(grid, "upwind5" if diffusive or edges.width >= EDGE_POINTS else "upwind3")
    layout, start = as_state(space, {name: initial[name] for name in equation.terms})
    coefficients, free = equation.coefficients(grid), ~edges.held
    system, calls = (
        GridSystem(space, layout, equation.entries, space.tensor(coefficients), inputs),
        0,
    )

    def whole(time: float, inside: Array) -> torch.Tensor:
        u, given = np.empty(start.shape), edges.values(time)
        u[:, free] = inside.reshape(-1, layout.size).T
        u[:, edges.held] = np.vstack([given[name] for name in equation.terms])
        edges.close(time, {name: u[rows] for name, rows in layout.slices.items()})
        return torch.from_numpy(u)

    def slope(time: float, inside: Array) -> Array:
        nonlocal calls
        u, calls = whole(time, inside), calls + 1
        if not u.abs().max() < _BLOWN_UP * max(
            size, np.abs(u.numpy()[:, edges.held]).max(initial=0)
        ):
            raise BlowUpError("The solution blew up: the equation is unstable.")
        if calls > control.evaluations:
            raise FitError(
                "The solution blew up, or needs too many steps: the equation may be unstable."
            )
        return system(u, time).numpy()[:, free].T.ravel()

    rates = {
        (field, term): np.abs(value).max() * (2 / np.diff(grid.x).min(initial=np.inf)) ** term.order
        for field, term, value in equation
        if field in term.fields
    }
    linear = sum(rate for (_, term), rate in rates.items() if term.modal)
    stiff = sum(rate * (_OF_WAVES if term.order % 2 else 1) for (_, term), rate in rates.items())
    inside = start.numpy()[:, free].T.ravel()
    method: Callable[..., OdeSolver] = partial(
        DOP853, max_step=_LONGEST_TRIAL / linear if linear else np.inf
    )
    if not grid.axes:  # it finds out by itself whether the equations are stiff
        method = LSODA
    elif len(grid.axes) == 1 and stiff * np.ptp(t) > _STIFF:
        band = sparse.diags([1.0] * 17, range(-8, 9), (int(free.sum()),) * 2)
        method = partial(Radau, jac_sparsity=sparse.kron(band, np.ones((layout.size,) * 2)))
    tolerance, size = (
        max(control.tolerance, 1e-8) * (1 if grid.axes else _CHAOS),
        float(whole(t[-1], inside).abs().max()) or 1.0,
    )
    solver = method(slope, t[0], inside, t[-1], rtol=tolerance, atol=tolerance * size)
    interpolant = lru_cache(maxsize=1)(lambda reached: solver.dense_output())

    def step(state: torch.Tensor, time: float, span: float) -> torch.Tensor:
        """SciPy's solver keeps the state itself, and chooses its own steps."""
        while solver.t < min(time + span, t[-1]):
            if failure := solver.step():
                raise BlowUpError(f"The solution blew up: the equation may be unstable ({failure})")
        return whole(time + span, interpolant(solver.t)(time + span))

    first = whole(t[0], inside)
    return as_dataset(grid, t, layout, [first, *march(step, first, t)])
