"""The order in which hypotheses are tried."""

from collections.abc import Iterator, Sequence
from itertools import chain, pairwise

import numpy as np

from kinlearn.likelihood.hidden.detectors import MOST_UNKNOWNS
from kinlearn.likelihood.hidden.experiment import DensityExperiment
from kinlearn.likelihood.hidden.objective import ABSORPTION, COLLISIONS, Hypothesis, Start
from kinlearn.likelihood.least_squares import Record
from kinlearn.selection.hidden import guesses
from kinlearn.selection.hidden.comparison import Candidate, Comparison
from kinlearn.solvers.moments import Closure

# The numbers of moments that the hidden grid is refined through, and those that solvers often have.
_REFINEMENTS, _USUAL = (8, 12, 16, 24, 32, 48, 64, 96), (4, 6, 8, 10, 12, 16, 20, 24, 32, 48, 64)
# A refinement changes nothing if it moves θ by less than this share of its error, or the
# residual by less than this share of the change.
_SAME, _ROUND_OFF = 0.3, 1e-10
# The numbers of free moments that a start may have. Each needs this many snapshots.
_FREE, _SNAPSHOTS_EACH = (2, 3, 4, 5, 6, 8, 10, 12), 3
_CENTRAL, _UPWIND = ("central2", "central4"), "upwind1"
# t = 0 is tried as the start if it is at most this many records before the first snapshot.
_EARLIEST = 4
# A fit with this misfit may be in the wrong valley. Two more steps of free moments shrink a start's misfit this much.
_LOST, _SHRINKING = 0.02, 2.0
# The right valley cuts the misfit of diffusion by this factor at least.
_GAIN = 10
# f - ρ varies at most this many times as much as ρ. For f ∝ exp(2v) that is 1, and for the
# starts that mimic other physics it is over 10.
_CONTRIVED = 5
# No stencil or grid of velocities leaves this misfit. A scan has this many moments.
_HOPELESS, _SCANNED = 0.5, 16


def _with_count(hypothesis: Hypothesis, count: int) -> Hypothesis:
    return hypothesis._replace(closure=hypothesis.closure._replace(moments=count))


def _enough(comparison: Comparison, candidate: Candidate) -> int:
    """The fewest moments from which more do not move θ: they change the residual by far less than one error."""
    hypothesis, evidence = candidate.hypothesis, comparison.evidence
    counts = [n for n in _REFINEMENTS if n >= hypothesis.closure.moments]
    noise = np.array([block.noise for block in candidate.objective.blocks])
    coarser = comparison.residuals(hypothesis, candidate.theta)
    for count, more in pairwise(counts):
        finer = comparison.residuals(_with_count(hypothesis, more), candidate.theta)
        moved, left = (
            np.array([r @ r for r in parts]) for parts in (map(np.subtract, finer, coarser), finer)
        )
        if (
            moved
            <= _SAME**2 * (noise + evidence.misfit_variance(left)) + _ROUND_OFF**2 * evidence.energy
        ).all():
            return count
        coarser = finer
    return counts[-1]


