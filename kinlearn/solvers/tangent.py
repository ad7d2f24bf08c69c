"""The solution on a small grid, with its derivatives by the coefficients, the start and the edge values.

SciPy's LSODA gives the solution. The derivatives obey the linearised equation, which is stepped along
it by the exponential midpoint rule, so stiffness costs nothing.
"""

from collections.abc import Sequence

import numpy as np
import torch
from numpy.polynomial import legendre
from torch import Tensor

from kinlearn.equations.equation import Entry
from kinlearn.grids.grid import Array, Indices
from kinlearn.grids.space import Space
from kinlearn.solvers.inputs import Inputs
from kinlearn.solvers.systems import GridSystem, Layout

# One step of the derivatives spans this many of the solver's own, and there are at most about this many.
_SOLVER_STEPS, _MOST_STEPS = 8, 40
_MOST_EVALUATIONS = 6000
# A solution this many times the size of the data has blown up.
_BLOWN_UP = 1e3
_NUDGE = 1e-6


class _BlowUpError(Exception):
    pass


class Tangent:
    """States are flat, of rows × points values, each in units of its `sizes`. The `held` ones do not obey
    the equation: their rates are Legendre polynomials in time, `degrees` of them.

    The unknowns beside θ are the start, and then those polynomials' weights.
    """

    def __init__(
        self,
        space: Space,
        layout: Layout,
        entries: Sequence[Entry],
        t: Array,
        sizes: Array,
        held: Indices,
        degrees: int,
        inputs: Inputs,
    ) -> None:
        self._inputs = inputs
        self._space, self._layout, self.entries, self._t = space, layout, entries, t
        self._sizes, self._held, self._degrees = torch.as_tensor(sizes), held, degrees

    def _fields(self, states: Tensor) -> Tensor:
        return (states * self._sizes).unflatten(-1, (self._layout.size, -1)).to(self._space.device)

    def _rates(self, slopes: Tensor) -> Tensor:
        rates = slopes.flatten(-2).cpu() / self._sizes
        rates[..., self._held] = 0
        return rates

    def _jacobian(self, system: GridSystem, state: Tensor, time: float) -> Tensor:
        nudges = _NUDGE * torch.eye(len(state)).to(state)
        up, down = self._rates(system(self._fields(state + torch.stack([nudges, -nudges])), time))
        return (up - down).T / (2 * _NUDGE)

    def edge_weights(self, values: Array) -> Array:
        """The weights with which the held values pass nearest to these, of shape (t, held)."""
        s, rates = 2 * (self._t - self._t[0]) / np.ptp(self._t) - 1, np.eye(self._degrees)
        rises = legendre.legval(s, legendre.legint(rates, lbnd=-1, scl=0.5)).T
        return np.linalg.lstsq(rises, values - values[0])[0].T

    def _edge_rates(self, t: Array) -> Array:
        span = np.ptp(self._t)
        return legendre.legvander(2 * (t - self._t[0]) / span - 1, self._degrees - 1) / span

    def _forcing(
        self, system: GridSystem, states: Tensor, times: Array, columns: Indices
    ) -> Tensor:
        """The rates' derivatives by the edges' weights and by θ[columns], at each of these states."""
        fields, count = self._fields(states), states.shape[1]
        values, found = system.values(fields, torch.as_tensor(times)), []
        for field, term in (self.entries[column] for column in columns):
            slopes = torch.zeros_like(fields)
            slopes[:, self._layout.slices[field]] = values(term)
            found.append(self._rates(slopes)[..., None])
        edges = np.einsum("nh,td->tnhd", np.eye(count)[:, self._held], self._edge_rates(times))
        return torch.cat([torch.as_tensor(edges).flatten(2), *found], dim=2)

    def __call__(
        self, theta: Array, unknowns: Array, columns: Indices, tolerance: float, free: bool
    ) -> Array | None:
        """For each snapshot, the derivatives by the unknowns and θ[columns], and then the state itself:
        shape (t, state, unknowns + columns + 1). The unknowns are left out unless `free`. None if the
        solution blows up."""
        from scipy.integrate import solve_ivp

        system = GridSystem(
            self._space,
            self._layout,
            self.entries,
            self._space.tensor(theta[:, None]),
            self._inputs,
        )
        count, calls = len(self._sizes), 0
        start, weights = unknowns[:count], unknowns[count:].reshape(len(self._held), self._degrees)
        limit = _BLOWN_UP * max(np.abs(start).max(), 1)

        def slope(time: float, state: Array) -> Array:
            nonlocal calls
            if (calls := calls + 1) > _MOST_EVALUATIONS or not np.abs(state).max() < limit:
                raise _BlowUpError
            rates = self._rates(system(self._fields(torch.as_tensor(state)), time)).numpy()
            if len(self._held):
                rates[self._held] = weights @ self._edge_rates(np.array([time]))[0]
            return rates

        try:
            solution = solve_ivp(
                slope,
                self._t[[0, -1]],
                start,
                "LSODA",
                dense_output=True,
                rtol=tolerance,
                atol=tolerance,
                jac=lambda time, state: self._jacobian(
                    system, torch.as_tensor(state), time
                ).numpy(),
            )
        except _BlowUpError:
            return None
        if not solution.success:
            return None
        path = solution.sol(self._t).T[..., None]
        if not (free or len(columns)):
            return path
        stride = max(_SOLVER_STEPS, len(solution.t) // _MOST_STEPS)
        even = np.linspace(self._t[0], self._t[-1], _MOST_STEPS // 2 + 1)[
            : -1 if len(self._t) < _MOST_STEPS // 2 else 0
        ]
        nodes = np.union1d(self._t, np.append(solution.t[::stride], even))
        middles = (nodes[1:] + nodes[:-1]) / 2
        states = torch.as_tensor(solution.sol(middles).T.copy())
        forcing = self._forcing(system, states, middles, columns)[
            ..., 0 if free else weights.size :
        ]
        units = forcing.abs().amax(dim=(0, 1)).clamp(min=1e-300) * np.ptp(self._t)
        slopes = torch.eye(count + len(units)).to(states)
        found, generator = [slopes[:count]], torch.zeros_like(slopes)
        for index, step in enumerate(np.diff(nodes)):
            generator[:count] = torch.cat(
                [self._jacobian(system, states[index], middles[index]), forcing[index] / units],
                dim=1,
            )
            slopes = torch.linalg.matrix_exp(step * generator) @ slopes
            if nodes[index + 1] in self._t:
                found.append(slopes[:count])
        derivatives = (torch.stack(found) * torch.cat([torch.ones(count), units])).numpy()
        return np.concatenate([derivatives[..., 0 if free else count :], path], axis=2)
