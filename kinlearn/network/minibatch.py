"""A scheme's residual on chosen time steps, with its backward pass: what Adam and SGD descend.

Autograd serves any problem. A step of a modal one is so small that autograd's bookkeeping would be
most of it, so two cases are written out (scripts/benchmark_training.py).
"""

from collections.abc import Callable, Mapping

import numpy as np
import torch
from torch import Tensor

from kinlearn.grids.grid import Array, Indices
from kinlearn.likelihood.equation_error.stepping import Stepping
from kinlearn.likelihood.experiment import Experiment
from kinlearn.solvers.adjoint import step_and_adjoint
from kinlearn.solvers.steps import Tableau, residual
from kinlearn.solvers.tableaux import Multistep, RungeKutta

# Each field's residual, and the map from a loss's gradients with respect to those to that for θ.
Batch = tuple[dict[str, Array], Callable[[Mapping[str, Array]], Array]]

_MOST_STORED = 2**24


class StepResidual:
    """Each field's residual at grid points, relative to its mean change between snapshots.

    A modal problem is stepped on its modes, and sampled on the fewest points that resolve them.
    """

    def __init__(self, observed: Experiment, table: Tableau) -> None:
        self.observed, self._table = observed, table
        t, space, dictionary = observed.data.t, observed.space, observed.dictionary
        self.count = len(t) - table.steps
        self.dt = (t[table.steps :] - t[: self.count]) / table.steps
        self._stepping, arrays = Stepping(observed), observed.at(slice(None))
        self.change = {
            name: float(
                np.mean([float((b - a).abs().mean()) for a, b in zip(u, u[1:], strict=False)])
            )
            or 1.0
            for name, u in ((field, arrays[own]) for field, own in self._stepping.stepped.items())
        }
        shapes = dictionary.shapes(space.grid.x if dictionary.varying else np.zeros(1))
        self._shapes, self._owner = (
            space.tensor(space.grid.along_x(shapes)),
            space.tensor(dictionary.owner),
        )

    def at_points(self, modes: Tensor) -> Tensor:
        fourier = self.observed.fourier
        return fourier.restore(modes, tuple((2 * np.abs(fourier.waves).max(axis=0) + 2).tolist()))

    def values(self, theta: Tensor, steps: Indices) -> dict[str, Tensor]:
        observed, table, dt = self.observed, self._table, self.observed.space.tensor(self.dt[steps])
        if observed.modal:
            states = [observed.states[..., steps + offset] for offset in range(table.steps + 1)]
            modes = residual(table, observed.terms.system(theta), states, dt).permute(2, 1, 0)
            values = observed.layout.unpack(self.at_points(modes))
        else:
            profiles = theta.new_zeros(len(observed.dictionary.entries), self._shapes.shape[1])
            profiles = torch.index_add(profiles, 0, self._owner, theta[:, None] * self._shapes)
            values = self._stepping.residual(table, profiles, steps)
        return {name: r / self.change[name] for name, r in values.items()}

    def __call__(self, theta: Array, steps: Indices) -> Batch:
        tensor = self.observed.space.tensor
        values = self.values(leaf := tensor(theta).requires_grad_(), steps)

        def backward(slopes: Mapping[str, Array]) -> Array:
            (gradient,) = torch.autograd.grad(
                list(values.values()), leaf, [tensor(slopes[name]) for name in values]
            )
            return gradient.cpu().numpy()

        return {name: r.detach().cpu().numpy() for name, r in values.items()}, backward


class AffineResidual:
    """The same for a multistep scheme, whose residual is J θ + r₀. J is found once, for all steps."""

    def __init__(self, stepped: StepResidual, units: Array) -> None:
        self.count, observed = stepped.count, stepped.observed

        def at(theta: Array, field: str) -> Array:
            return (
                stepped.values(observed.space.tensor(theta), np.arange(self.count))[field]
                .flatten(1)
                .cpu()
                .numpy()
            )

        self._parts = {}
        for field in observed.fields:
            own, constant = observed.dictionary.columns(field), at(0 * units, field)
            slopes = [(at(probe, field) - constant) / probe.sum() for probe in np.diag(units)[own]]
            self._parts[field] = own, np.stack(slopes, axis=1), constant

    def __call__(self, theta: Array, steps: Indices) -> Batch:
        chosen = {field: slopes[steps] for field, (_, slopes, _) in self._parts.items()}

        def backward(slopes: Mapping[str, Array]) -> Array:
            gradient = np.zeros_like(theta)
            for field, (own, _, _) in self._parts.items():
                gradient[own] = (chosen[field] @ slopes[field][..., None]).sum(axis=0)[:, 0]
            return gradient

        return {
            f: theta[own] @ chosen[f] + constant[steps]
            for f, (own, _, constant) in self._parts.items()
        }, backward


class StagesResidual:
    """The same for a Runge-Kutta scheme on modes, by its adjoint."""

    def __init__(self, stepped: StepResidual, table: RungeKutta) -> None:
        self.count, self._stepped, self._table = stepped.count, stepped, table
        self._states = stepped.observed.states.cpu().numpy()
        # Each row is the points of one mode's real or imaginary part.
        units = torch.eye(len(self._states)).to(stepped.observed.states)
        self._synthesis = (
            stepped.at_points(torch.stack([units, 1j * units], dim=1).flatten(0, 1)).cpu().numpy()
        )

    def __call__(self, theta: Array, steps: Indices) -> Batch:
        stepped, states, layout = self._stepped, self._states, self._stepped.observed.layout
        after, adjoint = step_and_adjoint(
            self._table,
            stepped.observed.terms,
            theta,
            states.take(steps, axis=2),
            stepped.dt[steps],
        )
        modes = np.ascontiguousarray((after - states.take(steps + 1, axis=2)).transpose(1, 2, 0))
        values = (modes.view(float).reshape(-1, len(self._synthesis)) @ self._synthesis).reshape(
            *modes.shape[:2], -1
        )

        def backward(slopes: Mapping[str, Array]) -> Array:
            whole = np.zeros_like(values)
            for name, rows in layout.slices.items():
                whole[rows] = slopes[name] / stepped.change[name]
            by_mode = (
                (whole.reshape(-1, whole.shape[-1]) @ self._synthesis.T)
                .view(complex)
                .reshape(modes.shape)
            )
            return adjoint(np.ascontiguousarray(by_mode.transpose(2, 0, 1)))

        return {
            name: values[rows] / stepped.change[name] for name, rows in layout.slices.items()
        }, backward


def step_residual(
    observed: Experiment, table: Tableau, units: Array
) -> StepResidual | AffineResidual | StagesResidual:
    """The fastest form that fits in memory. `units` are typical sizes of θ."""
    stepped = StepResidual(observed, table)
    points = [
        r.shape[1:] for r in stepped.values(observed.space.tensor(0 * units), np.arange(1)).values()
    ]
    if isinstance(table, Multistep):
        stored = stepped.count * len(units) * sum(shape.numel() for shape in points)
        return AffineResidual(stepped, units) if stored <= _MOST_STORED else stepped
    small = observed.modal and 2 * len(observed.fourier) * points[0][-1] <= _MOST_STORED
    return StagesResidual(stepped, table) if small else stepped
