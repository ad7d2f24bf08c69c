"""The noise of particles, as their density shows it.

A fluctuation is nearly isotropic. So in each wave, its correlation over a lag is the density that an isotropic start
leaves after that time.
"""

import numpy as np

from kinlearn.grids.grid import Array
from kinlearn.likelihood.hidden.experiment import DensityExperiment
from kinlearn.likelihood.hidden.innovations import stretches
from kinlearn.likelihood.hidden.objective import HiddenTrajectory, Start
from kinlearn.noise.particles import PERSISTENCES, likeliest
from kinlearn.selection.hidden.comparison import Comparison

# The correlations are those of this many moments at least, as fewer would bring short waves back.
_MOMENTS = 32


def _correlations(part: HiddenTrajectory, theta: Array, t: Array) -> Array:
    """Between these times, of shape (waves, t, t), were all of the noise carried along."""
    experiment, closure = part.experiment, part.hypothesis.closure
    closure = (
        closure._replace(moments=max(closure.moments, _MOMENTS)) if closure.moments > 2 else closure
    )
    lags, which = np.unique(np.abs(t[:, None] - t).round(12), return_inverse=True)
    isotropic = HiddenTrajectory(
        experiment, part.hypothesis._replace(closure=closure, start=Start()), part.scales
    )
    left = isotropic.moments(theta, lags, 0 * lags, 1)[0][..., 0, 0]
    # The share of the particles that two snapshots have in common, by the root of the numbers in each.
    absorption = part.rates(theta).absorption
    return (left * np.exp((absorption - abs(absorption) / 2) * lags))[:, which]


def _deviance(part: HiddenTrajectory, experiment: DensityExperiment, theta: Array) -> float:
    residual = HiddenTrajectory(experiment, part.hypothesis, part.scales).residual(theta)
    return (
        float(np.square(residual / experiment.levels[:, None]).sum()) + experiment.log_determinant
    )


def _carried(part: HiddenTrajectory, theta: Array) -> DensityExperiment:
    experiment, persistence = part.experiment, 1.0
    correlations = [
        _correlations(part, theta, experiment.t[own]) for own in stretches(len(experiment.t))
    ]
    # A window cannot tell, so it takes the case with the wider error bars.
    if experiment.data.grid.periodic:
        persistence = likeliest(
            {
                share: _deviance(part, experiment.carried(share, correlations), theta)
                for share in PERSISTENCES
            }
        )
    return experiment.carried(persistence, correlations)


def with_persistence(comparison: Comparison) -> list[DensityExperiment]:
    """The experiments with the noise that the best hypothesis gives particles, and the persistence that suits them."""
    best = comparison.best
    return [
        _carried(part, best.theta) if part.experiment.data.sampling else part.experiment
        for part in comparison.parts(best.hypothesis)
    ]
