"""From the model's settings and the data to a dictionary and an untrained network."""

from collections.abc import Sequence

from kinlearn.dataset import Dataset
from kinlearn.learning.problem import Problem
from kinlearn.learning.profiles import with_profiles
from kinlearn.learning.settings import Settings
from kinlearn.network.expansion import Expansion
from kinlearn.network.rnn import SymbolicRNN, eps_interval
from kinlearn.operators.catalogue import base_words

KINETIC_OPERATORS = ("identity", "advection", "projection")


class Ansatz(Problem):
    """The problem of all the terms that the network reaches on this data."""

    def __init__(self, datasets: Sequence[Dataset], settings: Settings) -> None:
        model, first = settings.model, datasets[0]
        self._expansion = Expansion(
            base_words(model.operators or KINETIC_OPERATORS), model.layers, first.grid
        )
        zero_mean = {name: all(d.has_zero_mean(name) for d in datasets) for name in first.fields}
        entries, self._readout = self._expansion.readout(first.kinetic, zero_mean)
        super().__init__(datasets, with_profiles(entries, datasets, model), settings)

    def networks(self) -> list[SymbolicRNN]:
        """One network for each range of ε_pred.

        Terms are scaled so that every coefficient is a rate, and ε_pred starts where the fastest
        scale is the fastest rate that the data shows.
        """
        settings, model, (natural, rate) = self.settings, self.settings.model, self.scales
        units, eps = natural / max(rate, 1), rate ** (-1 / max(model.multiscale, 1))
        ranges = [eps_interval(i) for i in range(model.eps_intervals)] or [(0.0, 1.0)]
        return [
            SymbolicRNN(
                self._expansion, self._readout, units, model.multiscale, eps, bounds, settings.seed
            ).to(settings.device)
            for bounds in ranges
        ]
