"""The Cramér-Rao bound of a simulated problem: the least error that an unbiased fit can have."""

import numpy as np

from kinlearn.equations.dictionary import Dictionary
from kinlearn.equations.metrics import Errors, coefficient_errors
from kinlearn.likelihood.experiment import Experiment
from kinlearn.likelihood.output_error.modal import on_modes
from kinlearn.solvers.problem import ModelProblem


def cramer_rao(problem: ModelProblem, noise: float) -> Errors:
    """The mean errors of the g-equation at the bound, with the true terms and an unknown initial state."""
    data, truth = problem.simulate(), problem.equation()
    dictionary, levels = (
        Dictionary(tuple(truth.entries)),
        {n: noise * s for n, s in data.spread.items()},
    )
    theta = np.array([value for _, _, value in truth])
    factors = on_modes(Experiment(data, dictionary), levels).factors(theta, np.arange(len(theta)))
    whitened = np.vstack(
        [f[:, :-1] * theta / level for f, level in zip(factors, levels.values(), strict=True)]
    )
    relative = np.sqrt(2 / np.pi) * np.linalg.norm(np.linalg.pinv(whitened), axis=1)
    typical = dictionary.equation(theta * (1 + relative), data.grid.x)
    return coefficient_errors(truth.named["g"], typical.named["g"])
