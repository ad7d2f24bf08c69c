"""A camera's errors, from the offset of the mean square displacement.

Along one axis, an error σ of each position adds 2σ², and an exposure e takes off 2De/3. Tracks show only the sum. So both
are given over all the exposures that it allows, with none preferred.
"""

import numpy as np
import scipy

from kinlearn.diagnostics.outcome import Measurement
from kinlearn.grids.grid import Array
from kinlearn.likelihood.motion.records import Spreading

_POINTS = 200


def _measured(values: Array, weights: Array) -> Measurement:
    mean = np.average(values, weights=weights)
    return Measurement(float(mean), float(np.average((values - mean) ** 2, weights=weights) ** 0.5))


def camera(spreading: Spreading) -> dict[str, Measurement]:
    """An exposure lasts up to one frame. One that stands for a memory lasts as long as that, or as the offset needs."""
    offset, error, growth = (
        n / spreading.axes for n in (spreading.offset, spreading.error, spreading.growth)
    )
    if growth <= 0 or not error:
        return {}
    shares = (np.arange(_POINTS) + 0.5) / _POINTS
    exposures = shares * max(spreading.memory * spreading.step, -3 * offset / growth)
    added = offset + growth * exposures / 3
    positive = scipy.special.log_ndtr(added / error)
    weights = scipy.special.softmax(positive)
    # The quantiles of a normal distribution that is cut off at zero
    squares = (added - error * scipy.special.ndtri_exp(np.log1p(-shares[:, None]) + positive)) / 2
    return {
        "position_error": _measured(
            np.sqrt(np.maximum(squares, 0)).ravel(), np.tile(weights, _POINTS)
        ),
        "exposure": _measured(exposures, weights),
    }
