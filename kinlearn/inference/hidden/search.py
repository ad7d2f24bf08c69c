"""The order in which hypotheses are tried."""

from collections.abc import Iterator, Sequence
from itertools import pairwise

import numpy as np

from kinlearn.data.dataset import Dataset
from kinlearn.grids.grid import Array
from kinlearn.inference.hidden.comparison import Candidate, Comparison
from kinlearn.inference.hidden.detectors import MOST_UNKNOWNS
from kinlearn.inference.hidden.experiment import Experiment
from kinlearn.inference.hidden.objective import ABSORPTION, COLLISIONS, Hypothesis, Start
from kinlearn.inference.least_squares import Record
from kinlearn.solvers.moments import Closure

# The numbers of moments that the hidden grid is refined through, and those that solvers often have.
_REFINEMENTS, _USUAL = (8, 12, 16, 24, 32, 48, 64, 96), (4, 6, 8, 10, 12, 16, 20, 24, 32, 48, 64)
# A refinement changes nothing if it moves θ by less than this share of its error, or the
# residual by less than this share of the change.
_SAME, _ROUND_OFF = 0.1, 1e-10
# The numbers of free moments that a start may have. Each needs this many snapshots.
_FREE, _SNAPSHOTS_EACH = (2, 3, 4, 6, 8, 12), 3
_STENCILS = ("central2", "central4", "upwind1")
# t = 0 is tried as the start if it is at most this many records before the first snapshot.
_EARLIEST = 4
# A fit with this misfit may be in the wrong valley. Two more steps of free moments shrink a start's misfit this much.
_LOST, _SHRINKING = 0.02, 2.0
# After this many collisions, a start is forgotten.
_FORGOTTEN = 1.0


def _absorptions(comparison: Comparison) -> set[float]:
    """σA T: none, and what the mean density suggests."""
    first = comparison.experiments[0]
    density = first.data.fields[next(iter(first.moments))]
    before, after = density[0].mean(), density[-1].mean()
    return {
        0.0,
        float(np.log(before / after) * comparison.scales.time / first.t[-1])
        if before * after > 0
        else 0.0,
    }


def _transport_starts(comparison: Comparison, diffusion: Candidate) -> Iterator[Array]:
    """For each collision rate, the speed that spreads the density as far as that diffusion does while it changes."""
    spreading, _, *others = diffusion.theta[:4]
    shortest = min(np.diff(one.t).min() for one in comparison.experiments) / comparison.scales.time
    span = min(1, np.exp(-spreading) / diffusion.hypothesis.closure.mean_square)
    for collisions in np.arange(0.4, np.arcsinh(3 / shortest), 0.8):
        flights = np.sinh(collisions) * span
        slowed = (1 + np.expm1(-flights) / flights) / np.tanh(collisions)
        for shift in (0, 1.5) if flights < 3 else (0,):
            yield np.array([spreading - np.log(slowed) + shift, collisions, *others])


def _with_count(hypothesis: Hypothesis, count: int) -> Hypothesis:
    return hypothesis._replace(closure=hypothesis.closure._replace(moments=count))


def _enough(comparison: Comparison, candidate: Candidate) -> int:
    """The fewest moments from which more do not move θ: they change the residual by far less than one error."""
    hypothesis, evidence = candidate.hypothesis, comparison.evidence
    counts = [n for n in _REFINEMENTS if n >= hypothesis.closure.moments]
    coarser = comparison.residuals(hypothesis, candidate.theta)
    for count, more in pairwise(counts):
        finer = comparison.residuals(_with_count(hypothesis, more), candidate.theta)
        moved, left = (
            np.array([r @ r for r in parts]) for parts in (map(np.subtract, finer, coarser), finer)
        )
        if (
            moved
            <= _SAME**2 * (evidence.noise + evidence.misfit_variance(left))
            + _ROUND_OFF**2 * evidence.energy
        ).all():
            return count
        coarser = finer
    return counts[-1]


def _refined(comparison: Comparison, candidate: Candidate) -> Candidate:
    """On a grid of velocities that the answer no longer depends on."""
    while (
        not candidate.coarse
        and (count := _enough(comparison, candidate)) > candidate.hypothesis.closure.moments
    ):
        candidate = comparison.fitted(
            _with_count(candidate.hypothesis, count), [candidate.theta], candidate.support
        )
    return candidate


