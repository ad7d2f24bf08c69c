"""A first, linear fit to particles: the trapezoidal rule, summed from the first snapshot so that the noise does not drown
the change. Terms that couple the Fourier modes are left out."""

from dataclasses import replace

import numpy as np
import torch

from kinlearn.likelihood.experiment import Experiment
from kinlearn.likelihood.moments import Moments
from kinlearn.likelihood.objective import Linear, gram, root, widen

# It is fitted on this many of the strongest modes.
_MODES = 8


class Integrated(Linear):
    def __init__(self, observed: Experiment) -> None:
        moments, entries = Moments(observed), np.arange(len(observed.dictionary.entries))
        states = moments.states[:_MODES]
        means = (states[:, 1:] + states[:, :-1]) / 2
        integrals = np.cumsum(means * np.diff(moments.t)[:, None], axis=1)
        terms = moments.terms.on(slice(_MODES)).each(entries).numpy()
        kept = np.r_[: max(1, moments.free // 2), moments.functions.shape[1] : states.shape[2] - 1]
        total = np.zeros((len(terms) + 1,) * 2)
        for own, integral, matrices in zip(states, integrals, terms.swapaxes(0, 1), strict=True):
            rows = np.dstack([*integral @ matrices[:, kept].mT, (own[0] - own[1:])[:, kept]])
            total += gram(torch.from_numpy(rows).flatten(0, 1)).numpy()
        self.matrices = [widen(torch.from_numpy(root(total)), entries, observed.dictionary.size)]
        count = integrals[..., 0].size * len(kept)
        self.blocks = [
            replace(moments.block(), rows=count, noise=moments.level, energy=total[-1, -1])
        ]
