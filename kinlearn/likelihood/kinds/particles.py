"""Particles, counts or tallies, whose noise the equation carries along."""

from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np

from kinlearn.equations.equation import Entry
from kinlearn.equations.moments import streaming
from kinlearn.errors import require
from kinlearn.grids.grid import Array
from kinlearn.likelihood.equation_error.integrated import Integrated
from kinlearn.likelihood.equation_error.tapered import Tapered
from kinlearn.likelihood.experiment import Experiment
from kinlearn.likelihood.hypothesis import Hypothesis
from kinlearn.likelihood.kinds.fields import Fields
from kinlearn.likelihood.least_squares import fitted_terms
from kinlearn.likelihood.objective import Objective
from kinlearn.likelihood.output_error.particles import of_particles

if TYPE_CHECKING:
    from kinlearn.likelihood.problem import Problem

# Particles are tried with flights of these shares of the domain in a step, and this many collisions in the record.
_FLIGHTS, _RELAXATIONS = np.geomspace(0.05, 0.8, 12), 5


class Particles(Fields):
    solver_made = complete = False

    def scheme(self, observed: Sequence[Experiment], loss: str) -> tuple[str, str]:
        return "trajectory", "it follows the noise of particles from one snapshot to the next"

    def check(self, scheme: str, observed: Experiment, loss: str) -> None:
        require(
            loss == "l2",
            f"scheme={scheme} is a Gaussian likelihood, so loss={loss} does not apply. Allowed: l2.",
        )

    def objective(
        self, hypothesis: Hypothesis, observed: Experiment, loss: str, among_longer: bool
    ) -> Objective:
        return of_particles(observed) if observed.data.grid.periodic else Tapered(observed)

    def starter(self, scheme: str, observed: Experiment) -> Objective:
        return Integrated(observed) if observed.data.grid.periodic else Tapered(observed)

    def shared(self, problem: "Problem") -> Mapping[Entry, float]:
        """A particle has one speed, where the equations of f - ρ and ρ have four terms for its flight."""
        return streaming(problem.datasets[0].grid.names)

    def _speeds(self, problem: "Problem") -> Iterator[Array]:
        """Where particles fly far between snapshots, the rule in time fails, and the residual has several valleys."""
        data, dictionary, signs = problem.datasets[0], problem.dictionary, self.shared(problem)
        if data.grid.v is None or not dictionary.moments:
            return
        flight = np.array([signs.get(entry, 0) for entry in dictionary.entries])
        relaxes = np.array(list(map(problem.observed[0].layout.relaxes, dictionary.entries)))
        for share in _FLIGHTS:
            speed = share * data.grid.length / (data.dt * np.abs(data.grid.v).max())
            constants = -speed * flight - _RELAXATIONS / np.ptp(data.t) * relaxes
            yield np.pad(constants, (0, dictionary.size - len(constants)))

    def first_fit(self, problem: "Problem", objective: Objective | None) -> Array:
        """Flights at one speed, collisions and diffusion. Terms with more derivatives would start out fitting the noise."""
        most = 1 if problem.datasets[0].grid.kinetic else 2
        tied = problem.dictionary.sharing(self.shared(problem))
        plain = tied.where(lambda term: term.order <= most and (term.modal or not term.learned))
        theta = fitted_terms(problem.starter(), tied, plain, [np.zeros(tied.size)]).theta
        starts = [theta, 0 * theta, *self._speeds(problem)]
        return fitted_terms(objective or problem.objective(), tied, plain, starts).theta

    def advice(self, problem: "Problem") -> str:
        return (
            "Check the domain and the velocities that were printed for the particles. Other collisions need more "
            "model.operators, such as velocity or fokker_planck."
        )

    def remarks(self, problem: "Problem") -> Iterator[str]:
        return iter(())
