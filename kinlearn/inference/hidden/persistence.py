"""The noise of particles, as their density shows it.

A fluctuation is nearly isotropic. So in each wave, its correlation over a lag is the density that an isotropic start
leaves after that time.
"""

import numpy as np

from kinlearn.grids.grid import Array
from kinlearn.inference.hidden.comparison import Comparison
from kinlearn.inference.hidden.experiment import Experiment
from kinlearn.inference.hidden.objective import HiddenTrajectory, Start
from kinlearn.inference.sampled.fluctuations import PERSISTENCES, likeliest

# The correlations are those of this many moments at least, as fewer would bring short waves back.
_MOMENTS = 32


def _correlations(part: HiddenTrajectory, theta: Array) -> Array:
    """Of shape (waves, t, t), were all of the noise carried along."""
    experiment, closure = part.experiment, part.hypothesis.closure
    closure = (
        closure._replace(moments=max(closure.moments, _MOMENTS)) if closure.moments > 2 else closure
    )
    lags, which = np.unique(
        np.abs(experiment.t[:, None] - experiment.t).round(12), return_inverse=True
    )
    isotropic = HiddenTrajectory(
        experiment, part.hypothesis._replace(closure=closure, start=Start()), part.scales
    )
    left = isotropic.moments(theta, lags, 0 * lags, 1)[0][..., 0, 0]
    # The share of the particles that two snapshots have in common, by the root of the numbers in each.
    absorption = part.rates(theta).absorption
    return (left * np.exp((absorption - abs(absorption) / 2) * lags))[:, which]


def with_persistence(comparison: Comparison) -> list[Experiment]:
    """The experiments with the noise that the best hypothesis gives particles, and the persistence that suits them."""
    best, found = comparison.best, []
    for part in comparison.parts(best.hypothesis):
        if not part.experiment.data.sampling:
            found.append(part.experiment)
            continue
        correlations = _correlations(part, best.theta)
        options = {share: part.experiment.carried(share, correlations) for share in PERSISTENCES}
        deviances = {
            share: np.square(
                HiddenTrajectory(one, part.hypothesis, part.scales).residual(best.theta)
                / one.levels[:, None]
            ).sum()
            + one.log_determinant
            for share, one in options.items()
        }
        # A window cannot tell, so it takes the case with the wider error bars.
        found.append(options[likeliest(deviances) if part.experiment.data.grid.periodic else 1.0])
    return found
