"""From the model's settings and the data to a dictionary and an untrained network."""

from collections.abc import Sequence

import numpy as np

from kinlearn.dataset import Dataset
from kinlearn.dictionary import Dictionary
from kinlearn.errors import require
from kinlearn.learning.penalties import term_sizes
from kinlearn.learning.settings import Settings
from kinlearn.network.expansion import Expansion
from kinlearn.network.rnn import SymbolicRNN, eps_interval
from kinlearn.operators.catalogue import base_words
from kinlearn.schemes.observations import Observations

KINETIC_OPERATORS = ("identity", "advection", "projection")


class Ansatz:
    """The terms that the network reaches on this data, and the data prepared for them."""

    def __init__(self, datasets: Sequence[Dataset], settings: Settings) -> None:
        self._settings = settings
        model, first = settings.model, datasets[0]
        require(
            all(data.kinetic == first.kinetic for data in datasets),
            "The data sets of one fit must hold the same fields.",
        )
        self._expansion = Expansion(
            base_words(model.operators or KINETIC_OPERATORS), model.layers, first.grid
        )
        zero_mean = {name: all(d.has_zero_mean(name) for d in datasets) for name in first.fields}
        entries, self._readout = self._expansion.readout(first.kinetic, zero_mean)
        self.dictionary = Dictionary(entries)
        self.observed = [
            Observations(data, self.dictionary, settings.stencil, settings.device)
            for data in datasets
        ]

    def networks(self) -> list[SymbolicRNN]:
        """One network for each range of ε_pred.

        Each term is measured against its equation's field, so that every coefficient is a rate.
        ε_pred starts where the fastest scale is the fastest rate that the data shows.
        """
        model, observed = self._settings.model, self.observed[0]
        sizes, speeds = term_sizes(observed)
        spread = {name: value or 1.0 for name, value in observed.data.spread.items()}
        rate = max(speeds[name] / spread[name] for name in speeds)
        units = (
            np.array([spread[field] for field, _ in self.dictionary.entries]) / sizes * min(rate, 1)
        )
        eps = rate ** (-1 / max(model.multiscale, 1))
        ranges = [eps_interval(i) for i in range(model.eps_intervals)] or [(0.0, 1.0)]
        return [
            SymbolicRNN(
                self._expansion,
                self._readout,
                units,
                model.multiscale,
                eps,
                bounds,
                self._settings.seed,
            ).to(self._settings.device)
            for bounds in ranges
        ]
