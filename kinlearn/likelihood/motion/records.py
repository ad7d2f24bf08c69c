"""One data set of particles, with identities or without: its objective for any terms, and what else a fit shows of it."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from kinlearn.data.dataset import Dataset
from kinlearn.data.particles.tracks import Tracks
from kinlearn.equations.generator import Swarm, generator
from kinlearn.equations.terms import Term
from kinlearn.grids.grid import Array
from kinlearn.likelihood.motion import steps
from kinlearn.likelihood.motion.arena import Arena, arena_of
from kinlearn.likelihood.motion.ensemble import EnsembleError, Moments, is_conserved, sample_of
from kinlearn.likelihood.motion.paths import Paths, raw_steps
from kinlearn.likelihood.motion.step_error import Spreads, StepError
from kinlearn.likelihood.motion.walkers import Walkers, walkers
from kinlearn.likelihood.motion.white import White
from kinlearn.settings.progress import Progress

# Of a bundle, a quick fit takes this many rows.
_QUICK = 2**14


class Spreading(NamedTuple):
    """The mean square displacement, summed over the axes and without what the drift adds, at some `times`. From the lag
    `memory` on, it is the `offset` and a line of this `growth`. `error` is that of the offset, and `step` the time
    between frames."""

    times: list[float]
    measured: list[float]
    offset: float
    error: float
    growth: float
    memory: int
    step: float
    axes: int


class Findings(NamedTuple):
    """`unexplained` are the variables whose drift no candidate gives. `bend` is None where the spread grows in proportion
    to the time, and else its early growth over its late one. `fresh` is the share of the noise that is new in each
    snapshot, for particles without identities. `lead` is that of the equation over collisions, as a χ²."""

    rule_error: float = 0.0
    unexplained: tuple[str, ...] = ()
    bend: float | None = None
    walkers: Walkers = Walkers()
    spreading: Spreading | None = None
    fresh: float | None = None
    lead: float = np.inf


class Record(ABC):
    """`sample` has some of the particles. Tracks end for many reasons, so only a changing number of particles without
    identities `shows_loss`."""

    arena: Arena
    sample: Swarm
    identified: bool
    shows_loss = False

    @abstractmethod
    def objective(self, terms: tuple[Term, ...], least: float, quick: bool = False) -> White:
        """With the weights of no equation. A `quick` one has only the sample."""

    @abstractmethod
    def findings(self, objective: White, terms: Sequence[Term], theta: Array) -> Findings: ...


def _spreading(spreads: Spreads) -> Spreading | None:
    each = [one for one in spreads.each if one.has_offset and one.variable.filmed]
    if not each:
        return None
    count = min(len(one.lags) for one in each)
    lines = [one.line(spreads.first, spreads.tolerance) for one in each]
    offset, growth = np.sum([values for values, _ in lines], axis=0).tolist()
    return Spreading(
        np.mean([one.times[:count] for one in each], axis=0).tolist(),
        np.sum([one.diffused[:count] for one in each], axis=0).tolist(),
        offset,
        float(np.sqrt(sum(covariance[0, 0] for _, covariance in lines))),
        growth,
        int(each[0].lags[spreads.first]),
        each[0].variable.step,
        len(each),
    )


class Followed(Record):
    identified = True

    def __init__(self, data: Dataset, tracks: Tracks, progress: Progress | None) -> None:
        assert data.particles and tracks.sample
        self._field, self._particles = next(iter(data.fields)), data.particles
        self._tracks, self._progress = tracks, progress
        self.arena = arena_of(data, tracks.sample, raw_steps(tracks.sample))
        self.paths = Paths(tracks.sample, self.arena, data.particles.unwrapped)
        self.sample = self.paths.swarm
        self._summed = lru_cache(1)(self._sums)

    def _bundles(self) -> Iterator[Paths]:
        for done, rows in enumerate(self._tracks):
            yield Paths(rows, self.arena, self._particles.unwrapped) if done else self.paths
            if self._progress:
                self._progress("summing tracks", done + 1, self._tracks.count)

    def _sums(self, terms: tuple[Term, ...]) -> list[steps.Variable]:
        return steps.summed(self._bundles(), self._tracks.rows, terms, self.paths)

    def objective(self, terms: tuple[Term, ...], least: float, quick: bool = False) -> White:
        if quick:
            assert self._tracks.sample
            rows = {name: values[:_QUICK] for name, values in self._tracks.sample.items()}
            paths = Paths(rows, self.arena, self._particles.unwrapped)
        variables = (
            steps.summed([paths], len(paths), terms, paths) if quick else self._summed(terms)
        )
        return StepError(self._field, variables, np.zeros(len(terms)), least)

    def findings(self, objective: White, terms: Sequence[Term], theta: Array) -> Findings:
        assert isinstance(objective, StepError)
        spreads, spreading = objective.spreads, _spreading(objective.spreads)
        offsets = [
            one.line(spreads.first, spreads.tolerance)[0][0] * one.has_offset
            for one in spreads.each
        ]
        variables = [one.variable for one in spreads.each]
        return Findings(
            objective.rule_error,
            tuple(one.name for one in objective.drifts if not one.fits),
            None if spreads.fits else spreads.bend,
            walkers(
                self.paths,
                variables,
                theta,
                spreading.memory if spreading else 1,
                np.array(offsets),
            ),
            spreading,
        )


class Ensemble(Record):
    identified = False

    def __init__(self, data: Dataset, progress: Progress | None) -> None:
        assert data.particles
        self._field, self._particles = next(iter(data.fields)), data.particles
        self.sample = sample_of(data.particles)
        self.arena, self.shows_loss = arena_of(data, self.sample), not is_conserved(self.sample)
        self._moments = lru_cache(1)(
            lambda terms: Moments(self._particles, self.arena, self.sample, terms, progress)
        )

    def objective(self, terms: tuple[Term, ...], least: float, quick: bool = False) -> White:
        moments = Moments(None, self.arena, self.sample, terms) if quick else self._moments(terms)
        return EnsembleError(self._field, moments, np.zeros(len(terms)), least)

    def findings(self, objective: White, terms: Sequence[Term], theta: Array) -> Findings:
        assert isinstance(objective, EnsembleError)
        if "vx" not in self.sample:
            return Findings(bend=objective.bend, fresh=objective.fresh)
        flight = np.array([("x",) in (generator(term) or ()) for term in terms])
        return Findings(fresh=objective.fresh, lead=objective.lead_over_collisions(flight))


def record_of(data: Dataset, progress: Progress | None) -> Record:
    """Identities that tie no particle to its next place are none."""
    assert data.particles
    tracks = Tracks(data.particles) if data.particles.identified else None
    if tracks and tracks.sample and raw_steps(tracks.sample)["t"].any():
        followed = Followed(data, tracks, progress)
        if not followed.paths.are_strangers:
            return followed
    return Ensemble(data, progress)
