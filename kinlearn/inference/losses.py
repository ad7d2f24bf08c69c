"""The L1, L2 and Huber losses: as a number for gradient descent, as weights for Gauss-Newton."""

import torch
from torch import Tensor

LOSSES = ("l1", "l2", "huber")

# Huber's corner, in units of the mean absolute residual: 1.345 σ for Gaussian residuals.
_HUBER_CORNER = 1.345 * 1.2533
# Reweighting treats |r| as a parabola below this fraction of the mean absolute residual.
_L1_CORNER = 1e-3
# A point whose mean square exceeds the median point's by this factor loses half its weight.
_LOCAL_MISFIT = 1e3
_TINY = 1e-300


def loss_value(loss: str, residual: Tensor) -> Tensor:
    """The mean loss of a residual. Huber's has the slope of L1 beyond its corner."""
    if loss == "l2":
        return residual.square().mean()
    size = residual.abs().mean()
    if loss == "l1":
        return size
    corner = _HUBER_CORNER * float(size.detach())
    return torch.nn.functional.smooth_l1_loss(residual, torch.zeros_like(residual), beta=corner)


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
