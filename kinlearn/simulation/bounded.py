"""Integrate an Equation on a grid that is not periodic, by the method of lines."""

from collections.abc import Callable, Mapping

import numpy as np
import torch

from kinlearn.dataset import Dataset
from kinlearn.equation import Equation
from kinlearn.errors import FitError
from kinlearn.grid import Array, Grid
from kinlearn.operators.space import Space
from kinlearn.simulation.exponential import Effort
from kinlearn.simulation.solver import as_dataset
from kinlearn.stepping.systems import GridSystem, Layout

# At a time, each field at the same number of points on the left and then on the right: (v, 2n).
Edges = Callable[[float], Mapping[str, Array]]

# With this many points given at each end, every stencil inside is a full one.
EDGE_POINTS = 4
# Above this many explicit steps, an implicit method is the cheaper.
_STIFF = 3000


def edges_of(data: Dataset) -> Edges:
    """The data's outermost points, interpolated in time."""
    from scipy.interpolate import make_interp_spline

    ends, degree = [*range(EDGE_POINTS), *range(-EDGE_POINTS, 0)], min(5, len(data.t) - 1)
    splines = {
        name: make_interp_spline(data.t, u[..., ends], degree) for name, u in data.fields.items()
    }
    return lambda time: {name: spline(time) for name, spline in splines.items()}


def solve_bounded(
    equation: Equation,
    grid: Grid,
    initial: Mapping[str, Array],
    t: Array,
    edges: Edges,
    effort: Effort,
) -> Dataset:
    """The solution at the times `t`, from `initial` at `t[0]`, with the ends held to `edges`.

    Advection is upwind, so that values given on the outflow side have little effect.
    """
    from scipy import sparse
    from scipy.integrate import solve_ivp

    def given(time: float) -> Array:
        values = edges(time)
        return np.vstack([values[name] for name in equation.terms])

    width = given(t[0]).shape[1] // 2
    space = Space(grid, "upwind5" if width >= EDGE_POINTS else "upwind3")
    start = {name: torch.tensor(np.atleast_2d(initial[name])) for name in equation.terms}
    layout, profiles = Layout.of(start), equation.profiles(grid.x)
    system = GridSystem(space, layout, equation.entries, space.tensor(profiles))
    calls = 0

    def whole(time: float, inside: Array) -> torch.Tensor:
        left, right = np.split(given(time), 2, axis=1)
        return torch.tensor(np.hstack([left, inside.reshape(-1, layout.size).T, right]))

    def slope(time: float, inside: Array) -> Array:
        nonlocal calls
        u, calls = whole(time, inside), calls + 1
        if calls > effort.evaluations or not u.isfinite().all():
            raise FitError(
                "The solution blew up, or needs too many steps: the equation may be unstable."
            )
        return (system.explicit(u) + system.implicit(u))[:, width:-width].T.numpy().ravel()

    own = [i for i, (field, term) in enumerate(equation.entries) if term.field == field]
    rates = [
        np.abs(profiles[i]).max() * (2 / np.diff(grid.x).min()) ** equation.entries[i][1].order
        for i in own
    ]
    inside = layout.pack(start)[:, width:-width].T.numpy().ravel()
    options: dict[str, object] = {"method": "DOP853"}
    if sum(rates) * np.ptp(t) > _STIFF:
        band = sparse.diags([1.0] * 11, range(-5, 6), (len(grid.x) - 2 * width,) * 2)
        options = {
            "method": "Radau",
            "jac_sparsity": sparse.kron(band, np.ones((layout.size,) * 2)),
        }
    tolerance = max(effort.tolerance, 1e-8)
    size = max(np.abs(inside).max(), np.abs(given(t[-1])).max()) or 1.0
    solution = solve_ivp(
        slope, t[[0, -1]], inside, t_eval=t, rtol=tolerance, atol=tolerance * size, **options
    )
    if not solution.success:
        raise FitError(f"The solution blew up: the equation may be unstable ({solution.message})")
    return as_dataset(
        grid, t, layout, torch.stack([whole(*pair) for pair in zip(t, solution.y.T, strict=True)])
    )
