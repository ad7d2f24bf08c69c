"""The paper's optimizers: Adam and SGD on minibatches of time steps."""

from functools import partial
from math import ceil

import numpy as np
import torch
from torch import nn

from kinlearn.errors import FitError
from kinlearn.grids.grid import Array
from kinlearn.likelihood.equation_error.losses import loss_and_slope
from kinlearn.likelihood.history import Stage
from kinlearn.likelihood.problem import Problem
from kinlearn.network.minibatch import step_residual
from kinlearn.network.profiles import MlpProfiles, SplineProfiles
from kinlearn.network.rnn import SymbolicRNN
from kinlearn.network.training import Trained
from kinlearn.selection.subsets import Linearisation
from kinlearn.solvers.tableaux import TABLEAUX

DEFAULT_STEPS = 6000
# A pruned network is trained again for this share of the steps.
_RETRAINING = 1 / 3
# Name: (rate, scale_power). A weight of scale m has a gradient ∝ ε_pred⁻ᵐ, which the paper's rate
# ∝ ε_predᵐ undoes. Adam divides by the gradient's size itself, so it needs no such factor.
_DEFAULTS = {"adam": (5e-2, 0.0), "sgd": (5e-2, 1.0)}
# The L1 loss has narrow valleys, and long momentum averages out the zigzag across them.
_MOMENTUM = 0.98
_ADAM_MEMORY = 0.99
# The rate rises over the first share of the steps, and starts to fall after the second.
_WARM_UP, _HOLD = 1 / 60, 0.1
# Early on, the quickest way to lower the loss is to raise ε_pred and so mute the jitter of the
# fast scales. They would never recover, so ε_pred moves this much more slowly than the weights.
_EPS_RATE = 3e-3
# The steps whose mean loss stands for the run: one minibatch's loss is too noisy to compare.
_FINAL_STEPS = 50
_DIVERGED = 1e3


def _schedule(progress: float, decay: float) -> float:
    return min(1, progress / _WARM_UP) * decay ** max(0, (progress - _HOLD) / (1 - _HOLD))


def _rate_shares(scales: Array, power: float, optimizer: str) -> Array:
    """Each scale's learning rate, ∝ ε_pred^(m · power), as a multiple of `lr`.

    SGD's step is the rate times a gradient, which is of order 1 on the fastest scale, so that one gets `lr`.
    Adam's step is the rate itself, and a weight of order 1 bears no larger one, so no scale gets more than `lr`.
    """
    shares = scales**-power
    return np.asarray(shares / (shares.max() if optimizer == "adam" else shares[-1]))


