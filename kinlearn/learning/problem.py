"""Data sets and a dictionary, prepared for fitting."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from kinlearn.dataset import Dataset
from kinlearn.dictionary import Dictionary
from kinlearn.grid import Array
from kinlearn.learning.penalties import Penalized, penalty_rows, term_sizes
from kinlearn.learning.settings import Settings
from kinlearn.network.profiles import MlpProfiles, SplineProfiles
from kinlearn.schemes import registry
from kinlearn.schemes.objective import Joint, Objective
from kinlearn.schemes.observations import Observations

# The relative error that a solver is assumed to have on the finest and on the coarsest grids.
_SOLVER_ERROR = (1e-3, 1e-2)


class Problem:
    """What every stage of a fit works on."""

    def __init__(
        self, datasets: Sequence[Dataset], dictionary: Dictionary, settings: Settings
    ) -> None:
        self.datasets, self.dictionary, self.settings = datasets, dictionary, settings
        self.observed = [
            Observations(data, dictionary, settings.stencil, settings.device) for data in datasets
        ]
        self.scheme, self.reason = settings.scheme, ""
        if self.scheme == "auto" and settings.descends:
            self.scheme, self.reason = (
                "imex_ars",
                "it is the best of the paper's, which Adam and SGD train",
            )
        elif self.scheme == "auto":
            self.scheme, self.reason = registry.choose(self.observed, settings.loss_name)
        for experiment in self.observed:
            registry.check(self.scheme, experiment, settings.loss_name)
        self.penalties = penalty_rows(self.observed[0], settings.regularizer)

    def with_dictionary(self, dictionary: Dictionary) -> "Problem":
        return Problem(self.datasets, dictionary, replace(self.settings, scheme=self.scheme))

    def _joint(self, build: Callable[[Observations], Objective]) -> Objective:
        return Penalized(Joint([build(experiment) for experiment in self.observed]), self.penalties)

    def objective(self) -> Objective:
        return self._joint(lambda o: registry.objective(self.scheme, o, self.settings.loss_name))

    def starter(self) -> Objective:
        return self._joint(lambda o: registry.starter(self.scheme, o))

    @cached_property
    def tolerance(self) -> float:
        """The setting, or (k Δx)²: the relative error of a second-order solver on the data's grid."""
        if self.settings.tolerance is not None:
            return self.settings.tolerance
        return float(np.clip(max(o.coarseness for o in self.observed) ** 2, *_SOLVER_ERROR))

    @cached_property
    def scales(self) -> tuple[Array, float]:
        """The coefficient at which each term alone would match its field's motion, and the
        fastest rate in the data."""
        sizes, speeds = term_sizes(self.observed[0])
        spread = self.datasets[0].spread
        natural = np.array([speeds[field] for field, _ in self.dictionary.entries]) / sizes
        return natural, max(speed / (spread[name] or 1.0) for name, speed in speeds.items())

    def profiles(self, perceptrons: bool) -> SplineProfiles | MlpProfiles:
        """Untrained functions of x for the coefficients that vary."""
        kind = MlpProfiles if perceptrons and self.dictionary.varying else SplineProfiles
        return kind(self.dictionary, self.scales[0])
