"""What a method finds under one hypothesis, before the error bars and the warnings are added."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from kinlearn.equations.terms import Term
from kinlearn.grids.grid import Array
from kinlearn.grids.stencils import SPECTRAL
from kinlearn.likelihood.hypothesis import Hypothesis
from kinlearn.likelihood.problem import Problem
from kinlearn.selection.adequacy import Adequacy
from kinlearn.selection.refinement import Refined
from kinlearn.selection.stencil_odds import Option, order
from kinlearn.selection.subsets import SubsetFit

if TYPE_CHECKING:
    from kinlearn.selection.parameters import Parameters

# A stencil is ruled out below this posterior probability.
_RULED_OUT = 1e-3
# Another geometry or medium is ruled out below these odds.
_RIVAL_ODDS = 0.05


class Status(NamedTuple):
    """Whether the fit settled, and why each alternative that could not be compared with it failed."""

    converged: bool
    failures: dict[str, str]


class Compared(NamedTuple):
    """Another estimate on the same observations. Its score is worse by `gap`, of which `misfit` is not the prior's."""

    estimate: "Estimate"
    gap: float
    misfit: float


@dataclass(frozen=True, eq=False)
class Estimate:
    """The fit, the problem that it is in, and the `parameters` of any form. `tied` is the fit that gave θ, if terms were
    made to share a coefficient after they were chosen.

    The search adds what it compared: the `stencils`, the `rivals`, the other `geometries`, and the fit of a model that
    was not asked for.
    """

    problem: Problem
    refined: Refined
    parameters: "Parameters | None" = None
    tied: SubsetFit | None = None
    stages: tuple[str, ...] = ("select", "refit")
    adequacy: Adequacy = field(default_factory=lambda: Adequacy(0.0, {}))
    stencils: tuple[Option, ...] = ()
    rivals: tuple[Compared, ...] = ()
    other_model: "Estimate | None" = None
    geometries: tuple[Compared, ...] = ()

    @property
    def hypothesis(self) -> Hypothesis:
        return self.problem.hypothesis

    @property
    def status(self) -> Status:
        return Status(self.refined.converged, self.problem.failures)

    @property
    def squares(self) -> Array:
        """Each block's sum of squares at θ."""
        model = self.refined.fit.model
        return model.squares(model.matrix @ self.refined.theta - model.target)

    @property
    def unexplained(self) -> float:
        """What the noise cannot account for at θ, as a share of the change."""
        evidence = self.refined.fit.model.evidence
        return float(np.sqrt(evidence.unexplained(self.squares) / evidence.energy).max())

    def not_ruled_out(self, others: tuple[Compared, ...]) -> list["Estimate"]:
        evidence = self.refined.fit.model.evidence
        return [other for other, gap, _ in others if evidence.odds(gap) > _RIVAL_ODDS]

    @property
    def may_be_low_order(self) -> bool:
        """Whether the data does not rule out a solver of first or second order."""
        if not self.stencils:
            return self.problem.stencil not in SPECTRAL and self.problem.kind.solver_made
        return any(0 < order(s.stencil) <= 2 and s.probability > _RULED_OUT for s in self.stencils)

    @property
    def rules_out_exact_derivatives(self) -> bool:
        return not any(s.stencil == "auto" and s.probability > _RULED_OUT for s in self.stencils)

    @property
    def ill_posedness(self) -> str | None:
        return self.problem.ill_posedness(self.refined.theta)

    @property
    def terms(self) -> list[Term]:
        dictionary = self.problem.dictionary
        return [
            dictionary.entry(group)[1] for group in sorted(dictionary.support(self.refined.theta))
        ]

    @property
    def is_symmetric(self) -> bool:
        """Whether the equation is linear and has no drift, as any local one for the density of transport is."""
        return all(term.modal and not term.order % 2 for term in self.terms)
