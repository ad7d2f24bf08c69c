"""Transport in a uniform medium, of which only the density is measured, with any further moments:

    ∂t f = -c v·∇f + λ (⟨f⟩ - f) - σA f + G + λ μ v·⟨v f⟩ / ⟨vx²⟩

μ is the mean cosine of scattering. θ is (-c, λ, -σA, G, λ μ), and then the gains of the further moments. In the limit of
diffusion, it is (D, 0, -σA, G, 0).
"""

from collections.abc import Iterator, Mapping, Sequence
from copy import copy
from itertools import pairwise, product
from typing import NamedTuple, Self

import numpy as np
import torch

from kinlearn.data.dataset import Dataset
from kinlearn.equations.dictionary import Dictionary, Ties
from kinlearn.equations.moments import Rates, moments_of
from kinlearn.equations.operators import advection
from kinlearn.equations.terms import SOURCE, Derivative, Field, Function, Operator, Power
from kinlearn.equations.transport import ABSENT
from kinlearn.grids.grid import Array, Grid
from kinlearn.likelihood import pulses
from kinlearn.likelihood.evidence import Evidence
from kinlearn.likelihood.hypothesis import Hypothesis, Start
from kinlearn.likelihood.kinds.density import DensityAlone, require_possible
from kinlearn.likelihood.kinds.fields import Fields
from kinlearn.likelihood.objective import Joint
from kinlearn.likelihood.output_error.density import Density, Transport
from kinlearn.likelihood.output_error.objective import NONE
from kinlearn.likelihood.output_error.window import MOST_UNKNOWNS
from kinlearn.likelihood.problem import GOOD_MISFIT, Problem
from kinlearn.likelihood.settings import Settings
from kinlearn.settings.progress import Progress
from kinlearn.solvers.moments import Closure

FLIGHT, COLLISIONS, ABSORPTION, EMISSION, FORWARD, _GAINS = range(6)
_F = Field("f")
_COLLISIONS = Operator(
    "collisions", matrix=lambda grid: np.asarray(grid.w) - np.eye(len(grid.velocity("v"))), axis="v"
)


def _along_the_flux(grid: Grid) -> Array:
    v, w = grid.velocity("v"), np.asarray(grid.w)
    return np.asarray(np.outer(v, w * v) / (w @ v**2 or 1))


_FORWARD = Operator("forward", matrix=_along_the_flux, axis="v")
# The numbers of moments that the velocities are refined through, and the further ones that solvers often have.
REFINEMENTS, _USUAL = (8, 12, 16, 24, 32, 48, 64, 96), (4, 6, 10, 20)
# More moments change nothing if they move the residual by less than this share of the noise, or this share of the change.
_SAME, _ROUND_OFF = 0.3, 1e-10
# The numbers of free moments that a start may have. Each needs this many snapshots.
_FREE, _SNAPSHOTS_EACH = (2, 3, 4, 5, 6, 8, 10, 12), 3
# t = 0 is tried as the start if it is at most this many records before the first snapshot.
_EARLIEST = 4
# Particles get this many standard deviations from their start. A domain is at most this many windows longer.
_REACH, _WIDEST = 4, 8
# f - ρ varies at most this many times as much as ρ. For f ∝ exp(2v) that is 1, and for the starts that mimic other
# physics it is over 10.
_CONTRIVED = 5
# The noise of particles is taken anew where a rate has changed by this share, at most this often.
_MOVED, _MOST_RENEWALS = 0.1, 3


class Scales(NamedTuple):
    """The duration of the longest record, and the wavenumber that changes most in it."""

    time: float
    wavenumber: float

    @classmethod
    def of(cls, records: Sequence[Density]) -> "Scales":
        longest = max(records, key=lambda record: record.t[-1])
        rho, axes = longest.data.fields["rho"], longest.data.grid.axes
        change = rho - rho.mean(axis=0)
        slopes = sum(
            np.square(np.diff(change, axis=i) / a.spacing).mean() for i, a in enumerate(axes, 1)
        )
        slopes -= 2 * longest.data.noise["rho"] ** 2 * sum(axis.spacing**-2 for axis in axes)
        lowest = np.pi / max(axis.length for axis in axes)
        k = np.sqrt(max(slopes / (np.square(change).mean() + 1e-300), lowest**2))
        return cls(float(longest.t[-1] + longest.widths[-1]), float(k))