class Descent:
    """The paper's loss on one problem, and the optimizer that lowers it."""

    def __init__(self, problem: Problem) -> None:
        self._problem, self._settings = problem, problem.settings
        self.steps = self._settings.optimizer.steps or DEFAULT_STEPS
        units = problem.scales[0][problem.dictionary.owner]
        self._residuals = [
            step_residual(observed, TABLEAUX[problem.scheme], units)
            for observed in problem.observed
        ]
        self._penalties = [
            (weight, rows * np.sqrt(len(rows))) for _, weight, rows in problem.penalties
        ]

    def _misfit(self, theta: Array, step: int) -> tuple[float, Array]:
        """The loss on this step's minibatch, with the penalties on θ, and its gradient."""
        settings, loss, gradient = self._settings, 0.0, np.zeros_like(theta)
        random, name = np.random.default_rng([settings.seed, step]), settings.loss_name
        for residual in self._residuals:
            values, backward = residual(
                theta, random.permutation(residual.count)[: settings.optimizer.batch]
            )
            parts = {field: loss_and_slope(name, r) for field, r in values.items()}
            loss += sum(value for value, _ in parts.values()) / len(self._residuals)
            gradient += backward({field: slope for field, (_, slope) in parts.items()}) / len(
                self._residuals
            )
        for weight, rows in self._penalties:
            value, slope = loss_and_slope(name, rows @ theta)
            loss, gradient = loss + weight * value, gradient + weight * slope @ rows
        return loss, gradient

    def _loss(self, network: SymbolicRNN, profiles: nn.Module, step: int) -> tuple[float, Array]:
        """The loss, and its gradient for the network. That for the profiles is left in them."""
        sparsity, (theta, by_scale, backward) = self._settings.sparsity, network.forward()
        count, added = len(theta), profiles() if self._problem.dictionary.varying else None
        if added is not None:
            theta = added.detach().numpy() + np.pad(theta, (0, len(added) - count))
        dictionary = self._problem.dictionary
        misfit, slope = self._misfit(dictionary.tied(theta), step)
        slope = slope @ dictionary.plane[1] if dictionary.ties else slope
        if added is not None:
            profiles.zero_grad()
            added.backward(torch.from_numpy(slope))
        return misfit + sparsity * np.abs(by_scale).sum(), backward(
            slope[:count], sparsity * np.sign(by_scale)
        )

    def _from_format_1(self, network: SymbolicRNN, state: dict[str, Array]) -> None:
        """Those checkpoints lack the default scalar operator `product`, the last input, whose weights
        start at zero. At M = 0, they have output weights that are larger by the data's rate."""
        inputs, ends = network.sizes[0] // 2 - 1, np.cumsum([0, *network.sizes])
        halves = [
            end + half * size // 2
            for end, size in zip(ends, network.sizes[:-1], strict=False)
            for half in (0, 1)
        ]
        older = np.delete(np.arange(ends[-1]), np.array([*halves, ends[-2]]) + inputs - 1)
        for key, values in state.items():
            if key.startswith("0.") and values.shape[-1:] == older.shape:
                state[key] = np.zeros_like(network.weights)
                state[key][..., older] = values
        if len(network.weights) == 1:
            rate = max(self._problem.scales[1], 1)
            for part, power in {
                "value": -1,
                "exp_avg": 1,
                "momentum_buffer": 1,
                "exp_avg_sq": 2,
            }.items():
                if f"0.{part}" in state:
                    state[f"0.{part}"][..., -network.sizes[-1] :] *= rate**power
                    state[f"1.{part}"] *= rate**power

    @np.errstate(all="ignore")  # divergence is reported as such
    def train(
        self,
        network: SymbolicRNN,
        profiles: SplineProfiles | MlpProfiles,
        record: Stage,
        again: bool = False,
    ) -> Trained:
        """Train the weights. `again` says that they are trained already, but for a pruning."""
        options, problem = self._settings.optimizer, self._problem
        steps = ceil(self.steps * _RETRAINING) if again else self.steps
        rate, power = _DEFAULTS[options.name]
        rate = rate if options.lr is None else options.lr
        power = power if options.scale_power is None else options.scale_power
        gradient, shares = np.zeros((2, len(network.parameters)))
        # The optimizer's tensors share their memory with the network's arrays.
        parameters = [torch.from_numpy(part) for part in network.parts(network.parameters)]
        for parameter, part in zip(parameters, network.parts(gradient), strict=True):
            parameter.grad = torch.from_numpy(part)
        parameters += profiles.parameters()
        optimizer = (
            torch.optim.Adam(parameters, rate, (_MOMENTUM, _ADAM_MEMORY), fused=True)
            if options.name == "adam"
            else torch.optim.SGD(parameters, rate, _MOMENTUM, dampening=_MOMENTUM)
        )
        of_weights, of_direct, of_eps = network.parts(shares)
        of_eps[...] = _EPS_RATE
        for step in record.steps(steps, optimizer, partial(self._from_format_1, network)):
            loss, gradient[:] = self._loss(network, profiles, step)
            if not np.isfinite(loss):
                raise FitError(f"The fit diverged at step {step}. Lower optimizer.lr.")
            record(float(loss))
            optimizer.param_groups[0]["lr"] = rate * _schedule((step + 1) / steps, options.decay)
            # Both optimizers' steps are linear in the rate, so a share of the step is a lower rate.
            share = _rate_shares(network.scales, power, options.name)[:, None]
            of_weights[:], of_direct[:], before = share[:, None], share, network.parameters.copy()
            optimizer.step()
            network.parameters[:] = before + shares * (network.parameters - before)
        final = float(np.mean(record.losses[-_FINAL_STEPS:]))
        if final > _DIVERGED * record.losses[0] and not again:
            raise FitError(
                "The fit diverged: its loss ended far above its start. Lower optimizer.lr."
            )
        theta = profiles().detach().numpy()
        theta[: len(network.units)] += network()
        theta = problem.dictionary.tied(theta)
        objective = problem.objective()
        model = Linearisation(objective.reweighted(theta) or objective, problem.dictionary, theta)
        return Trained(network, profiles, theta, final, model)
