"""What a method hands on, for the error bars and the warnings to be added."""

from dataclasses import dataclass, replace

import numpy as np
import torch

from kinlearn.grids.grid import Array
from kinlearn.likelihood.history import History
from kinlearn.network.profiles import MlpProfiles, SplineProfiles
from kinlearn.network.rnn import SymbolicRNN
from kinlearn.network.training import as_perceptrons
from kinlearn.selection.estimate import Estimate


@dataclass(frozen=True, eq=False)
class Learned(Estimate):
    """An estimate, with the network and the functions of x that give its θ."""

    network: SymbolicRNN | None = None
    profiles: SplineProfiles | MlpProfiles | None = None

    @classmethod
    def of(cls, estimate: Estimate) -> "Learned":
        return cls(**vars(estimate))


def with_perceptrons(learned: Learned, history: History) -> Learned:
    """The same with a perceptron in the place of each spline, and of its entry's constant."""
    problem, refined = learned.problem, learned.refined
    count = len(problem.dictionary.entries)
    if not refined.theta[count:].any():
        return learned
    model, record = refined.fit.model, history.stage("mlp")
    profiles, theta = as_perceptrons(problem, model, refined.theta, record)
    if learned.network:
        learned.network.kept &= ~profiles.kept.numpy()[:count]
    stages = (*learned.stages, "mlp")
    return replace(learned, refined=replace(refined, theta=theta), stages=stages, profiles=profiles)


def stored_weights(learned: Learned, factors: Array) -> dict[str, Array]:
    """What weights.npz holds. The units take in the factors from θ to the printed coefficients."""
    dictionary = learned.problem.dictionary
    stored = {
        "equations": np.array([field for field, _ in dictionary.entries]),
        "terms": np.array([term.name for _, term in dictionary.entries]),
    }
    if learned.network:
        learned.network.units = learned.network.units * factors[: len(dictionary.entries)]
        stored |= {f"network.{name}": part for name, part in learned.network.state().items()}
        if dictionary.ties:  # the coefficients are offset + matrix · the network's
            stored |= dict(zip(("form.offset", "form.matrix"), dictionary.plane, strict=True))
    else:
        stored["coefficients"] = learned.refined.theta * factors
    if learned.profiles and dictionary.varying:
        learned.profiles.units *= torch.tensor(factors[-len(learned.profiles.units) :])
        stored |= {
            f"profiles.{name}": part.numpy() for name, part in learned.profiles.state_dict().items()
        }
    return stored