def _refined(comparison: Comparison, candidate: Candidate) -> Candidate:
    """On a grid of velocities that the answer no longer depends on."""
    while (
        not candidate.coarse
        and candidate.hypothesis.closure.physics == "transport"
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
        # Numerical diffusion and a free start together would excuse nearly any density.
        upwind = closure.moments > 1 and hypothesis.start.moments == 1 and not grid.axes[1:]
        for name in ("auto", *_CENTRAL, *[_UPWIND] * upwind):
            yield hypothesis._replace(stencil=name), base.coarse
    if closure.moments > 2 and len(grid.axes) == 2:
        yield hypothesis._replace(closure=closure._replace(circle=not closure.circle)), base.coarse
    if closure.moments > 2 and not grid.axes[1:] and not base.coarse and not first.data.sampling:
        for count in (n for n in _USUAL if hypothesis.start.moments <= n < closure.moments):
            yield _with_count(hypothesis, count), True


def _climb(comparison: Comparison, base: Candidate) -> None:
    """Try the neighbours of the best candidate with this physics, until it stays the best."""
    while not comparison.is_settled(base):
        for hypothesis, coarse in _neighbours(comparison, base):
            comparison.tried(base, hypothesis, coarse)
        if (best := comparison.best_of(base.hypothesis.closure.physics)) is base or not best:
            return
        base = best


def _polished(comparison: Comparison, candidate: Candidate) -> Candidate:
    """With its velocities refined and its terms chosen. A new term may uncover the error of the velocities."""
    refined = _refined(comparison, candidate)
    chosen = comparison.selected(refined)
    return chosen if chosen is refined else _refined(comparison, chosen)


def _is_contrived(comparison: Comparison, candidate: Candidate) -> bool:
    """Whether the start's free moments beyond the flux dwarf the density, which no positive f allows."""
    part = comparison.parts(candidate.hypothesis)[0]
    higher = (part.amplitudes(candidate.theta) @ [1, 1j]).T[1:] * (-1j) ** np.arange(
        1, candidate.hypothesis.start.moments
    )[:, None]
    size = np.linalg.norm(part.experiment.detector.summed(higher, averaged=True).std(axis=1))
    return len(higher) > 1 and size > _CONTRIVED * max(
        rho.std() for rho in part.experiment.data.fields["rho"]
    )


def _is_lost(comparison: Comparison, candidate: Candidate) -> bool:
    """Whether it may be in the wrong valley: it leaves a large misfit, or much of that of diffusion."""
    diffusion = comparison.best_of("diffusion")
    return comparison.misfit(candidate) > min(
        _LOST, comparison.misfit(diffusion or candidate) / _GAIN
    )


def _found(
    comparison: Comparison, hypothesis: Hypothesis, near: Candidate, scan: bool
) -> Candidate:
    """The fit from a near candidate's θ. With `scan`, if that is lost, any better one."""
    best = comparison.fitted(hypothesis, [near.theta], near.support | {COLLISIONS})
    if scan and _is_lost(comparison, best) and (diffusion := comparison.best_of("diffusion")):
        count = 2 if hypothesis.closure.moments == 2 else _SCANNED
        for other in guesses.scanned(comparison, _with_count(hypothesis, count), diffusion):
            best = min(best, other, key=comparison.score)
            if not _is_lost(comparison, best):
                break
    return best


def add_free_starts(comparison: Comparison, tolerance: float, quick: bool = False) -> None:
    """Starts with more and more free moments, while they pay or a misfit beyond the tolerance shrinks.

    They count only if they explain all of the data, since they would explain a part of any.
    """
    if not (base := comparison.best_of("transport")) or comparison.is_settled(comparison.best):
        return
    closure, misfits = base.hypothesis.closure, [comparison.misfit(base)]
    stencil = comparison.stencil if misfits[0] else base.hypothesis.stencil
    for start in (
        one for one in possible_starts(comparison, 3 if quick else max(_FREE)) if one.moments > 1
    ):
        count = next(
            n for n in _REFINEMENTS if n >= max(start.moments + 4, base.hypothesis.closure.moments)
        )
        base = _found(
            comparison,
            Hypothesis(closure._replace(moments=count), start, stencil),
            base,
            start.moments <= 4 and bool(misfits[-1]) and not quick,
        )
        base = (
            _polished(comparison, base)
            if misfits[-1] and comparison.misfit(base) <= _LOST
            else base
        )
        misfits.append(comparison.misfit(base))
        contrived = misfits[-1] <= _LOST and _is_contrived(comparison, base)
        if contrived and comparison.score(base) < comparison.score(comparison.best):
            break
        if misfits[-1] <= tolerance:
            if comparison.add(base) is not comparison.best or comparison.is_settled(base):
                break
        elif not misfits[-1] or (misfits[3:] and misfits[-1] > misfits[-3] / _SHRINKING):
            break
    if (best := comparison.best).hypothesis.start.moments > 1:
        _climb(comparison, comparison.add(comparison.selected(best), best))


def _first_fits(comparison: Comparison) -> tuple[Candidate, Candidate]:
    """Diffusion and transport from an isotropic start."""
    circle = len(comparison.experiments[0].data.grid.axes) == 2
    hypothesis = Hypothesis(Closure(1, circle), stencil=comparison.stencil)
    diffusion = comparison.fitted(
        hypothesis, guesses.for_diffusion(comparison), frozenset({ABSORPTION})
    )
    starts = chain.from_iterable(
        guesses.for_transport(comparison, comparison.add(diffusion), wide=False)
    )
    folded = any(one.folded for one in comparison.experiments)
    hypothesis = _with_count(hypothesis, _SCANNED if folded else _REFINEMENTS[0])
    return diffusion, comparison.fitted(hypothesis, starts, frozenset({COLLISIONS, ABSORPTION}))


def compare(
    experiments: Sequence[DensityExperiment],
    barred: Sequence[int],
    stencil: str,
    record: Record,
    quick: bool = False,
) -> Comparison:
    """Diffusion, the telegraph equation and transport, from the starts that the density alone determines.

    `quick` looks only in the nearest valley.
    """
    comparison = Comparison(experiments, barred, stencil, record)
    diffusion, transport = _first_fits(comparison)
    if wider := comparison.widened(transport.hypothesis.closure, comparison.rates(transport)):
        comparison, (diffusion, transport) = wider, _first_fits(wider)
    if comparison.is_exact(comparison.add(comparison.selected(diffusion), diffusion)):
        return comparison
    transport = comparison.add(_polished(comparison, transport))
    comparison.add(_found(comparison, _with_count(transport.hypothesis, 2), transport, scan=False))
    simple = (
        transport.hypothesis._replace(start=start) for start in possible_starts(comparison, 1)
    )
    for hypothesis in (*simple, _with_count(transport.hypothesis, 2)):
        if _is_lost(comparison, comparison.best):
            found = _found(comparison, hypothesis, transport, scan=not quick)
            comparison.add(found if _is_lost(comparison, found) else _polished(comparison, found))
    for physics in dict.fromkeys(["transport", comparison.best.hypothesis.closure.physics]):
        if (base := comparison.best_of(physics)) and comparison.misfit(base) <= _HOPELESS:
            _climb(comparison, base)
    if (best := comparison.best) is not transport:
        comparison.add(_polished(comparison, best), best)
    return comparison
