"""Why a network has not converged, and what to change."""

from collections.abc import Iterator

import numpy as np

from kinlearn.grids.grid import Array
from kinlearn.likelihood.settings import Settings
from kinlearn.network.rnn import SymbolicRNN
from kinlearn.selection.refinement import Refined


def _is_held_by_sparsity(settings: Settings, network: SymbolicRNN, refined: Refined) -> bool:
    """Whether the best fit of the terms would pay more in the penalty than it gains in the loss. More steps
    then lead no nearer to it."""
    model, count = refined.fit.model, len(network.units)
    power = 1 if settings.descends and settings.loss_name != "l2" else 2

    def loss(theta: Array) -> float:
        squares = model.squares(model.matrix @ theta - model.target) / model.evidence.energy
        # The fastest scale gives a coefficient with the least weight.
        weights = np.abs(theta[:count] / network.units).sum() / network.scales[-1]
        return float((squares ** (power / 2)).sum() + settings.sparsity * weights)

    return bool(settings.sparsity) and loss(refined.fit.theta) > loss(refined.theta)


def _causes(settings: Settings, cut_short: bool) -> Iterator[str]:
    optimizer, model = settings.optimizer, settings.model
    if model.scaling == "raw":
        yield "With model.scaling=raw, the terms differ in size by many decades: use model.scaling=data."
    if optimizer.name == "adam" and optimizer.scale_power and model.multiscale:
        yield "With Adam, optimizer.scale_power holds some scales nearly still: set it to 0."
    if optimizer.name == "sgd":
        yield "SGD is slow on such problems: use optimizer=adam."
    if settings.descends and optimizer.lr is not None:
        yield "optimizer.lr may be too low or too high: try its default, null."
    if settings.descends or cut_short:
        yield "The steps ran out: raise optimizer.steps, or use method=search."
    else:
        yield "The training settled in a local minimum: try another seed, or use method=search."


def advice(settings: Settings, network: SymbolicRNN, refined: Refined, cut_short: bool) -> str:
    """`cut_short` says that Gauss-Newton used up its steps."""
    if _is_held_by_sparsity(settings, network, refined):
        return (
            f"The penalty regularizer.sparsity={settings.sparsity:g} holds the coefficients down, and more "
            "steps would not help. Lower it."
        )
    return " ".join(_causes(settings, cut_short))
