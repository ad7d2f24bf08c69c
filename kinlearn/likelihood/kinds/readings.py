"""Readings of sensors, scattered points, and fields with walls, holes or a radius. The equation is solved between them."""

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING

import numpy as np

from kinlearn.errors import require
from kinlearn.grids.grid import Array
from kinlearn.likelihood.collocation import first_fit, refinement
from kinlearn.likelihood.collocation.ends import collocated, worth_a_try
from kinlearn.likelihood.collocation.meshes import OnMesh, record_of
from kinlearn.likelihood.collocation.objective import OnSpline
from kinlearn.likelihood.collocation.readings import MOST_READINGS
from kinlearn.likelihood.experiment import Experiment
from kinlearn.likelihood.hypothesis import Hypothesis
from kinlearn.likelihood.kinds.fields import Fields
from kinlearn.likelihood.objective import Objective

if TYPE_CHECKING:
    from kinlearn.likelihood.problem import Problem

SCHEME = "collocation"


class Readings(Fields):
    solver_made = False
    complete = False
    tolerant = True
    # Waves leave at least this much to an equation of first order. Second order takes ten times as long to fit.
    second_order_from = 0.15

    def scheme(self, observed: Sequence[Experiment], loss: str) -> tuple[str, str]:
        return SCHEME, record_of(observed[0]).reason

    def check(self, scheme: str, observed: Experiment, loss: str) -> None:
        reason = record_of(observed).reason
        require(
            scheme == SCHEME, f"scheme={scheme} does not apply, since {reason}. Allowed: {SCHEME}."
        )
        require(loss == "l2", f"loss={loss} does not apply, since {reason}. Allowed: l2.")

    def objective(
        self, hypothesis: Hypothesis, observed: Experiment, loss: str, among_longer: bool
    ) -> Objective:
        return collocated(hypothesis, observed)

    def starter(self, scheme: str, observed: Experiment) -> Objective:
        return OnSpline(observed)

    def first_fit(self, problem: "Problem", objective: Objective | None) -> Array:
        return first_fit.first_fit(problem, objective or problem.objective())

    def tries(self, problem: "Problem") -> Array:
        """The strongest frequency, as it may stand in `sin(w*t)`, `sin(2*pi*f*t)` or `sin(2*pi*t/T)`."""
        rate = first_fit.strongest_rate(record_of(problem.observed[0]))
        return np.array([rate, rate / (2 * np.pi), 2 * np.pi / rate, 1 / rate] if rate else [])

    def finer(self, problem: "Problem", theta: Array) -> list[OnMesh] | None:
        return refinement.finer(problem, theta)

    def ends(self, problem: "Problem", theta: Array) -> Iterator[tuple[str, str]]:
        return worth_a_try(problem.hypothesis, problem.observed[0], theta)

    def offsets(self, problem: "Problem", theta: Array) -> Array:
        solution = collocated(problem.hypothesis, problem.observed[0]).solution(theta)
        return solution.offsets if solution else np.full(1, np.nan)

    def advice(self, problem: "Problem") -> str:
        record = record_of(problem.observed[0])
        causes = ["the medium is not uniform"]
        causes += ["a sensor is misplaced"] * record.has_sensors
        causes += ["a stated wall or start is wrong"] * bool(problem.dictionary.conditions)
        causes += ["the mesh, which is at its limit, is too coarse"] * (
            "space" not in record.finer()
        )
        return f"The error bars allow for the misfit. It may be that {', or that '.join(causes)}."

    def remarks(self, problem: "Problem") -> Iterator[str]:
        record = record_of(problem.observed[0])
        drawn = len(record.readings) + record.readings.outliers == MOST_READINGS
        yield (
            f"The equation was solved on {'×'.join(map(str, record.counts))} nodes in space"
            + f" and {len(record.mesh.t)} in time" * (not record.steady)
            + f", and compared with {len(record.readings):,} values."
            + " Those were drawn at random from the data." * drawn
        )
