"""Data sets and a dictionary, prepared for fitting."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from kinlearn.data.dataset import Dataset
from kinlearn.equations.dictionary import Dictionary
from kinlearn.equations.models import MODELS, model_name
from kinlearn.grids.grid import Array
from kinlearn.inference import schemes
from kinlearn.inference.history import Progress
from kinlearn.inference.objective import Joint, Objective
from kinlearn.inference.observations import Observations
from kinlearn.inference.penalties import Penalized, penalty_rows, term_sizes
from kinlearn.inference.settings import Settings

# The relative error that a solver is assumed to have on the finest and on the coarsest grids.
_SOLVER_ERROR = (1e-3, 1e-2)


class Problem:
    """What every stage of a fit works on."""

    def __init__(
        self,
        datasets: Sequence[Dataset],
        dictionary: Dictionary,
        settings: Settings,
        progress: Progress | None = None,
    ) -> None:
        self.datasets, self.dictionary, self.settings = datasets, dictionary, settings
        self.model, self.progress = (
            MODELS[model_name(settings.model.name, datasets[0].grid)],
            progress,
        )
        self.observed = [
            Observations(data, dictionary, settings.stencil, settings.device, progress)
            for data in datasets
        ]
        self.scheme, self.reason = settings.scheme, ""
        if self.scheme == "auto" and settings.descends:
            self.scheme, self.reason = (
                "imex_ars",
                "it is the best of the paper's, which Adam and SGD train",
            )
        elif self.scheme == "auto":
            self.scheme, self.reason = schemes.choose(self.observed, settings.loss_name)
        for experiment in self.observed:
            schemes.check(self.scheme, experiment, settings.loss_name)
        self.penalties = penalty_rows(self.observed[0], settings.regularizer)

    def with_dictionary(self, dictionary: Dictionary) -> "Problem":
        return Problem(
            self.datasets, dictionary, replace(self.settings, scheme=self.scheme), self.progress
        )

    def _joint(self, build: Callable[[Observations], Objective]) -> Objective:
        return Penalized(Joint([build(experiment) for experiment in self.observed]), self.penalties)

    def objective(self) -> Objective:
        return self._joint(lambda o: schemes.objective(self.scheme, o, self.settings.loss_name))

    def starter(self) -> Objective:
        return self._joint(lambda o: schemes.starter(self.scheme, o))

    @cached_property
    def tolerance(self) -> float:
        """The setting, or (k Δx)²: the relative error of a second-order solver on the data's grid."""
        if self.settings.tolerance is not None:
            return self.settings.tolerance
        return float(np.clip(max(o.k_dx for o in self.observed) ** 2, *_SOLVER_ERROR))

    @cached_property
    def scales(self) -> tuple[Array, float]:
        """The coefficient at which each term alone would match its field's time derivative, and the
        fastest rate in the data."""
        sizes, speeds = term_sizes(self.observed[0])
        spread = self.datasets[0].spread
        natural = np.array([speeds[field] for field, _ in self.dictionary.entries]) / sizes
        return natural, max(speed / (spread[name] or 1.0) for name, speed in speeds.items())
