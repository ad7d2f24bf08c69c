"""The terms and the coefficients of a whole record, from those of a sample of it."""

from collections.abc import Callable

import numpy as np

from kinlearn.equations.equation import Equation
from kinlearn.grids.grid import Array
from kinlearn.likelihood.least_squares import Record
from kinlearn.likelihood.objective import Objective
from kinlearn.likelihood.problem import Problem
from kinlearn.selection.estimate import Estimate
from kinlearn.selection.ranking import Rival
from kinlearn.selection.refinement import Refined
from kinlearn.selection.stepwise import stepwise, without_noise_cancellers
from kinlearn.selection.subsets import Linearisation

# A pass over the record: the problem's objective on all of it, linearised around θ.
Pass = Callable[[Problem, Array], Objective]

_MOST_PASSES = 3
# A pass is repeated if a coefficient has moved by this share, since its weights and its derivatives were for the old ones.
_MOVED = 0.02


def by_passes(rival: Rival, first: Equation, over_all: Pass, record: Record) -> Estimate:
    """From the `first` equation. Each pass has every candidate, so a term that the sample did not show can be chosen."""
    problem, dictionary = rival.problem, rival.problem.dictionary
    theta = dictionary.tied(dictionary.theta(first, problem.datasets[0].grid.x))
    for _ in range(_MOST_PASSES):
        model = Linearisation(over_all(problem, theta), dictionary, theta)
        fit = without_noise_cancellers(
            stepwise(model, model.everything, [dictionary.support(theta)])
        )
        record(float((fit.squares / model.evidence.energy).sum()))
        before, theta = theta, fit.theta
        sizes = np.linalg.norm(model.matrix, axis=0)
        if (sizes * np.abs(theta - before)).max() <= _MOVED * (sizes * np.abs(theta)).max():
            return Estimate(problem, Refined(theta, fit, True))
    return Estimate(problem, Refined(theta, fit, False))
