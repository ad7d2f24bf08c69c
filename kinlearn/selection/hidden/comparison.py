"""Which physics, start, velocities and stencil the data needs: hypotheses, each fitted and ranked by the evidence."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from kinlearn.equations.dictionary import Dictionary, Support
from kinlearn.equations.moments import Rates
from kinlearn.errors import FitError
from kinlearn.grids.grid import Array
from kinlearn.likelihood.evidence import Evidence
from kinlearn.likelihood.hidden.experiment import DensityExperiment
from kinlearn.likelihood.hidden.objective import (
    COLLISIONS,
    SPREADING,
    HiddenTrajectory,
    Hypothesis,
    Scales,
    Start,
    unknowns,
)
from kinlearn.likelihood.least_squares import Record, refit, sums_of_squares
from kinlearn.likelihood.objective import Joint
from kinlearn.selection.refinement import settle
from kinlearn.selection.subsets import Linearisation, SubsetFit
from kinlearn.solvers.moments import Closure

# What an assumption costs, in units of a term. A slight one has odds of about 1 to 7, and an unusual one
# has to show as clearly as a term.
_SLIGHT, _UNUSUAL = 0.25, 1.0
# A residual below this share of the change is round-off.
_EXACT = 1e-8
# Particles get this many standard deviations from their start. A domain is at most this many windows longer.
_REACH, _WIDEST = 4, 8
# Beyond this θ₁, collisions cannot be dropped.
_COLLISIONAL = 2.0


@dataclass(frozen=True, eq=False)
class Candidate:
    """A hypothesis with its best θ, and the sums of squares there. `coarse` says that the velocities are
    taken for those of the data's solver, and not for the continuum."""

    hypothesis: Hypothesis
    objective: Joint
    dictionary: Dictionary
    theta: Array
    support: Support
    squares: Array
    converged: bool
    coarse: bool = False

    @cached_property
    def fit(self) -> SubsetFit:
        """In the linearisation around θ."""
        return Linearisation(self.objective.weighted(self.theta), self.dictionary, self.theta).fit(
            self.support
        )