def possible_starts(comparison: Comparison, most: int) -> Iterator[Start]:
    """Those with up to `most` moments that the records can determine, the simplest first."""
    experiments = comparison.experiments
    earlier = all(0 < one.origin <= _EARLIEST * one.t[-1] for one in experiments)
    yield from map(Start, ("isotropic", *["earlier"] * earlier, "relaxed"))
    snapshots = min(len(one.t) * len(one.blocks) for one in experiments)
    unknowns = max(
        (one.detector.unknowns for one in experiments if not one.data.grid.periodic), default=1
    )
    most = min(most, snapshots // _SNAPSHOTS_EACH, MOST_UNKNOWNS // unknowns)
    yield from (Start("free", n) for n in _FREE if n <= most)


def _neighbours(comparison: Comparison, base: Candidate) -> Iterator[tuple[Hypothesis, bool]]:
    """The hypotheses that differ in one way, and whether their velocities are a solver's."""
    hypothesis, first = base.hypothesis, comparison.experiments[0]
    closure, grid = hypothesis.closure, first.data.grid
    if hypothesis.start.moments == 1:
        for start in possible_starts(comparison, 1):
            yield hypothesis._replace(start=start), base.coarse
    if comparison.stencil == "auto" and all(
        one.data.grid.periodic and not one.data.bins for one in comparison.experiments
    ):
        for name in ("auto", *_STENCILS[: 3 if closure.moments > 1 and not grid.axes[1:] else 2]):
            yield hypothesis._replace(stencil=name), base.coarse
    if closure.moments > 2 and len(grid.axes) == 2:
        yield hypothesis._replace(closure=closure._replace(circle=not closure.circle)), base.coarse
    if closure.moments > 2 and not grid.axes[1:] and not base.coarse:
        for count in (n for n in _USUAL if hypothesis.start.moments <= n < closure.moments):
            yield _with_count(hypothesis, count), True


def _climb(comparison: Comparison, base: Candidate) -> None:
    """Try the neighbours of the best candidate with this physics, until it stays the best."""
    while not comparison.is_exact(base):
        for hypothesis, coarse in _neighbours(comparison, base):
            comparison.tried(base, hypothesis, coarse)
        if (best := comparison.best_of(base.hypothesis.closure.physics)) is base or not best:
            return
        base = best


def _polished(comparison: Comparison, candidate: Candidate) -> Candidate:
    candidate = (
        _refined(comparison, candidate) if candidate.hypothesis.closure.moments > 2 else candidate
    )
    return comparison.selected(candidate)


def _is_credible(comparison: Comparison, candidate: Candidate, tolerance: float) -> bool:
    """Free moments can mimic any smooth density. So they have to explain it all, by collisions that the
    record outlasts, or else be as few as the flux."""
    seen = comparison.rates(candidate).collisions * comparison.scales.time
    return comparison.misfit(candidate) <= tolerance and seen >= (
        _FORGOTTEN if candidate.hypothesis.start.moments > 2 else 0
    )


def add_free_starts(comparison: Comparison, tolerance: float) -> None:
    """Starts with more and more free moments, while they pay or a misfit beyond the tolerance shrinks."""
    base, diffusion = comparison.best_of("transport"), comparison.best_of("diffusion")
    if not base or not diffusion or comparison.is_exact(comparison.best):
        return
    closure, _, stencil = base.hypothesis
    stencil, misfits = (
        stencil if comparison.misfit(base) <= tolerance else comparison.stencil,
        [comparison.misfit(base)],
    )
    for moments in (
        start.moments for start in possible_starts(comparison, max(_FREE)) if start.moments > 1
    ):
        count = next(
            (n for n in _REFINEMENTS if n >= max(moments + 4, base.hypothesis.closure.moments)),
            closure.moments,
        )
        hypothesis = Hypothesis(closure._replace(moments=count), Start("free", moments), stencil)
        lost = misfits[-1] > _LOST and moments <= 3
        thetas = [base.theta, *(_transport_starts(comparison, diffusion) if lost else ())]
        base = comparison.fitted(hypothesis, thetas, base.support | {COLLISIONS})
        misfits.append(comparison.misfit(base))
        base = _refined(comparison, base) if misfits[-1] < _LOST else base
        if _is_credible(comparison, base, tolerance):
            if comparison.add(base) is not comparison.best or comparison.is_exact(base):
                break
        elif not misfits[-1] or (misfits[2:] and misfits[-1] > misfits[-3] / _SHRINKING):
            break
    if (best := comparison.best).hypothesis.start.moments > 1:
        comparison.add(comparison.selected(best), best)


def _first_fits(comparison: Comparison) -> tuple[Candidate, Candidate]:
    """Diffusion and transport from an isotropic start."""
    circle = len(comparison.experiments[0].data.grid.axes) == 2
    hypothesis = Hypothesis(Closure(1, circle), stencil=comparison.stencil)
    guesses = [
        np.array([s, 0, a, 0]) for s in np.arange(-6.0, 9, 2) for a in _absorptions(comparison)
    ]
    diffusion = comparison.add(comparison.fitted(hypothesis, guesses, frozenset({ABSORPTION})))
    starts = _transport_starts(comparison, diffusion)
    transport = comparison.fitted(
        _with_count(hypothesis, _REFINEMENTS[0]), starts, frozenset({COLLISIONS, ABSORPTION})
    )
    return diffusion, transport


def compare(
    datasets: Sequence[Dataset], barred: Sequence[int], stencil: str, record: Record
) -> Comparison:
    """Diffusion, the telegraph equation and transport, from the starts that the density alone determines."""
    comparison = Comparison([Experiment(data) for data in datasets], barred, stencil, record)
    diffusion, transport = _first_fits(comparison)
    if wider := comparison.widened(transport.hypothesis.closure, comparison.rates(transport)):
        comparison, (diffusion, transport) = wider, _first_fits(wider)
    if comparison.is_exact(comparison.add(comparison.selected(diffusion), diffusion)):
        return comparison
    transport = comparison.add(_polished(comparison, transport))
    comparison.add(
        comparison.fitted(
            _with_count(transport.hypothesis, 2), [transport.theta], transport.support
        )
    )
    _climb(comparison, transport)
    if (best := comparison.best).hypothesis.closure.physics != "transport":
        _climb(comparison, best)
    if (best := comparison.best) is not transport:
        comparison.add(_polished(comparison, best), best)
    return comparison
