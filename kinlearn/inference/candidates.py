"""From the model's settings and the data to the dictionary of candidate terms."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from kinlearn.data.dataset import Dataset
from kinlearn.equations.dictionary import Dictionary
from kinlearn.equations.expansion import Expansion
from kinlearn.equations.models import MODELS, SCALAR_OPERATORS, is_common, model_name
from kinlearn.equations.operators import base_words
from kinlearn.equations.readout import readout
from kinlearn.equations.terms import Term
from kinlearn.inference.history import Progress
from kinlearn.inference.problem import Problem
from kinlearn.inference.profiles import with_profiles
from kinlearn.inference.settings import Settings
from kinlearn.inference.starts import first_fit

# The layers that are always built whole.
FULL_LAYERS = 2


class Candidates(Problem):
    """The problem of all the terms that the network reaches on this data."""

    def __init__(
        self, datasets: Sequence[Dataset], settings: Settings, progress: Progress | None = None
    ) -> None:
        options, first = settings.model, datasets[0]
        model, fields = MODELS[model_name(options.name, first.grid)], list(first.fields)
        grid = next((data.grid for data in datasets if not data.grid.periodic), first.grid)
        base = base_words(
            options.operators or model.operators[grid.kinetic], grid, fields, options.kernel
        )
        every = options.operators or model.operators[grid.kinetic] != SCALAR_OPERATORS
        self._survivors: dict[int, set[Term]] = {}
        if options.prune and options.layers > FULL_LAYERS:
            shallower = Candidates(
                datasets,
                replace(settings, model=replace(options, layers=options.layers - 1)),
                progress,
            )
            self._survivors = {**shallower._survivors, options.layers: shallower._words_in_use()}
        self.expansion = Expansion(
            base,
            options.layers,
            grid,
            options.max_degree,
            self._survivors,
            lambda word: bool(every) or is_common(word, len(fields)),
        )
        zero_mean = {name: all(data.has_zero_mean(name) for data in datasets) for name in fields}
        self.readout = readout(self.expansion, first.kinetic, zero_mean)
        constant = Dictionary(self.readout.entries, sums=self.readout.sums, moments=model.moments)
        super().__init__(
            datasets,
            with_profiles(constant, datasets, options, model.varying_order),
            settings,
            progress,
        )

    def _words_in_use(self) -> set[Term]:
        """The words behind the terms that a quick fit keeps: the sub-trees that are not small."""
        used = np.unique(self.dictionary.owner[first_fit(self) != 0])
        reached = sum(
            np.abs(matrix[:, used]).sum(axis=1) for matrix in self.readout.matrices.values()
        )
        return {self.expansion.words[index] for index in np.flatnonzero(reached)}
