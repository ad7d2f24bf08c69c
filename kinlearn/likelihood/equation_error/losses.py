"""The L1, L2 and Huber losses: as a number for gradient descent, as weights for Gauss-Newton."""

import numpy as np
from torch import Tensor

from kinlearn.grids.grid import Array

LOSSES = ("l1", "l2", "huber")

# Huber's corner, in units of the mean absolute residual: 1.345 σ for Gaussian residuals.
_HUBER_CORNER = 1.345 * 1.2533
# Reweighting treats |r| as a parabola below this fraction of the mean absolute residual.
_L1_CORNER = 1e-3
# A point whose mean square exceeds the median point's by this factor loses half its weight.
_LOCAL_MISFIT = 1e3
_TINY = 1e-300


def loss_and_slope(loss: str, residual: Array) -> tuple[float, Array]:
    """The mean loss of a residual, and its gradient. Huber's has the slope of L1 beyond its corner."""
    if loss == "l2":
        return float(np.square(residual).mean()), residual * (2 / residual.size)
    size = np.abs(residual)
    if loss == "l1":
        return float(size.mean()), np.sign(residual) / residual.size
    corner = _HUBER_CORNER * size.mean() + _TINY
    slope = np.clip(residual / corner, -1, 1)
    return float((slope * residual - corner / 2 * slope**2).mean()), slope / residual.size


def root_weights(loss: str, residual: Tensor) -> Tensor:
    """What to multiply a residual of shape (t, v, x) by, for least squares to approach the loss.

    For L2 the weight depends on x alone. It discounts the few points that no stencil resolves,
    such as those beside a jump in a coefficient.
    """
    if loss == "l2":
        local = residual.square().mean(dim=(0, 1))
        return (1 + local / (_LOCAL_MISFIT * local.median() + _TINY)).rsqrt().expand_as(residual)
    size = residual.abs()
    corner = (_L1_CORNER if loss == "l1" else _HUBER_CORNER) * size.mean() + _TINY
    return (corner / size.clamp(min=corner)).sqrt()
