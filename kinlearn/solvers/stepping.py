"""The one loop over time, which the fit, `simulate` and `predict` share."""

from collections.abc import Callable, Iterator

import numpy as np
import torch
from torch import Tensor

from kinlearn.grids.grid import Array, Indices

# From a state, its time and a span to the state after that span.
Stepper = Callable[[Tensor, float, float], Tensor]


def distinct_steps(t: Array) -> tuple[Array, Indices]:
    """The distinct times between snapshots, up to round-off, and which one each interval has."""
    steps = np.diff(t)
    order = np.argsort(steps)
    new = np.diff(steps[order]) > 1e-10 * steps.mean() + 4 * np.spacing(np.abs(t).max())
    which = np.empty(len(steps), dtype=np.intp)
    which[order] = np.concatenate([[0], np.cumsum(new)])
    return np.bincount(which, steps) / np.bincount(which), which


def march(step: Stepper, state: Tensor, t: Array) -> Iterator[Tensor]:
    """The state at each time after the first. Equal intervals get the very same span, so that they share their matrices."""
    spans, which = distinct_steps(t)
    for time, span in zip(t, spans[which], strict=False):
        # On a small grid, autograd's bookkeeping is a sixth of the time.
        with torch.inference_mode():
            state = step(state, float(time), float(span))
        yield state
