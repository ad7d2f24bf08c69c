"""Transport through a medium as a problem for the search. θ has the medium's constants, and the numbers of its set-up."""

from collections.abc import Mapping, Sequence
from copy import copy
from functools import cached_property
from typing import Self

import numpy as np

from kinlearn.data.dataset import Dataset
from kinlearn.data.observation.transport import Seen
from kinlearn.equations.arrangement import Arrangement
from kinlearn.equations.medium import Medium
from kinlearn.equations.models import MODELS
from kinlearn.errors import InputError, require
from kinlearn.grids.grid import Array
from kinlearn.likelihood.hypothesis import Hypothesis
from kinlearn.likelihood.kinds.fields import Fields, Unmade
from kinlearn.likelihood.media import statement
from kinlearn.likelihood.media.guesses import Scan
from kinlearn.likelihood.media.record import Record
from kinlearn.likelihood.media.shapes import Outline
from kinlearn.likelihood.media.unknowns import Unknown, Unknowns, Values
from kinlearn.likelihood.objective import Joint
from kinlearn.likelihood.problem import GOOD_MISFIT, Problem
from kinlearn.likelihood.settings import Settings
from kinlearn.settings.progress import Progress

# The correction is taken anew where the fit has moved by this many standard errors, and the noise too where the solution has
# changed by this share.
_MOVED, _FAR = 1.5, 0.03
# That is done once for a hypothesis, or up to this often if it leaves no more than this many times the noise.
_MOST_RENEWALS, _NEAR = 3, 2
# The solver's error is known to within this factor.
_SAFETY = 3
# A fit with the wrong set-up can drift towards endless collisions that hardly deflect. It is stopped at this mean cosine.
_SHARPEST = 0.9


