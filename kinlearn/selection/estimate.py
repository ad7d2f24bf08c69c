"""What a method finds, before the error bars and the warnings are added."""

from typing import NamedTuple

import numpy as np

from kinlearn.likelihood.problem import Problem
from kinlearn.selection.refinement import Refined
from kinlearn.selection.stencil_choice import Option, order
from kinlearn.selection.subsets import SubsetFit
from kinlearn.solvers.stability import ill_posedness

# A stencil is ruled out below this posterior probability.
_RULED_OUT = 1e-3


class Status(NamedTuple):
    """Whether the fit settled, and why each alternative that could not be compared with it failed."""

    converged: bool
    failures: dict[str, str]


class Estimate(NamedTuple):
    """The fit, the problem that it is in, and the stencils that were compared. `tied` is the fit that gave θ, if
    terms were made to share a coefficient after they were chosen."""

    problem: Problem
    refined: Refined
    stencils: tuple[Option, ...] = ()
    tied: SubsetFit | None = None

    @property
    def status(self) -> Status:
        return Status(self.refined.converged, self.problem.failures)

    @property
    def may_be_low_order(self) -> bool:
        """Whether the data does not rule out a solver of first or second order."""
        if not self.stencils:
            return self.problem.settings.stencil != "spectral" and not self.problem.sampled
        return any(0 < order(s.stencil) <= 2 and s.probability > _RULED_OUT for s in self.stencils)

    @property
    def rules_out_exact_derivatives(self) -> bool:
        return not any(s.stencil == "auto" and s.probability > _RULED_OUT for s in self.stencils)

    @property
    def ill_posedness(self) -> str | None:
        """Says so if the equation makes the shortest waves grow on one of the data's grids."""
        datasets = self.problem.datasets
        equation = self.problem.dictionary.equation(self.refined.theta, datasets[0].grid.x)
        found = (ill_posedness(equation, data, float(np.ptp(data.t))) for data in datasets)
        return next(filter(None, found), None)
