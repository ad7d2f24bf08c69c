"""From the model's settings and the data to a dictionary and an untrained network."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from kinlearn.dataset import Dataset
from kinlearn.learning.problem import Problem
from kinlearn.learning.profiles import with_profiles
from kinlearn.learning.refinement import first_fit
from kinlearn.learning.settings import Settings
from kinlearn.network.expansion import Expansion
from kinlearn.network.rnn import SymbolicRNN, eps_interval
from kinlearn.operators.catalogue import KINETIC_OPERATORS, SCALAR_OPERATORS, base_words
from kinlearn.operators.primitives import Word

# The layers that are always built whole.
FULL_LAYERS = 2


class Ansatz(Problem):
    """The problem of all the terms that the network reaches on this data."""

    def __init__(self, datasets: Sequence[Dataset], settings: Settings) -> None:
        model, first = settings.model, datasets[0]
        operators = model.operators or (
            SCALAR_OPERATORS if first.grid.v is None else KINETIC_OPERATORS
        )
        grid = next((data.grid for data in datasets if not data.grid.periodic), first.grid)
        base = base_words(operators, grid, model.kernel)
        self._survivors: dict[int, set[Word]] = {}
        if model.prune and model.layers > FULL_LAYERS:
            shallower = Ansatz(
                datasets, replace(settings, model=replace(model, layers=model.layers - 1))
            )
            self._survivors = {**shallower._survivors, model.layers: shallower._words_in_use()}
        self._expansion = Expansion(base, model.layers, grid, model.max_degree, self._survivors)
        zero_mean = {name: all(d.has_zero_mean(name) for d in datasets) for name in first.fields}
        entries, self._readout = self._expansion.readout(first.kinetic, zero_mean)
        super().__init__(datasets, with_profiles(entries, datasets, model), settings)

    def _words_in_use(self) -> set[Word]:
        """The words behind the terms that a quick fit keeps: the sub-trees that are not small."""
        used = np.unique(self.dictionary.owner[first_fit(self) != 0])
        reached = sum(np.abs(matrix[:, used]).sum(axis=1) for matrix in self._readout.values())
        return {self._expansion.words[index] for index in np.flatnonzero(reached)}

    def networks(self) -> list[SymbolicRNN]:
        """One network for each range of ε_pred.

        ε_pred starts where the fastest scale, 1 / ε_predᴹ, is the fastest rate that the data shows.
        With `scaling=data`, a weight of 1 on that scale makes a term as large as its field's time
        derivative, for every M.
        """
        settings, model, (natural, rate) = self.settings, self.settings.model, self.scales
        eps = rate ** (-1 / max(model.multiscale, 1))
        units = natural * min(eps, 1) ** model.multiscale
        units = units if model.scaling == "data" else np.ones_like(units)
        ranges = [eps_interval(i) for i in range(model.eps_intervals)] or [(0.0, 1.0)]
        return [
            SymbolicRNN(
                self._expansion, self._readout, units, model.multiscale, eps, bounds, settings.seed
            )
            for bounds in ranges
        ]
