"""The one comparison of hypotheses.

Estimates on the same observations are ranked by their score: the evidence, plus the cost of the terms and of the other
choices. Scores say nothing across observations, such as two schemes. There the share of the change that is left decides.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from kinlearn.equations.dictionary import Support
from kinlearn.grids.grid import Array
from kinlearn.likelihood.evidence import HARMLESS, Evidence
from kinlearn.likelihood.hypothesis import SLIGHT, UNUSUAL, Hypothesis
from kinlearn.likelihood.problem import Problem
from kinlearn.selection.estimate import Compared, Estimate
from kinlearn.selection.stepwise import stepwise
from kinlearn.selection.subsets import Linearisation, SubsetFit


class Rival(NamedTuple):
    """A hypothesis to fit, as its problem. The fit begins at the best of any `starts`, and chooses among the `terms`,
    or all."""

    problem: Problem
    starts: Sequence[Array] = ()
    terms: Support | None = None


Method = Callable[[Rival], Estimate]


def _leaves_less(rival: Estimate, best: Estimate, preferred: bool) -> bool:
    """Whether it halves the misfit, or is as close and has no more terms. A `preferred` one may have more."""
    ours, theirs = rival.refined.fit, best.refined.fit
    as_close = ours.misfits.max() <= max(theirs.misfits.max(), HARMLESS)
    as_short = ours.cost <= theirs.cost + 1e-9
    return bool(
        ours.misfits.max() < theirs.misfits.max() / 2 or (as_close and (preferred or as_short))
    )


class Ranking:
    """The `estimates` on the observations of the best one. Those `aside` only bound a value, and cannot win."""

    def __init__(self, method: Method, first: Rival) -> None:
        self._method, self.first = method, first
        self.estimates, self.aside = [method(first)], list[Estimate]()
        self._tried = {first.problem.hypothesis}

    def has_tried(self, hypothesis: Hypothesis) -> bool:
        return hypothesis in self._tried

    def fitted(self, rival: Rival) -> Estimate | None:
        """None if the fit fails, which the status then says."""
        hypothesis = rival.problem.hypothesis
        self._tried.add(hypothesis)
        with self.best.problem.trying(hypothesis.beside(self.best.hypothesis)):
            return self._method(rival)
        return None

    def add(self, estimate: Estimate | None, preferred: bool = False) -> None:
        if estimate is None:
            return
        self._tried.add(estimate.hypothesis)
        if estimate.hypothesis.observations == self.best.hypothesis.observations:
            self.estimates.append(estimate)
        elif _leaves_less(estimate, self.best, preferred):
            self.take(estimate)

    def take(self, estimate: Estimate) -> None:
        """In the place of all that have other observations."""
        self.estimates, self.aside = [estimate], []

    def consider(self, rival: Rival) -> None:
        self.add(self.fitted(rival))

    def update(self, old: Estimate, new: Estimate) -> None:
        self.estimates[self.estimates.index(old)] = new

    def keep(self, gap: float) -> None:
        """Only those whose score is within this of the best."""
        scores = self.scores(self.estimates)
        self.estimates = [
            one
            for one, score in zip(self.estimates, scores, strict=True)
            if score <= min(scores) + gap
        ]

    def renew(self) -> None:
        """Where the best estimate calls for another domain or noise, all are fitted again with that."""
        while problem := self.best.problem.renewed(self.best.refined.theta):
            self.estimates = [
                self._method(Rival(problem.under(one.hypothesis), [one.refined.theta]))
                for one in self.estimates
            ]

    @property
    def _closest(self) -> Estimate:
        """It has the best view of the noise."""

        def digits(one: Estimate) -> float:
            return float(np.log(one.squares / one.refined.fit.model.evidence.energy + 1e-40).sum())

        return min(self.estimates, key=digits)

    @property
    def evidence(self) -> Evidence:
        return self._closest.refined.fit.model.evidence

    def _cost(self, hypothesis: Hypothesis, fit: SubsetFit, closest: Estimate) -> float:
        """Each further value of a start can fit one more value of noise. Against a misfit, its moments cost as terms do."""
        cost = fit.cost + hypothesis.cost
        if spent := sum(block.spent for block in fit.model.objective.blocks):
            evidence = closest.refined.fit.model.evidence
            noise = np.max(
                evidence.noise * evidence.inflation / evidence.threshold(closest.squares)
            )
            cost += noise * (spent + np.sqrt(2 * spent * evidence.cut))
            cost += (UNUSUAL + SLIGHT * (hypothesis.start.moments - 2)) * (1 - noise * evidence.cut)
        return float(cost)

    def scores(self, estimates: Sequence[Estimate]) -> list[float]:
        closest = self._closest
        evidence = closest.refined.fit.model.evidence
        return [
            float(evidence.score(one.squares))
            + self._cost(one.hypothesis, one.refined.fit, closest)
            for one in estimates
        ]

    def better(self, first: Estimate, second: Estimate) -> Estimate:
        return (first, second)[int(np.argmin(self.scores([first, second])))]

    def best_of(self, wanted: Callable[[Hypothesis], bool]) -> Estimate | None:
        own = [one for one in self.estimates if wanted(one.hypothesis)]
        return own[int(np.argmin(self.scores(own)))] if own[1:] else next(iter(own), None)

    @property
    def best(self) -> Estimate:
        return self.best_of(lambda hypothesis: True) or self.estimates[0]

    def promise(
        self, problem: Problem, theta: Array, anew: bool = True
    ) -> tuple[float, Array] | None:
        """The score and the θ that a hypothesis would reach, by its linearisation around θ. It has the terms of θ, or
        chooses them `anew`."""
        self._tried.add(problem.hypothesis)
        if not (model := Linearisation.around(problem.objective(), problem.dictionary, theta)):
            return None
        support = problem.dictionary.support(theta)
        fit = stepwise(model, model.everything, [support]) if anew else model.fit(support)
        cost = self._cost(problem.hypothesis, fit, self._closest)
        return float(self.evidence.score(fit.squares)) + cost, fit.theta

    def screened(
        self, problem: Problem, theta: Array, base: Estimate, anew: bool = False
    ) -> Rival | None:
        """A hypothesis near the base's, unless its promise rules it out."""
        promise = self.promise(problem, theta, anew)
        if promise and promise[0] < self.scores([base])[0] + 2 * SLIGHT:
            return Rival(problem, [promise[1], theta])
        return None

    def compared(self) -> tuple[Compared, ...]:
        """All but the best, beside it."""
        best, evidence = self.best, self.evidence
        others = [one for one in (*self.estimates, *self.aside) if one is not best]
        ours, *scores = self.scores([best, *others])
        return tuple(
            Compared(
                one, score - ours, float(evidence.score(one.squares) - evidence.score(best.squares))
            )
            for one, score in zip(others, scores, strict=True)
        )