class HiddenTransport(Problem):
    """It starts as diffusion. With `fixed` rates, only the start and the gains are fitted."""

    def __init__(
        self,
        datasets: Sequence[Dataset],
        settings: Settings,
        progress: Progress | None = None,
        hypothesis: Hypothesis = Hypothesis(),  # noqa: B008
        fixed: Rates | None = None,
    ) -> None:
        if not fixed:
            require_possible(datasets, settings)
        hypothesis = hypothesis._replace(scheme="trajectory", moments=hypothesis.moments or 1)
        super().__init__(
            list(map(pulses.prepared, datasets)), Dictionary(()), settings, progress, hypothesis
        )
        self.records = list(map(Density, self.observed))
        self.sizes, self._fixed = Scales.of(self.records), fixed
        self._weighted_at: list[tuple[Start, Array]] = []
        self.dictionary = self._dictionary()

    @property
    def kind(self) -> Fields:
        return DensityAlone()

    @property
    def closure(self) -> Closure:
        in_plane = len(self.datasets[0].grid.axes) == 2
        return Closure(self.hypothesis.moments, circle=in_plane and not self.hypothesis.flat)

    @property
    def transport(self) -> Transport:
        entries = self.dictionary.entries[:_GAINS]
        return Transport(entries, self.closure, self.stencil, self.hypothesis.start)

    def _dictionary(self) -> Dictionary:
        """A gain is the coefficient in an equation for its own field, such as flux = gain · ⟨v f⟩."""
        diffusive, collisions = self.hypothesis.moments == 1, self.hypothesis.collisions
        first = Derivative(_F, "xx") if diffusive else advection(("x",), _F)
        terms = first, Function(_F, _COLLISIONS), _F, SOURCE, Function(_F, _FORWARD)
        entries = [("f", term) for term in terms]
        moments = moments_of(self.datasets[0].fields, self.datasets[0].grid.names)
        gains = [
            (name, Power(_F, 2 + n)) for name, axes in moments.items() for n in range(len(axes))
        ]
        excluded = set(map(str, self.settings.exclude or ()))
        absent = [
            False,
            diffusive or collisions == 0,
            ABSENT["sigma_a"] in excluded,
            ABSENT["source"] in excluded,
            not self.hypothesis.forward,
        ]
        stated: dict[int, float | None] = {FLIGHT: None} | (
            {} if absent[COLLISIONS] else {COLLISIONS: collisions}
        )
        if self._fixed:
            stated, absent = dict(enumerate(self.theta(self._fixed))), [False] * len(entries)
        values = [*stated.values(), *[None] * len(gains)]
        ties = Ties(
            (*(entries[index] for index in stated), *gains),
            np.array([value or 0.0 for value in values]),
            np.diag([float(value is None) for value in values]),
        )
        barred = frozenset(
            entry for entry, left_out in zip(entries, absent, strict=True) if left_out
        )
        return Dictionary((*entries, *gains), ties=ties, barred=barred, knees=self._knees(moments))

    def _knees(self, moments: Mapping[str, tuple[int, ...]]) -> Array:
        """Near the diffusion limit, the data fixes c² / λ, and a flux's gain grows as c. So those are fitted in their
        logarithms."""
        (time, k), spread, diffusive = (
            self.sizes,
            self.datasets[0].spread,
            self.hypothesis.moments == 1,
        )
        knees = [1e-2 / (time * k ** (1 + diffusive)), 1 / time, np.inf, np.inf, np.inf]
        for name, axes in moments.items():
            last = np.inf if diffusive else spread[name] / spread["rho"]
            knees += [np.inf, last][2 - len(axes) :]
        return np.array(knees)

    def under(self, hypothesis: Hypothesis) -> Self:
        other = copy(self)
        other.hypothesis = hypothesis
        other.dictionary = other._dictionary()
        return other

    def objective(self) -> Joint:
        return Joint([record.objective(self.transport) for record in self.records])

    def rates(self, theta: Array) -> Rates:
        """Diffusion has the speed 1, and so the collision rate σS."""
        flight, collisions, growth, source, forward = map(float, theta[:_GAINS])
        if self.hypothesis.moments == 1:
            return Rates(1.0, self.closure.mean_square / (flight or 1e-300), 0.0 - growth, source)
        return Rates(abs(flight), collisions, 0.0 - growth, source, forward)

    def theta(self, rates: Rates) -> Array:
        """The inverse of `rates`, without any gains."""
        speed, collisions, absorption, source, forward = rates
        if self.hypothesis.moments == 1:
            return np.array(
                [self.closure.mean_square * speed**2 / collisions, 0, -absorption, source, 0]
            )
        return np.array([-speed, collisions, -absorption, source, forward])

    def with_gains(self, theta: Array) -> Array:
        """θ with the gains that suit the start which the density alone gives."""
        bare = np.pad(theta[:_GAINS], (0, self.dictionary.size - _GAINS))
        if len(gains := np.arange(_GAINS, len(bare))):
            rows = np.nan_to_num(
                np.vstack(self.objective().factors(bare, gains)), posinf=0, neginf=0
            )
            norms = np.linalg.norm(rows[:, :-1], axis=0) + 1e-300
            bare[gains] = -np.linalg.lstsq(rows[:, :-1] / norms, rows[:, -1])[0] / norms
        return bare

    @property
    def has_sharp_detail(self) -> bool:
        """Whether the grid fails to resolve some snapshots."""
        return any(record.folded for record in self.records)

    @property
    def decay(self) -> float:
        """σA, as the mean density suggests it."""
        first = self.records[0]
        before, after = (first.data.fields["rho"][n].mean() for n in (0, -1))
        return float(np.log(before / after) / first.t[-1]) if before * after > 0 else 0.0

    @property
    def diffusivities(self) -> Array:
        """From one that hardly changes the density within the record, to one that evens it out at once."""
        return np.exp(np.arange(-7.0, 8, 2)) / (self.sizes.time * self.sizes.wavenumber**2)

    def guesses(self) -> list[Array]:
        """For diffusion, with the decay of the mean density and without."""
        pairs = product(self.diffusivities, {0.0, -self.decay})
        return [
            self.with_gains(np.array([diffusivity, 0, growth, 0, 0]))
            for diffusivity, growth in pairs
        ]

    def starts(self, most: int) -> Iterator[Start]:
        """Those with up to `most` moments that the records can determine, the simplest first."""
        records = self.records
        earlier = all(0 < one.origin <= _EARLIEST * one.t[-1] for one in records)
        yield from map(Start, ("isotropic", *["earlier"] * earlier, "relaxed"))
        snapshots = min(len(one.t) * len(one.blocks) for one in records)
        unknowns = max((one.unknowns for one in records if one.window), default=1)
        most = min(most, snapshots // _SNAPSHOTS_EACH, MOST_UNKNOWNS // unknowns)
        yield from (Start("free", count) for count in _FREE if count <= most)

    def neighbours(self) -> Iterator[Hypothesis]:
        """The hypotheses that differ from this one in one way, other than in their physics."""
        ours, axes = self.hypothesis, len(self.datasets[0].grid.axes)
        if ours.start.moments == 1 < ours.moments:
            yield from (ours._replace(start=start) for start in self.starts(1))
        if self.settings.stencil == "auto" and not any(
            one.window or one.data.bins for one in self.records
        ):
            # Numerical diffusion and a free start together would excuse nearly any density.
            upwind = ours.moments > 1 and ours.start.moments == 1 and axes == 1
            for name in "auto", "central2", "central4", *["upwind1"] * upwind:
                yield ours._replace(stencil=name)
        if ours.moments > 2 and axes == 2:
            yield ours._replace(flat=not ours.flat)
        if ours.moments > 2 and axes == 1 and not ours.coarse and not self.datasets[0].sampling:
            counts = (
                n for n in sorted({*REFINEMENTS, *_USUAL}) if ours.start.moments <= n < ours.moments
            )
            yield from (ours._replace(moments=count, coarse=True) for count in counts)

    def _residuals(self, moments: int, theta: Array) -> list[torch.Tensor]:
        """That of each block, with this many moments."""
        transport, found = (
            self.under(self.hypothesis._replace(moments=moments)).transport,
            list[torch.Tensor](),
        )
        for record in self.records:
            values = torch.cat(
                [values for values, _ in record.objective(transport).rows(theta, NONE)]
            )
            found += values.unbind(2)
        return found

    def resolved(self, theta: Array, evidence: Evidence) -> Self | None:
        """With the fewest moments from which more change the residual by far less than one error."""
        ours = self.hypothesis
        if ours.moments <= 2 or ours.coarse or ours.moments >= REFINEMENTS[-1]:
            return None
        counts, noise = (
            [n for n in REFINEMENTS if n >= ours.moments],
            [b.noise for b in self.objective().blocks],
        )
        coarser, enough = self._residuals(ours.moments, theta), counts[-1]
        for count, more in pairwise(counts):
            finer = self._residuals(more, theta)
            moved = np.array(
                [float((a - b).norm()) ** 2 for a, b in zip(finer, coarser, strict=True)]
            )
            left = np.array([float(own.norm()) ** 2 for own in finer])
            allowed = (
                _SAME**2 * (noise + evidence.misfit_variance(left))
                + _ROUND_OFF**2 * evidence.energy
            )
            if not (moved > allowed).any():
                enough = count
                break
            coarser = finer
        return self.under(ours._replace(moments=enough)) if enough > ours.moments else None

    def _margin(self, theta: Array) -> float:
        """How much longer the domain has to be, if particles from the two sides of a window would share the part
        outside it."""
        lengths = [
            axis.length for data in self.datasets for axis in data.grid.axes if not axis.periodic
        ]
        (speed, collisions, *_), time = self.rates(theta), self.sizes.time
        collisions -= self.rates(theta).forward
        flight = np.inf if self.hypothesis.moments == 1 else time
        spread = np.sqrt(2 * self.closure.mean_square * time / max(collisions, 1 / flight, 1e-300))
        margin = float(2 * speed * min(flight, _REACH * spread))
        return min(margin, _WIDEST * max(lengths)) if lengths and margin > min(lengths) else 0.0

    def _has_moved(self, theta: Array) -> bool:
        if not self._weighted_at:
            return True
        start, before = self._weighted_at[-1]
        moved = (np.abs(theta - before) > _MOVED * np.abs(before))[:ABSORPTION].any()
        return len(self._weighted_at) < _MOST_RENEWALS and (
            bool(moved) or start != self.hypothesis.start
        )

    def renewed(self, theta: Array) -> Self | None:
        other = copy(self)
        if not self.records[0].margin and (margin := self._margin(theta)):
            other.records, other._weighted_at = [Density(one, margin) for one in self.observed], []
            return other
        if (
            self._fixed
            or not any(data.sampling for data in self.datasets)
            or not self._has_moved(theta)
        ):
            return None
        other.records = [
            one.carried(self.transport, theta) if one.data.sampling else one for one in self.records
        ]
        other._weighted_at = [*self._weighted_at, (self.hypothesis.start, theta)]
        return other

    def is_plausible(self, theta: Array) -> bool:
        """Whether the start's free moments beyond the flux stay near the size of the density, as they do for a positive
        f."""
        record, count = self.records[0], self.hypothesis.start.moments
        if count <= 2 or (amplitudes := record.objective(self.transport).amplitudes(theta)) is None:
            return True
        higher = (amplitudes[..., 0].numpy() * self.closure.phases[:count]).T[1:]
        size = np.linalg.norm(record.summed(higher, averaged=True).std(axis=1))
        return bool(size <= _CONTRIVED * max(rho.std() for rho in record.data.fields["rho"]))

    @property
    def excused_misfit(self) -> float:
        return max(GOOD_MISFIT[1], self.settings.tolerance or 0)

    def ill_posedness(self, theta: Array) -> str | None:
        return None
