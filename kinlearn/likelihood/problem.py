"""Data sets and a dictionary, prepared for fitting."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from copy import copy
from dataclasses import replace
from functools import cached_property

import numpy as np

from kinlearn.data.dataset import Dataset
from kinlearn.equations.dictionary import Dictionary
from kinlearn.equations.equation import Equation
from kinlearn.equations.models import MODELS, model_name
from kinlearn.errors import FitError
from kinlearn.grids.grid import Array
from kinlearn.likelihood import schemes
from kinlearn.likelihood.experiment import Experiment
from kinlearn.likelihood.moments import can_sample
from kinlearn.likelihood.objective import Joint, Objective
from kinlearn.likelihood.penalties import Penalized, penalty_rows, term_sizes
from kinlearn.likelihood.settings import Settings
from kinlearn.settings.progress import Progress

# The relative error that a solver is assumed to have on the finest and on the coarsest grids.
_SOLVER_ERROR = (1e-3, 0.1)


class Problem:
    """What every stage of a fit works on. It shares `failures` with its variants: why each hypothesis that
    could not be fitted failed. `first` has coefficients to start from, where a linear fit cannot give any."""

    def __init__(
        self,
        datasets: Sequence[Dataset],
        dictionary: Dictionary,
        settings: Settings,
        progress: Progress | None = None,
    ) -> None:
        self.datasets, self.dictionary, self.settings = datasets, dictionary, settings
        self.failures: dict[str, str] = {}
        self.first: Equation | None = None
        self.model, self.progress = (
            MODELS[model_name(settings.model.name, datasets[0].grid)],
            progress,
        )
        self.observed = [
            Experiment(data, dictionary, settings.stencil, settings.device, progress)
            for data in datasets
        ]
        self.scheme, self.reason = settings.scheme, ""
        if self.scheme == "auto" and settings.descends:
            self.scheme, self.reason = (
                "imex_ars",
                f"optimizer={settings.optimizer.name} trains the paper's schemes only, and this is the best of them",
            )
        elif self.scheme == "auto":
            self.scheme, self.reason = schemes.choose(self.observed, settings.loss_name)
        for experiment in self._long if self.scheme == "weak" else self.observed:
            schemes.check(self.scheme, experiment, settings.loss_name)
        self.penalties = penalty_rows(self.observed[0], settings.regularizer)

    @property
    def hidden(self) -> tuple[str, ...]:
        """The fields that the data does not show as they are."""
        return self.observed[0].data.measured.hidden

    def variant(self, dictionary: Dictionary, stencil: str | None = None) -> "Problem":
        """The same data and scheme with other terms, or another stencil."""
        other = copy(self)
        vars(other).pop("scales", None)
        other.dictionary, other.settings = (
            dictionary,
            replace(self.settings, stencil=stencil or self.settings.stencil),
        )
        other.observed = [o.variant(dictionary, other.settings.stencil) for o in self.observed]
        other.penalties = penalty_rows(other.observed[0], self.settings.regularizer)
        return other

    @contextmanager
    def trying(self, hypothesis: str) -> Iterator[None]:
        """Fit an alternative. If that fails, the search goes on without it, and the estimate's status says so."""
        try:
            yield
        except FitError as error:
            self.failures[hypothesis] = str(error)

    def with_scheme(self, scheme: str, reason: str) -> "Problem":
        other = copy(self)
        other.scheme, other.reason = scheme, reason
        return other

    @property
    def sampled(self) -> bool:
        """Whether the fit has the likelihood of particles."""
        return self.scheme == "trajectory" and all(map(can_sample, self.observed))

    @property
    def _long(self) -> list[Experiment]:
        """The records that are not short, or else the longest."""
        longest = max(self.observed, key=lambda o: len(o.data.t))
        return [
            o
            for o in self.observed
            if not schemes.is_short(o) or len(o.data.t) == len(longest.data.t)
        ]

    def objective(self) -> Objective:
        loss, long = self.settings.loss_name, self._long
        parts = [schemes.objective(self.scheme, o, loss, o not in long) for o in self.observed]
        return Penalized(Joint(parts), self.penalties)

    def starter(self) -> Objective:
        return Penalized(
            Joint([schemes.starter(self.scheme, o) for o in self._long]), self.penalties
        )

    def solver_error(self, order: int) -> float:
        """(k Δx)^order: about the relative error of a solver of that order on the data's grid."""
        return float(np.clip(max(o.k_dx for o in self.observed) ** order, *_SOLVER_ERROR))

    @cached_property
    def scales(self) -> tuple[Array, float]:
        """The coefficient at which each term alone would match its field's time derivative, and the
        fastest rate in the data."""
        sizes, speeds = term_sizes(self.observed[0])
        spread = self.datasets[0].spread
        natural = np.array([speeds[field] for field, _ in self.dictionary.entries]) / sizes
        return natural, max(speed / (spread[name] or 1.0) for name, speed in speeds.items())