class Comparison:
    """The candidates so far. `barred` are the parts of θ that stay zero, and `stencil` is the stated one."""

    def __init__(
        self,
        experiments: Sequence[DensityExperiment],
        barred: Sequence[int],
        stencil: str,
        record: Record,
    ) -> None:
        self.experiments, self._barred, self.stencil, self._record = (
            experiments,
            barred,
            stencil,
            record,
        )
        self.scales, self.candidates = Scales.of(experiments), list[Candidate]()
        self._blocks = [block for experiment in experiments for block in experiment.blocks]
        self.evidence = Evidence(self._blocks, 0)

    def widened(self, closure: Closure, rates: Rates) -> "Comparison | None":
        """A new one in a longer domain, if particles from the two sides of a window would share the part outside it."""
        time, grids = self.scales.time, [one.data.grid for one in self.experiments]
        lengths = [axis.length for grid in grids for axis in grid.axes if not axis.periodic]
        spread = np.sqrt(2 * closure.mean_square * time / max(rates.collisions, 1 / time))
        margin = float(2 * rates.speed * min(time, _REACH * spread))
        if not lengths or margin <= min(lengths):
            return None
        wider = [one.widened(min(margin, _WIDEST * max(lengths))) for one in self.experiments]
        return Comparison(wider, self._barred, self.stencil, self._record)

    def parts(self, hypothesis: Hypothesis) -> list[HiddenTrajectory]:
        return [HiddenTrajectory(one, hypothesis, self.scales) for one in self.experiments]

    def dictionary(self, hypothesis: Hypothesis) -> Dictionary:
        return unknowns(
            self.experiments[0], [*self._barred, *[COLLISIONS] * (hypothesis.closure.moments == 1)]
        )

    def rates(self, candidate: Candidate) -> Rates:
        return self.scales.rates(candidate.theta, candidate.hypothesis.closure)

    def free_values(self, start: Start) -> Array:
        """How many more values than an isotropic one this start takes from each block."""
        return np.array(
            [
                (start.moments - 1) * e.detector.unknowns / len(e.blocks)
                for e in self.experiments
                for _ in e.blocks
            ]
        )

    def cost(self, hypothesis: Hypothesis, support: Support, coarse: bool = False) -> float:
        """Minus the logarithm of the prior probability, in the score's units."""
        closure, start, stencil = hypothesis
        cost = len(support) + _SLIGHT * (start.kind != "isotropic") + _SLIGHT * (stencil != "auto")
        other_directions = closure.circle != (len(self.experiments[0].data.grid.axes) == 2)
        cost += _UNUSUAL * sum(
            [closure.moments == 2, coarse, other_directions, stencil.startswith("upwind")]
        )
        # Each further value of the start can fit one more value of noise.
        extra, evidence = self.free_values(start).sum(), self.evidence
        noise = np.max(evidence.noise * evidence.inflation / evidence.threshold(self._least))
        rest = (start.moments > 1) * (_UNUSUAL + _SLIGHT * (start.moments - 2))  # against a misfit
        return float(
            cost
            + noise * (extra + np.sqrt(2 * extra * evidence.cut))
            + rest * (1 - noise * evidence.cut)
        )

    def score(self, candidate: Candidate) -> float:
        return float(self.evidence.score(candidate.squares)) + self.cost(
            candidate.hypothesis, candidate.support, candidate.coarse
        )

    @property
    def best(self) -> Candidate:
        return min(self.candidates, key=self.score)

    def best_of(self, physics: str) -> Candidate | None:
        own = (one for one in self.candidates if one.hypothesis.closure.physics == physics)
        return min(own, key=self.score, default=None)

    def misfit(self, candidate: Candidate) -> float:
        """What the noise cannot account for, as a share of the change."""
        rows = self.evidence.rows
        squares = (
            candidate.squares
            * rows
            / np.maximum(rows - self.free_values(candidate.hypothesis.start), 1)
        )
        return float(np.sqrt(self.evidence.unexplained(squares) / self.evidence.energy).max())

    def is_exact(self, candidate: Candidate) -> bool:
        """Whether nothing is left that the evidence would count."""
        floor = _EXACT**2 * self.evidence.energy + [block.unresolved for block in self._blocks]
        return bool((candidate.squares <= floor).all())

    def is_settled(self, candidate: Candidate) -> bool:
        """Whether it is exact, or leaves far less than the detail that counts as noise."""
        return self.is_exact(candidate) or not (self.evidence.noise.any() or self.misfit(candidate))

    def add(self, candidate: Candidate, replaced: Candidate | None = None) -> Candidate:
        """The closest fit so far has the best view of the noise."""
        self.candidates = [*(one for one in self.candidates if one is not replaced), candidate]
        closest = min(
            self.candidates,
            key=lambda one: np.log(one.squares / self.evidence.energy + 1e-40).sum(),
        )
        self._least = closest.squares
        fitted = int(self.free_values(closest.hypothesis.start).sum())
        self.evidence = Evidence(self._blocks, 0, closest.squares, fitted)
        return candidate

    def residuals(self, hypothesis: Hypothesis, theta: Array) -> list[Array]:
        """That of each block."""
        return [own for part in self.parts(hypothesis) for own in part.residual(theta)]

    def evaluated(self, hypothesis: Hypothesis, thetas: Iterable[Array]) -> Iterator[Candidate]:
        """At these rates. Only the start and the scales of further moments are fitted."""
        parts, dictionary = self.parts(hypothesis), self.dictionary(hypothesis)
        for theta in (
            parts[0].with_scales(np.pad(one, (0, dictionary.size - len(one)))) for one in thetas
        ):
            squares = sums_of_squares(Joint(parts).factors(theta, np.arange(0)))
            yield Candidate(hypothesis, Joint(parts), dictionary, theta, frozenset(), squares, True)

    def fitted(
        self,
        hypothesis: Hypothesis,
        starts: Iterable[Array],
        support: Support,
        coarse: bool = False,
        collisions: float = 0.0,
    ) -> Candidate:
        """From the best of the starts. `collisions` fixes θ₁."""
        parts, dictionary = self.parts(hypothesis), self.dictionary(hypothesis)
        if collisions:
            dictionary = unknowns(self.experiments[0], self._barred, [COLLISIONS], collisions)
        support = support.union(dictionary.stated) & dictionary.allowed
        columns, objective = np.array(sorted(support)), Joint(parts)
        thetas = [np.pad(theta, (0, dictionary.size - len(theta))) for theta in starts]
        thetas = [theta if theta[4:].all() else parts[0].with_scales(theta) for theta in thetas]
        found = refit(objective, self.evidence, dictionary, columns, thetas, self._record)
        return Candidate(
            hypothesis,
            objective,
            dictionary,
            found.theta,
            support,
            found.squares,
            found.converged,
            coarse,
        )

    def selected(self, candidate: Candidate) -> Candidate:
        """With σA and G, and with collisions, only where the evidence is for them."""
        dictionary, theta = candidate.dictionary, candidate.theta
        if abs(theta[COLLISIONS]) > _COLLISIONAL:
            dictionary = unknowns(self.experiments[0], self._barred, [COLLISIONS])
        with suppress(FitError):
            model = Linearisation(candidate.objective.weighted(theta), dictionary, theta)
            if (
                found := settle(model, theta, candidate.support, self._record, None)
            ).fit.support != candidate.support:
                return self.fitted(
                    candidate.hypothesis, [found.theta], found.fit.support, candidate.coarse
                )
        return candidate

    def tried(self, base: Candidate, hypothesis: Hypothesis, coarse: bool) -> None:
        """Fit a hypothesis that is close to the base's, if its linearisation does not rule it out."""
        if any(
            (one.hypothesis, one.coarse, one.support) == (hypothesis, coarse, base.support)
            for one in self.candidates
        ):
            return
        theta = base.theta.copy()  # with the same diffusivity
        theta[SPREADING] += np.log(
            base.hypothesis.closure.mean_square / hypothesis.closure.mean_square
        )
        with suppress(FitError):
            fit = Linearisation(Joint(self.parts(hypothesis)), base.dictionary, theta).fit(
                base.support
            )
            promised = float(self.evidence.score(fit.squares)) + self.cost(
                hypothesis, base.support, coarse
            )
            if promised < self.score(base) + 2 * _SLIGHT:
                self.add(self.fitted(hypothesis, [fit.theta, theta], base.support, coarse))
