"""Large records as a fit takes them: a sample of their stretches in memory, and a pass over all for any problem."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial, reduce
from typing import NamedTuple

import numpy as np

from kinlearn.data.dataset import Dataset
from kinlearn.diagnostics.outcome import Fit
from kinlearn.equations.dictionary import Dictionary
from kinlearn.fitting.pieces.condensing import Seen, all_seen, read_stretch
from kinlearn.fitting.pieces.stretches import Stretch, stretches
from kinlearn.fitting.pieces.workers import Workers
from kinlearn.fitting.preparation import as_observed
from kinlearn.grids.grid import Array
from kinlearn.likelihood.collocation.placing import placed
from kinlearn.likelihood.hypothesis import Hypothesis
from kinlearn.likelihood.kinds.choice import presumed
from kinlearn.likelihood.merged import Merged, Shares, shares_of, together
from kinlearn.likelihood.model_fields import hidden_fields
from kinlearn.likelihood.numerics import linear_algebra_checked
from kinlearn.likelihood.problem import Problem
from kinlearn.likelihood.settings import Settings
from kinlearn.likelihood.step_force import StepForce
from kinlearn.selection.candidates import Candidates
from kinlearn.selection.statement import Statement
from kinlearn.settings import limits

# The search begins on the most informative stretch, and on at most this many others.
_MOST_OTHERS = 8


def takes_pieces(datasets: Sequence[Dataset], settings: Settings) -> bool:
    """Whether the data is large, and the fit needs neither its start nor each of its steps."""
    first = datasets[0]
    large = limits.is_large(sum(u.size for data in datasets for u in data.fields.values()))
    plain = all(
        data.grid.axes and not (data.sampling or data.tally or data.points or "t" in data.bins)
        for data in datasets
    )
    from_start = settings.starts or settings.walls or settings.ends or settings.is_steady(first)
    searched = settings.method_name == "search" and not from_start
    return bool(large and plain and searched and not hidden_fields(first, settings))


class _Recipe(NamedTuple):
    """A problem without its data, and the coefficients to linearise it around."""

    dictionary: Dictionary
    settings: Settings
    stated: Statement
    hypothesis: Hypothesis
    theta: Array


def _linearised(stretch: Stretch, recipe: _Recipe) -> tuple[Shares, Seen]:
    dictionary, settings, stated, hypothesis, theta = recipe
    data, seen = read_stretch(stretch)
    with linear_algebra_checked():
        observed = [stated.on(one) for one in as_observed(placed([data], settings), settings)]
        problem = Problem(observed, dictionary, settings, hypothesis=hypothesis)
        for one in problem.observed if hypothesis.stepped and not stretch.nodes else ():
            one.force = StepForce(one, dictionary.equation(theta, one.data.grid.x)).at_snapshots()
        return shares_of(problem.objective(), theta), seen


def _all_linearised(some: Sequence[Stretch], recipe: _Recipe) -> tuple[Shares, Seen]:
    shares, seen = zip(*(_linearised(stretch, recipe) for stretch in some), strict=True)
    return reduce(together, shares), reduce(all_seen, seen)


def _sample(every: Sequence[Stretch]) -> list[int]:
    """The places of the most informative stretch, and of as many evenly spread ones as fit into a piece beside it."""
    chosen = [max(range(len(every)), key=lambda place: every[place].information)]
    room = limits.LARGE // 2 - every[chosen[0]].values
    for place in dict.fromkeys(np.linspace(0, len(every) - 1, _MOST_OTHERS).round().astype(int)):
        if place != chosen[0] and every[place].values <= room:
            chosen.append(int(place))
            room -= every[place].values
    return sorted(chosen)


class Record:
    """`sample` has the data that the search begins on. It `is_whole` if that is all the stretches."""

    def __init__(self, datasets: Sequence[Dataset], workers: Workers) -> None:
        self._datasets, self._workers = datasets, workers
        self._stretches = stretches(datasets, workers)
        self._held = {
            n: read_stretch(self._stretches[n], workers) for n in _sample(self._stretches)
        }
        self.sample = [data for data, _ in self._held.values()]
        self.is_whole = len(self._held) == len(self._stretches)
        self._seen = [seen for _, seen in self._held.values()]

    def can_merge(self, problem: Problem) -> bool:
        """Not where a fit depends on the range of all values, as an unknown function does, or is solved on a mesh."""
        known = presumed(problem.datasets)
        return isinstance(problem, Candidates) and not (problem.dictionary.families or known.solved)

    def merged(self, problem: Problem, theta: Array) -> Merged:
        """The problem on all stretches, linearised around θ."""
        assert isinstance(problem, Candidates)
        recipe = _Recipe(
            problem.dictionary, problem.settings, problem.stated, problem.hypothesis, theta
        )
        early, late = (
            self._workers.groups(half, 0.5)
            for half in np.array_split(np.arange(len(self._stretches)), 2)
        )
        tasks = [
            partial(_all_linearised, [self._stretches[n] for n in own], recipe)
            for own in early + late
        ]
        held = max(stretch.values for stretch in self._stretches)
        shares, seen = zip(*self._workers.run("fitting the stretches", tasks, held), strict=True)
        self._seen = list(seen)
        return Merged(
            reduce(together, shares[: len(early)]), reduce(together, shares[len(early) :])
        )

    def _notes(self) -> Iterator[str]:
        count, every = sum(len(data.t) for data in self._datasets), self._stretches
        used = sum(len(stretch.data.t) for stretch in every)
        nodes = sum(stretch.times for stretch in every)
        if used < count:
            yield f"Left out {count - used} snapshot(s) with no values."
        if nodes < used:
            yield (
                f"The record is large, and changes little between snapshots. A spline in time condensed its {used:,} "
                f"snapshots to {nodes:,}, which have less noise."
            )
        if not self.is_whole:
            yield (
                f"The record is large, so it was fitted in {len(every):,} stretches. The search began on "
                f"{len(self._held)} of them. The terms and their coefficients are those of all."
            )
        if self._workers.advice:
            yield self._workers.advice

    def reported(self, fit: Fit) -> Fit:
        """The fit with the noise of the record itself, and with notes on how it was taken."""
        seen, spread = reduce(all_seen, self._seen), self.sample[0].repaired.spread
        names = {name: name if name in seen else next(iter(seen)) for name in fit.noise}
        noise = {name: seen[own].summary(spread[own]) for name, own in names.items()}
        return replace(fit, noise=noise, notes=(*self._notes(), *fit.notes))
