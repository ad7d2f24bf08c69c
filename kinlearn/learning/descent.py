"""The paper's optimizers: Adam and SGD on minibatches of time steps."""

from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor, nn

from kinlearn.errors import FitError
from kinlearn.grid import Array
from kinlearn.history import Stage
from kinlearn.learning.penalties import Penalty
from kinlearn.learning.settings import Settings
from kinlearn.network.rnn import SymbolicRNN
from kinlearn.schemes.losses import loss_value
from kinlearn.schemes.minibatch import StepResidual

DEFAULT_STEPS = 6000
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


def _theta(constants: Tensor, profiles: nn.Module) -> Tensor:
    added = profiles()
    return added + nn.functional.pad(constants, (0, len(added) - len(constants)))


def _loss(
    network: SymbolicRNN,
    profiles: nn.Module,
    residuals: Sequence[StepResidual],
    penalties: Sequence[tuple[float, Tensor]],
    settings: Settings,
    step: int,
) -> Tensor:
    random, name = np.random.default_rng([settings.seed, step]), settings.loss_name
    by_scale = network.by_scale()
    theta = _theta(network.combine(by_scale), profiles)
    loss = settings.sparsity * network.sparsity_unit * by_scale.abs().sum()
    for residual in residuals:
        batch = random.permutation(residual.count)[: settings.optimizer.batch]
        for values in residual(theta, batch).values():
            loss = loss + loss_value(name, values) / len(residuals)
    for weight, rows in penalties:
        loss = loss + weight * loss_value(name, rows @ theta * np.sqrt(len(rows)))
    return loss


def descend(
    network: SymbolicRNN,
    profiles: nn.Module,
    residuals: Sequence[StepResidual],
    penalties: Sequence[Penalty],
    settings: Settings,
    record: Stage,
) -> tuple[float, Array]:
    """Train the weights, and return the final loss and θ."""
    options = settings.optimizer
    steps = options.steps or DEFAULT_STEPS
    rate, power = _DEFAULTS[options.name]
    rate = rate if options.lr is None else options.lr
    power = power if options.scale_power is None else options.scale_power
    parameters = [*network.parameters(), *profiles.parameters()]
    optimizer = (
        torch.optim.Adam(parameters, rate, (_MOMENTUM, _ADAM_MEMORY), fused=True)
        if options.name == "adam"
        else torch.optim.SGD(parameters, rate, _MOMENTUM, dampening=_MOMENTUM)
    )
    weighted = [(weight, torch.tensor(rows).to(network.units)) for _, weight, rows in penalties]
    for step in record.steps(steps, optimizer):
        loss = _loss(network, profiles, residuals, weighted, settings, step)
        if not loss.isfinite():
            raise FitError(f"The fit diverged at step {step}. Lower optimizer.lr.")
        record(loss.item())
        optimizer.zero_grad()
        loss.backward()
        optimizer.param_groups[0]["lr"] = rate * _schedule((step + 1) / steps, options.decay)
        with torch.no_grad():
            # Both optimizers' steps are linear in the rate, so a share of the step is a lower rate.
            share = (network.scales[-1] / network.scales[:, None]) ** power
            shares: dict[Tensor, Tensor | float] = {
                network.weights: share[:, None],
                network.direct: share,
                network.w_eps: _EPS_RATE,
            }
            before = {parameter: parameter.clone() for parameter in shares}
            optimizer.step()
            for parameter, old in before.items():
                parameter.copy_(old + shares[parameter] * (parameter - old))
    final = float(np.mean(record.losses[-_FINAL_STEPS:]))
    if final > _DIVERGED * record.losses[0]:
        raise FitError("The fit diverged: its loss ended far above its start. Lower optimizer.lr.")
    return final, _theta(network(), profiles).detach().cpu().numpy()
