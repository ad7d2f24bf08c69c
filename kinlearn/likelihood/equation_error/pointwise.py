"""An equation's terms at every point, smoothed so that a misfit shows through the noise."""

import numpy as np

from kinlearn.grids.grid import Array
from kinlearn.likelihood.equation_error.design import design, stacked
from kinlearn.likelihood.equation_error.projections import OnPoints
from kinlearn.likelihood.equation_error.time_rules import quadrature_rule
from kinlearn.likelihood.experiment import Experiment

# The record is cut into this many periods, and smoothed over this share of each axis.
_PERIODS, _SMOOTHING = 12, 1 / 64


def pointwise(observed: Experiment, field: str, columns: Array) -> Array:
    """The terms, and minus the change, over a few periods and smoothed: shape (columns + 1, t, v, x, ...)."""
    from scipy.ndimage import gaussian_filter

    grid, rule = observed.data.grid, quadrature_rule(observed.data.t)
    count = min(_PERIODS, len(rule.window))
    weights, periods = (
        np.zeros((2, count, len(observed.data.t))),
        np.arange(len(rule.window)) * count // len(rule.window),
    )
    for total, part in zip(weights, (rule.lhs, rule.explicit), strict=True):
        np.add.at(total, (periods[:, None], rule.window), part)
    pieces = (
        (observed.at(span), observed.space.tensor(weights[..., span])) for span in observed.spans()
    )
    values = (
        stacked(design(observed, OnPoints(observed), pieces, columns, "explicit")[field])
        .cpu()
        .numpy()
    )
    return gaussian_filter(
        values.reshape(*values.shape[:3], *grid.shape),
        [_SMOOTHING * n for n in grid.shape],
        mode=["wrap" if axis.periodic else "reflect" for axis in grid.axes],
        axes=range(3, 3 + len(grid.axes)),
    )