class MediumProblem(Problem):
    """It puts no data into an equation, so it has no experiments, and keeps a `Record` of each data set."""

    def __init__(
        self,
        datasets: Sequence[Dataset],
        settings: Settings,
        progress: Progress | None,
        hypothesis: Hypothesis,
    ) -> None:
        seen = list(map(Seen, datasets))
        geometry = hypothesis.geometry or statement.geometries(datasets[0], settings)[0]
        require(
            all(
                statement.geometries(data, settings) == statement.geometries(datasets[0], settings)
                for data in datasets
            ),
            "All tallies must have the same geometry.",
        )
        self.datasets, self.settings, self.progress = datasets, settings, progress
        self.observed, self.failures, self.first, self.reason = [], {}, None, ""
        self.model = MODELS["micro_macro"]
        self.outline = Outline(seen[0], geometry)
        self.stated = statement.stated(seen[0], settings, geometry)
        makeup = statement.first_makeup(self.outline, settings, self.stated)
        self.hypothesis = hypothesis._replace(
            scheme="trajectory", stencil="auto", geometry=geometry, medium=makeup
        )
        self.records = [Record.first(one, geometry) for one in seen]
        self._renewed_at: list[tuple[Hypothesis, Array]] = []
        self._choose({Unknown("start", "height"): float(self.outline.density.max())})
        self._guess = self.scan.first()
        self._choose(self._sizes(self._guess))

    def _choose(self, sizes: Mapping[Unknown, float]) -> None:
        assert self.hypothesis.medium
        self.unknowns = Unknowns(self.hypothesis.medium, self.stated, self.outline, sizes)
        # Until the first renewal the solver is rough, and its rays look like a law of scattering.
        self.dictionary = self.unknowns.dictionary if self._renewed_at else self.unknowns.isotropic
        self._last: tuple[Array, Array] | None = None
        vars(self).pop("_objective", None)

    def _sizes(self, values: Values) -> dict[Unknown, float]:
        """A user's parameter that is 0 so far is taken for a place."""
        sizes = {one: abs(value) for one, value in values.items() if value}
        heights = [size for one, size in sizes.items() if one.name.startswith("height_")]
        if heights:
            sizes[Unknown("start", "height")] = max(heights)
        places = {one: self.outline.cell for one in values if one.role == "stated"}
        return {**places, **self.unknowns.sizes, **sizes}

    @property
    def kind(self) -> Fields:
        return Unmade()

    def under(self, hypothesis: Hypothesis) -> Self:
        other = copy(self)
        other.hypothesis = hypothesis
        other._choose(self.unknowns.sizes)
        return other

    def sized(self, values: Values) -> Self:
        """With steps for the derivatives that suit these values."""
        other = copy(self)
        other._choose(self._sizes(values))
        return other

    def roughened(self, theta: Array) -> Self:
        """For a quick linearisation around θ."""
        other = self.under(self.hypothesis)
        if np.isfinite(self.white(theta)).all():
            other.records = [record.roughened(*self.realised(theta)) for record in self.records]
        return other

    def realised(self, theta: Array) -> tuple[Medium, Arrangement]:
        medium = self.unknowns.medium(theta)
        return medium, self.unknowns.arrangement(theta, medium)

    def _solution(self, record: Record, theta: Array) -> Array:
        """It is not finite where θ has no meaning."""
        medium, setup = self.realised(theta)
        start, end = self.outline.seen.extent
        in_sight = (
            start - self.outline.length < setup.left.position
            and setup.right.position < end + self.outline.length
        )
        law = np.abs(medium.scattering)
        in_sight &= bool((law[:, 1] <= _SHARPEST * law[:, 0]).all())
        if medium.is_possible and setup.is_possible and in_sight and np.isfinite(theta).all():
            try:
                return record.solution(medium, setup)
            except InputError:  # a formula that is not finite for these parameters
                pass
        return np.full(record.values.shape, np.nan)

    def white(self, theta: Array) -> Array:
        if not (self._last and np.array_equal(theta, self._last[0])):
            with np.errstate(all="ignore"):
                parts = [one.white(self._solution(one, theta)) for one in self.records]
            self._last = theta.copy(), np.concatenate(parts)
        return self._last[1]

    @property
    def scan(self) -> Scan:
        rough = self.under(self.hypothesis)
        rough.records = [Record(one.seen, one.weighed) for one in self.records]
        return Scan(self.unknowns, rough.white, self._white_data)

    @property
    def _white_data(self) -> Array:
        return np.concatenate([one.white(one.values) for one in self.records])

    @cached_property
    def _objective(self) -> Joint:
        return Joint(
            [record.objective(self._solution, self.unknowns.steps) for record in self.records]
        )

    def objective(self) -> Joint:
        return self._objective

    def guesses(self) -> list[Array]:
        return [self.unknowns.theta(self._guess)]

    def resolved(self, theta: Array, evidence: object) -> None:
        return None

    def _has_moved(self, now: Array) -> tuple[bool, bool]:
        """Whether the white solution has moved by more than its error since the last renewal, and whether by enough to
        change the noise."""
        if not self._renewed_at:
            return True, True
        before, blocks = self._renewed_at[-1][1], self.objective().blocks
        change, size = np.square(now - before).sum(), np.square(now).sum()
        error = max(
            block.noise * block.inflation + block.tolerance**2 * block.energy for block in blocks
        )
        return bool(change > _MOVED**2 * error), bool(change > _FAR**2 * size)

    def renewed(self, theta: Array) -> Self | None:
        white = self.white(theta)
        moved, far = self._has_moved(white)
        blocks = self.objective().blocks
        expected = sum(b.rows * b.noise + (_SAFETY * b.tolerance) ** 2 * b.energy for b in blocks)
        near = np.square(white - self._white_data).sum() < _NEAR * expected
        done = [hypothesis for hypothesis, _ in self._renewed_at].count(self.hypothesis)
        if not moved or done >= (_MOST_RENEWALS if near else 1):
            return None
        other = self.sized(self.unknowns.values(theta))
        renew = Record.renewed if far or not done else Record.corrected
        other.records = [renew(record, *self.realised(theta)) for record in self.records]
        other._renewed_at = [*self._renewed_at, (self.hypothesis, other.white(theta))]
        return other.under(self.hypothesis)

    def worst_place(self, theta: Array) -> dict[str, float]:
        """The time and the place with the largest residual, in the first data set."""
        record = self.records[0]
        bins, residual = record.seen.bins, record.solution(*self.realised(theta)) - record.values
        squares = np.square(residual / record.deviations).sum(axis=(1, 2))
        t, x = np.unravel_index(squares.argmax(), squares.shape)
        return {
            "t": float(bins.t.centres[t]),
            record.seen.data.grid.names[0]: float(bins.x.centres[x]),
        }

    @property
    def excused_misfit(self) -> float:
        own = max(record.weighed.block.tolerance for record in self.records)
        return max(GOOD_MISFIT[1], _SAFETY * own, self.settings.tolerance or 0)

    def ill_posedness(self, theta: Array) -> str | None:
        return None
