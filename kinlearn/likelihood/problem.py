"""Data sets and a dictionary under one hypothesis: all that the choice of terms and the checks know of the data."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from copy import copy
from functools import cached_property
from typing import Self

import numpy as np

from kinlearn.data.dataset import Dataset
from kinlearn.data.spectra import dealiasing_margin
from kinlearn.equations.dictionary import Dictionary
from kinlearn.equations.equation import Equation
from kinlearn.equations.models import MODELS, model_name
from kinlearn.errors import FitError
from kinlearn.grids.grid import Array
from kinlearn.grids.stencils import SPECTRAL, Products
from kinlearn.likelihood import schemes
from kinlearn.likelihood.equation_error.pointwise import pointwise
from kinlearn.likelihood.evidence import Evidence
from kinlearn.likelihood.experiment import Experiment
from kinlearn.likelihood.hypothesis import Hypothesis
from kinlearn.likelihood.kinds.choice import kind_of
from kinlearn.likelihood.kinds.fields import Fields
from kinlearn.likelihood.objective import Joint, Objective
from kinlearn.likelihood.output_error.grid import with_start_held
from kinlearn.likelihood.penalties import Penalized, Penalty, penalty_rows, term_sizes
from kinlearn.likelihood.settings import Settings
from kinlearn.likelihood.smoothness import smoothed
from kinlearn.settings.progress import Progress
from kinlearn.solvers.stability import ill_posedness
from kinlearn.solvers.tableaux import TABLEAUX

# The relative error that a solver is assumed to have on the finest and on the coarsest grids.
_SOLVER_ERROR = (1e-3, 0.1)
# A good solver leaves less than this share of (rate Δt)³ or (k Δx)³ unexplained, within these limits.
_GOOD_SOLVER, GOOD_MISFIT = 0.05, (1e-6, 2e-4)


class Problem:
    """It shares `failures` with its variants: why each hypothesis that could not be fitted failed. `first` has coefficients
    to start from, where a linear fit cannot give any. `reason` is that for its scheme."""

    def __init__(
        self,
        datasets: Sequence[Dataset],
        dictionary: Dictionary,
        settings: Settings,
        progress: Progress | None = None,
        hypothesis: Hypothesis = Hypothesis(),  # noqa: B008
    ) -> None:
        self.datasets, self.dictionary, self.settings = datasets, dictionary, settings
        self.progress, self.reason = progress, ""
        self.failures: dict[str, str] = {}
        self._ill_posed: dict[tuple[Dictionary, bytes], str | None] = {}
        self.first: Equation | None = None
        self.model = MODELS[model_name(settings.model.name, datasets[0].grid)]
        stencil, scheme = (
            hypothesis.stencil or settings.stencil,
            hypothesis.scheme or settings.scheme,
        )
        if stencil == "auto" and not dictionary.modal and not dictionary.varying:
            margin, *others = set(map(dealiasing_margin, datasets))
            stencil = "auto" if others or margin is None else Products(margin).stencil
        self.observed = [
            Experiment(data, dictionary, stencil, settings.device, progress) for data in datasets
        ]
        if scheme == "auto":
            scheme, self.reason = self._best_scheme()
        self.hypothesis = hypothesis._replace(scheme=scheme, stencil=stencil)
        for experiment in self._long if scheme == "weak" else self.observed:
            self.kind.check(scheme, experiment, settings.loss_name)

    def _best_scheme(self) -> tuple[str, str]:
        settings = self.settings
        if settings.descends:
            name = settings.optimizer.name
            return (
                "imex_ars",
                f"optimizer={name} trains the paper's schemes only, and this is the best of them",
            )
        return kind_of(self.observed, settings.loss_name == "l2").scheme(
            self.observed, settings.loss_name
        )

    @property
    def scheme(self) -> str:
        return self.hypothesis.scheme

    @property
    def stencil(self) -> str:
        return self.hypothesis.stencil

    @property
    def kind(self) -> Fields:
        return kind_of(self.observed, self.scheme == "trajectory")

    def variant(self, dictionary: Dictionary, hypothesis: Hypothesis | None = None) -> Self:
        """The same data with other terms."""
        other = copy(self)
        for name in "scales", "penalties":
            vars(other).pop(name, None)
        other.dictionary, other.hypothesis = dictionary, hypothesis or self.hypothesis
        other.observed = [one.variant(dictionary, other.stencil) for one in self.observed]
        return other

    def under(self, hypothesis: Hypothesis) -> Self:
        """The same data and domain under another."""
        return self.variant(self.dictionary, hypothesis)

    def with_scheme(self, scheme: str, reason: str) -> Self:
        other = copy(self)
        other.hypothesis, other.reason = self.hypothesis._replace(scheme=scheme), reason
        return other

    @contextmanager
    def trying(self, alternative: str) -> Iterator[None]:
        """Fit an alternative. If that fails, the search goes on without it, and the estimate's status says so."""
        try:
            yield
        except FitError as error:
            self.failures[alternative] = str(error)

    @property
    def _long(self) -> list[Experiment]:
        """The records that are not short, or else the longest."""
        longest = max(len(one.data.t) for one in self.observed)
        return [o for o in self.observed if not schemes.is_short(o) or len(o.data.t) == longest]

    @cached_property
    def penalties(self) -> list[Penalty]:
        return penalty_rows(self.observed[0], self.settings.regularizer)

    def _kind_of(self, observed: Experiment) -> Fields:
        return kind_of([observed], self.scheme == "trajectory")

    def objective(self) -> Objective:
        loss, long = self.settings.loss_name, self._long
        parts = [
            self._kind_of(o).objective(self.hypothesis, o, loss, o not in long)
            for o in self.observed
        ]
        return smoothed(Penalized(Joint(parts), self.penalties), self.dictionary)

    def starter(self) -> Objective:
        """A linear objective, whose solution is a safe start for the problem's own."""
        parts = [self._kind_of(o).starter(self.scheme, o) for o in self._long]
        return smoothed(Penalized(Joint(parts), self.penalties), self.dictionary)

    def rough_objective(self, share: float) -> Objective:
        """Output error with the start held where the data gives it, as if the noise were at least this share of the
        change."""
        return Joint([with_start_held(observed, share) for observed in self.observed])

    def pointwise(self, field: str, columns: Array) -> tuple[Experiment, Array]:
        """The longest record, and these terms of one equation on it, beside minus the field's change."""
        longest = max(self.observed, key=lambda observed: len(observed.data.t))
        return longest, pointwise(longest, field, columns)

    def guesses(self) -> list[Array]:
        """Coefficients to start from, where those are known without a fit."""
        if self.first is None:
            return []
        return [self.dictionary.tied(self.dictionary.theta(self.first, self.datasets[0].grid.x))]

    def resolved(self, theta: Array, evidence: Evidence) -> Self | None:
        """The same with a more accurate forward model, if that would matter to this fit."""
        if not (datasets := self.kind.finer(self, theta)):
            return None
        other = copy(self)
        other.datasets = datasets
        other.observed = [
            Experiment(data, self.dictionary, progress=self.progress) for data in datasets
        ]
        return other.variant(self.dictionary)

    def renewed(self, theta: Array) -> Self | None:
        """The same with the domain or the noise that this fit calls for, if those differ. That changes the observations."""
        return None

    @property
    def is_modal(self) -> bool:
        """Whether each Fourier mode can be fitted alone."""
        return all(observed.modal for observed in self.observed)

    @property
    def filling_matters(self) -> bool:
        """Whether equation error could be misled by values that were interpolated."""
        return any(map(schemes.has_wide_gaps, self.observed))

    @property
    def can_follow(self) -> bool:
        """Whether output error is affordable."""
        return all(map(schemes.can_follow, self.observed))

    @property
    def has_short_record(self) -> bool:
        return any(map(schemes.is_short, self.observed))

    @property
    def has_sharp_detail(self) -> bool:
        """Whether detail that the grid does not resolve was counted as noise."""
        return False

    @property
    def by_tableau(self) -> bool:
        """Whether the scheme is one of the paper's."""
        return self.scheme in TABLEAUX

    def tableau_bias(self, rate_dt: float) -> float:
        return schemes.bias(TABLEAUX[self.scheme], rate_dt)

    @property
    def can_tell_stencils(self) -> bool:
        if self.settings.stencil != "auto" or self.dictionary.varying or not self.kind.solver_made:
            return False
        if self.stencil in SPECTRAL:
            return False
        # Output error on a grid has a coarser one than the data, on which the data's stencil means nothing.
        if self.scheme == "trajectory":
            return not any(map(schemes.grid_plan, self.observed))
        # A step from noisy snapshots amplifies their noise, and would favour whichever stencil damps it.
        return self.scheme == "weak" or not any(data.noisy for data in self.datasets)

    def solver_error(self, order: int) -> float:
        """(k Δx)^order: about the relative error of a solver of that order on the data's grid."""
        return float(np.clip(max(o.k_dx for o in self.observed) ** order, *_SOLVER_ERROR))

    @property
    def excused_misfit(self) -> float:
        """The share of the change that a good solver, or the stated tolerance, may leave unexplained."""
        coarseness = max(max(o.rate_dt, o.k_dx) for o in self.observed)
        good = float(np.clip(_GOOD_SOLVER * coarseness**3, *GOOD_MISFIT))
        return max(good, self.settings.tolerance or 0)

    def ill_posedness(self, theta: Array) -> str | None:
        """Says so if the equation makes the shortest waves grow on one of the data's grids."""
        if (key := (self.dictionary, theta.tobytes())) not in self._ill_posed:
            equation = self.dictionary.equation(theta, self.datasets[0].grid.x)
            found = (ill_posedness(equation, data, float(np.ptp(data.t))) for data in self.datasets)
            self._ill_posed[key] = next(filter(None, found), None)
        return self._ill_posed[key]

    @cached_property
    def scales(self) -> tuple[Array, float]:
        """The coefficient at which each term alone would match its field's time derivative, and the
        fastest rate in the data."""
        sizes, speeds = term_sizes(self.observed[0])
        spread = self.datasets[0].spread
        natural = np.array([speeds[field] for field, _ in self.dictionary.entries]) / sizes
        return natural, max(speed / (spread[name] or 1.0) for name, speed in speeds.items())
