"""Whole fields on a grid, with a detector's noise. Other kinds of data say where they differ from these."""

from collections.abc import Iterator, Mapping, Sequence
from math import inf
from typing import TYPE_CHECKING

import numpy as np

from kinlearn.data.dataset import Dataset
from kinlearn.equations.equation import Entry
from kinlearn.grids.grid import Array
from kinlearn.likelihood import schemes
from kinlearn.likelihood.evidence import HARMLESS
from kinlearn.likelihood.experiment import Experiment
from kinlearn.likelihood.hypothesis import Hypothesis
from kinlearn.likelihood.objective import Objective

if TYPE_CHECKING:
    from kinlearn.likelihood.problem import Problem


class Fields:
    """`solver_made` says that a solver on a grid may have made the data, with its stencil and its errors. `complete`
    says that the data can be put into any equation as it is, which the quick checks of a fit do. A kind that is `tolerant`
    lets a misfit pass that is too small to move a coefficient."""

    solver_made = True
    complete = True

    @property
    def second_order_from(self) -> float:
        """The misfit from which an equation of second order in time is tried."""
        return HARMLESS if self.complete else inf

    @property
    def tolerant(self) -> bool:
        return self.complete

    def scheme(self, observed: Sequence[Experiment], loss: str) -> tuple[str, str]:
        """The one for this data, and the reason."""
        return schemes.choose(observed, loss)

    def check(self, scheme: str, observed: Experiment, loss: str) -> None:
        """Refuse a scheme that does not apply."""
        schemes.check(scheme, observed, loss)

    def objective(
        self, hypothesis: Hypothesis, observed: Experiment, loss: str, among_longer: bool
    ) -> Objective:
        return schemes.objective(hypothesis.scheme, observed, loss, among_longer)

    def starter(self, scheme: str, observed: Experiment) -> Objective:
        """A linear objective, whose solution is a safe start for the scheme's own."""
        return schemes.starter(scheme, observed)

    def first_fit(self, problem: "Problem", objective: Objective | None) -> Array | None:
        """Coefficients to start from, where the terms that `starter` chooses will not do."""
        return None

    def tries(self, problem: "Problem") -> Array:
        """Values that the data suggests for a parameter inside a term."""
        return np.zeros(0)

    def finer(self, problem: "Problem", theta: Array) -> Sequence[Dataset] | None:
        """The data sets with a more accurate forward model, if that would matter to this fit."""
        return None

    def ends(self, problem: "Problem", theta: Array) -> Iterator[tuple[str, str]]:
        """The sides that are worth a try as closed or held."""
        yield from ()

    def offsets(self, problem: "Problem", theta: Array) -> Array:
        """Those that the sensors have under this fit, as shares of their field's spread."""
        return np.zeros(1)

    def shared(self, problem: "Problem") -> Mapping[Entry, float]:
        """Terms that are expected to share one coefficient, with their signs."""
        return {}

    def advice(self, problem: "Problem") -> str:
        """What else than other terms may cure a poor fit."""
        return ""

    def remarks(self, problem: "Problem") -> Iterator[str]:
        """How the data was taken, where that is not plain."""
        if any(d.sampling and (d.sampling.sums or d.grid.kinetic) for d in problem.datasets):
            yield (
                "The histogram was fitted as a field with independent noise, since the noise of particles is followed only "
                "for linear terms, on even bins, by scheme=trajectory, and between walls only for constant coefficients. "
                "If the same particles are in every snapshot, the terms and the error bars can be wrong."
            )


class Unmade(Fields):
    """For a problem with an objective of its own. No solver on a grid made its data, which goes into no other equation as
    it is."""

    solver_made = complete = False
