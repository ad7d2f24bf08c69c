"""The parts of output error for particles or counts on a periodic domain.

The mean trajectory is observed as moments of Fourier modes, and a Kalman filter makes their noise white.
"""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import torch
from torch import Tensor

from kinlearn.data.observation.resampling import Resampling
from kinlearn.errors import FitError
from kinlearn.grids.fourier import Modes
from kinlearn.grids.grid import Array, Axis
from kinlearn.grids.space import Space
from kinlearn.likelihood.experiment import Experiment
from kinlearn.likelihood.moments import Moments
from kinlearn.likelihood.output_error.objective import OutputError, Reweighting, Weights
from kinlearn.likelihood.output_error.uneven import sandwich
from kinlearn.likelihood.renewal import FOR_FIXED_POINT, FOR_WEIGHTS, Renewal
from kinlearn.noise.kalman import KalmanFilter, Trial
from kinlearn.solvers.coupled_flow import CoupledModel
from kinlearn.solvers.grid_flow import GridModel
from kinlearn.solvers.inputs import sampled
from kinlearn.solvers.modal_flow import ModalModel, in_pieces
from kinlearn.solvers.sensitivities import Setup, step_tolerance

# Bins that were not measured are refilled until they change by less than this χ², at most this often.
_SETTLED, _MOST_REFILLS = 0.01, 50


def _start(moments: Moments) -> Tensor:
    """Each coefficient of f is a direction. The guess has only the source."""
    size, count = moments.seen.shape[1], moments.functions.shape[1]
    start = np.zeros((len(moments.modes), size, count + 1), complex)
    start[..., :count] = np.eye(size, count)
    start[:, -1, -1] = moments.ones
    return torch.from_numpy(start)


def _mode_by_mode(moments: Moments) -> ModalModel:
    count, times, _ = moments.values.shape
    start = _start(moments)

    size = start.shape[1]
    pieces = partial(in_pieces, count, size * max(times, size), size)
    return ModalModel(moments.terms, moments.t, pieces, lambda theta: start)


def _coupled(observed: Experiment, moments: Moments) -> CoupledModel:
    """On a grid with four points for each period of the shortest wave, so that a product with a coefficient has no
    aliases."""
    whole, waves = moments.modes.space.grid, moments.modes.waves
    axes = []
    for axis, periods in zip(whole.axes, np.abs(waves).max(axis=0), strict=True):
        count = min(len(axis), 4 * max(periods, 6))
        axes.append(Axis(axis.name, axis.points[0] + axis.length * np.arange(count) / count, True))
    grid = replace(whole, axes=tuple(axes))
    coarsened, inputs = Resampling.between(grid, whole).inverse, {}
    for name, u in observed.data.given.items():
        exact = grid.coordinates().get(name)  # a coordinate is not periodic
        values = coarsened(u) if exact is None else exact + np.zeros((len(u), *grid.shape))
        inputs[name] = sampled(moments.t, values, grid)
    size, rows = np.abs(moments.values[0]).max() / whole.size**0.5, moments.layout.size
    setup = Setup(
        Space(grid, "spectral"), moments.layout, inputs, None, [size] * rows, np.arange(rows)
    )
    tolerance = step_tolerance(moments.level**0.5 / size / whole.size**0.5)
    unknowns = rows * grid.size
    solver = GridModel(
        setup, observed.dictionary, moments.t, np.zeros((1, unknowns)), np.eye(unknowns), tolerance
    )
    start = _start(moments)
    start[..., -1] = torch.from_numpy(moments.states[:, 0])
    gains = np.sqrt(moments.smoothing * whole.size / grid.size)
    reduction, expansion = map(torch.from_numpy, (moments.reduction, moments.expansion))
    modes = Modes(setup.space, waves)
    return CoupledModel(solver, modes, reduction, expansion, torch.from_numpy(gains), start)


@dataclass(frozen=True)
class _Carried(Reweighting):
    """The filter follows the equation. `even` is the objective without one, and `model` its forward model."""

    moments: Moments
    model: ModalModel | CoupledModel
    even: OutputError
    renewal: Renewal

    def _filled(self, theta: Array, data: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """The data with its gaps taken from the solution, that solution, and what is observed of it."""
        path, seen = replace(self.even, data=data).fitted(theta)
        for _ in range(_MOST_REFILLS * (self.moments.sampling.unseen is not None)):
            before, data = data, torch.from_numpy(self.moments.refilled(seen.numpy()))
            path, seen = replace(self.even, data=data).fitted(theta)
            if (data - before).norm() ** 2 < _SETTLED * self.moments.level:
                break
        return data, path, seen

    def _scores(self, kalman: KalmanFilter, snapshot: int, slopes: Array) -> Array:
        """The noise is where the particles are."""
        moments, cells = self.moments, len(self.moments.sizes)
        rest = slopes[:, cells:].reshape(-1, slopes.shape[-1])
        in_cells = (moments.cells @ slopes[:, :cells]).swapaxes(0, 1)
        local = moments.local_noise(snapshot, kalman.persistence)
        return (rest.conj().T @ rest).real + moments.modes.weighted_gram(in_cells, local)

    def weighted(self, objective: OutputError, theta: Array) -> OutputError:
        if self.renewal.is_at(theta):
            return objective
        moments, model, rates = self.moments, self.model, self.model.rates(theta)
        if moments.population.blows_up(rates):
            raise FitError("The fit diverged: its solution blows up between two snapshots.")
        data, path, seen = self._filled(theta, objective.data)
        kalman = KalmanFilter(moments.population, Trial(rates, path.numpy(), (data - seen).numpy()))
        if isinstance(model, ModalModel):
            model = replace(model, inflow=torch.from_numpy(kalman.inflow))
        found = replace(
            objective, model=model, data=data, weights=objective.weights._replace(noise=kalman)
        )
        ((normal, scores),) = sandwich(
            found, theta, lambda now, _, slopes: self._scores(kalman, now, slopes)
        )
        renewal = self.renewal.at(theta, normal)
        # A bin that was filled from the solution tells nothing about it.
        scores /= moments.sampling.share_seen
        block = renewal.block(found.blocks[0], scores, kalman.rows, kalman.persistence)
        return replace(found, blocks=[block], reweighting=replace(self, renewal=renewal))

    def reweighted(self, objective: OutputError, theta: Array) -> OutputError | None:
        if not self.renewal.is_due(objective, theta):
            return None
        if self.moments.population.blows_up(self.model.rates(theta)):
            return None
        return self.weighted(objective, theta)


def of_particles(observed: Experiment) -> OutputError:
    moments = Moments(observed)
    model = _mode_by_mode(moments) if observed.dictionary.modal else _coupled(observed, moments)
    seen = torch.from_numpy(moments.seen + 0j)
    # The coefficients that no snapshot fixes are held to their expected size.
    unfixed = np.arange(moments.functions.shape[1]) >= moments.free
    even = OutputError(
        model,
        lambda values, piece, theta, columns: seen @ values,
        torch.from_numpy(moments.values),
        Weights(moments.population, [slice(None)], noisy=True),
        [replace(moments.block(), masked=moments.sampling.unseen is not None)],
        prior=torch.from_numpy(np.outer(moments.detail**-0.5, unfixed)),
        places=("strong and weak waves", "low and high moments" * bool(moments.sampling.sums)),
    )
    renewal = FOR_WEIGHTS if moments.sampling.unseen is None else FOR_FIXED_POINT
    return replace(even, reweighting=_Carried(moments, model, even, renewal))
