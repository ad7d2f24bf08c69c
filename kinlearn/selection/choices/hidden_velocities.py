"""The choices for transport whose velocities are hidden: its physics, its start, and the marks of a solver.

A wave that rings gives the residual several valleys, so the rates are scanned before they are fitted. A hypothesis that
is only for advice is looked for in the nearest valley alone.
"""

from collections.abc import Callable, Iterable, Iterator
from functools import wraps

import numpy as np

from kinlearn.equations.moments import Rates
from kinlearn.grids.grid import Array
from kinlearn.likelihood.hidden_transport import (
    COLLISIONS,
    FLIGHT,
    FORWARD,
    REFINEMENTS,
    HiddenTransport,
)
from kinlearn.likelihood.hypothesis import Hypothesis, Start
from kinlearn.selection.estimate import Estimate
from kinlearn.selection.ranking import Ranking, Rival
from kinlearn.selection.starts import best_start

# A residual below this share of the change is round-off.
_EXACT = 1e-8
# A fit may be in the wrong valley if it has this misfit, or does not cut that of diffusion by this factor.
_WRONG_VALLEY, _GAIN = 0.02, 10
# A scan has this many moments, and this step in arcsinh λT. It ends at this many collisions between snapshots, from which
# the density spreads as in diffusion.
_SCANNED, _STEP, _DIFFUSIVE = 16, 0.8, 3
# It tries these multiples of the speed that spreads the density as far as diffusion does: in a first scan, and in a
# wide one.
_NEAR, _WIDE = np.exp([0, 0.75]), np.exp(np.arange(-0.5, 1.6, 0.25))
# Where diffusion leaves less than this misfit, the valley is too narrow for a scan to hit. No neighbour mends the second.
_NARROW, _HOPELESS = 0.05, 0.5
# The upper limit of ε is where χ² is this far above that of diffusion. It is looked for between these arcsinh λT.
LIMIT_RISE, LIMIT_RANGE, _HALVINGS = 4.0, (0.1, 18.0), 7


def _problem(estimate: Estimate) -> HiddenTransport:
    assert isinstance(estimate.problem, HiddenTransport)
    return estimate.problem


def _best_of(ranking: Ranking, physics: str) -> Estimate | None:
    return ranking.best_of(lambda hypothesis: hypothesis.physics == physics)


def is_exact(estimate: Estimate) -> bool:
    """Whether nothing is left that the evidence would count."""
    model = estimate.refined.fit.model
    floor = _EXACT**2 * model.evidence.energy + [
        block.unresolved for block in model.objective.blocks
    ]
    return bool((estimate.squares <= floor).all())


def _is_settled(ranking: Ranking, estimate: Estimate) -> bool:
    """Whether it is exact, or leaves far less than the detail that counts as noise."""
    return is_exact(estimate) or not (ranking.evidence.noise.any() or estimate.unexplained)


def _is_lost(ranking: Ranking, estimate: Estimate) -> bool:
    diffusion = _best_of(ranking, "diffusion") or estimate
    return estimate.unexplained > min(_WRONG_VALLEY, diffusion.unexplained / _GAIN)


def _rival(base: Estimate, hypothesis: Hypothesis, rates: Iterable[Rates] = ()) -> Rival:
    """From these rates, or else from the base's at the same diffusivity."""
    old, problem = _problem(base), _problem(base).under(hypothesis)
    starts = [problem.with_gains(problem.theta(one)) for one in rates]
    if not starts:
        starts = [base.refined.theta.copy()]
        ratio = old.closure.mean_square / problem.closure.mean_square
        starts[0][FLIGHT] *= ratio**0.5 if hypothesis.moments > 1 else 1
    return Rival(problem, starts)


def _guesses(diffusion: Estimate, wide: bool) -> Iterator[list[Rates]]:
    """For each collision rate, speeds near the one that spreads the density as far as that diffusion does."""
    problem = _problem(diffusion)
    (time, k), mean_square = problem.sizes, problem.closure.mean_square
    diffusivity = np.clip(diffusion.refined.theta[FLIGHT], *problem.diffusivities[[0, -1]])
    periodic = problem.datasets[0].grid.periodic
    others = (
        (problem.decay, 0.0) if wide and periodic else problem.rates(diffusion.refined.theta)[2:]
    )
    changing = min(time, 1 / (diffusivity * k**2))
    shortest = min(np.diff(data.t).min() for data in problem.datasets)
    for rate in (
        np.sinh(np.arange(_STEP / 2, np.arcsinh(_DIFFUSIVE * time / shortest), _STEP)) / time
    ):
        flights = rate * changing
        slowed = 1 + np.expm1(-flights) / flights  # while the flux builds up
        speed = np.sqrt(diffusivity * rate / (mean_square * slowed))
        factors = (_WIDE if wide else _NEAR) if flights < _DIFFUSIVE else _WIDE[2 : 3 + wide]
        yield [Rates(factor * speed, rate, *others) for factor in factors]


def _scanned(diffusion: Estimate, hypothesis: Hypothesis) -> Iterator[Rival]:
    """From the best guess of a wide scan, and from the best with few collisions."""
    found: list[tuple[float, Array]] = []
    for row in _guesses(diffusion, wide=True):
        problem, starts, _ = _rival(
            diffusion, hypothesis._replace(collisions=row[0].collisions), row
        )
        objective, narrow = problem.objective(), diffusion.unexplained < _NARROW
        theta, _, squares = best_start(objective, problem.dictionary, starts, descend=narrow)
        found.append((float((squares / [block.energy for block in objective.blocks]).sum()), theta))
    misfits = [misfit for misfit, _ in found]
    for index in dict.fromkeys(
        int(np.argmin(part)) for part in (misfits, misfits[: 1 + len(found) // 2])
    ):
        yield Rival(diffusion.problem.under(hypothesis), [found[index][1]])


def _in_best_valley(
    ranking: Ranking, near: Estimate, hypothesis: Hypothesis, scan: bool
) -> Estimate | None:
    """The fit from a near estimate's θ. With `scan`, if that is lost, any better one."""
    best, diffusion = ranking.fitted(_rival(near, hypothesis)), _best_of(ranking, "diffusion")
    if not (scan and best and diffusion and _is_lost(ranking, best)) or hypothesis.model:
        return best
    count = 2 if hypothesis.moments == 2 else _SCANNED
    for other in filter(
        None, map(ranking.fitted, _scanned(diffusion, hypothesis._replace(moments=count)))
    ):
        best = ranking.better(best, other)
        if not _is_lost(ranking, best):
            break
    return best


def _transport(ranking: Ranking) -> None:
    diffusion = ranking.best
    count = _SCANNED if _problem(diffusion).has_sharp_detail else REFINEMENTS[0]
    guesses = (rates for row in _guesses(diffusion, wide=False) for rates in row)
    ranking.consider(_rival(diffusion, diffusion.hypothesis._replace(moments=count), guesses))


def _other_physics(ranking: Ranking) -> None:
    """The telegraph equation and, while all fits are lost, other starts in other valleys."""
    transport = _best_of(ranking, "transport")
    if not transport or (transport.hypothesis.model and ranking.best.unexplained > _HOPELESS / 2):
        return
    telegraph = transport.hypothesis._replace(moments=2)
    ranking.consider(_rival(transport, telegraph))
    others = (transport.hypothesis._replace(start=start) for start in _problem(transport).starts(1))
    for hypothesis in *others, telegraph:
        if _is_lost(ranking, ranking.best):
            ranking.add(_in_best_valley(ranking, transport, hypothesis, scan=True))


def _climb(ranking: Ranking, base: Estimate | None) -> None:
    """Try the neighbours of the best estimate with the base's physics, until it stays the best."""
    while base and base.unexplained <= _HOPELESS and not _is_settled(ranking, base):
        for hypothesis in (
            one for one in _problem(base).neighbours() if not ranking.has_tried(one)
        ):
            problem, (theta,), _ = _rival(base, hypothesis)
            if rival := ranking.screened(problem, theta, base):
                ranking.consider(rival)
        best = _best_of(ranking, base.hypothesis.physics)
        base = None if best is base else best


def _neighbours(ranking: Ranking) -> None:
    _climb(ranking, _best_of(ranking, "transport"))
    _climb(ranking, ranking.best)


def _forward_scattering(ranking: Ranking) -> None:
    """Before any free start, which could mimic it."""
    base = _best_of(ranking, "transport")
    if not base or base.unexplained > _HOPELESS or _is_settled(ranking, ranking.best):
        return
    problem, (theta,), _ = _rival(base, base.hypothesis._replace(forward=True))
    if (
        rival := Rival(problem, [theta])
        if base.unexplained
        else ranking.screened(problem, theta, base, anew=True)
    ):
        found = ranking.fitted(rival)
        if found and found.refined.theta[FORWARD]:
            ranking.add(found)
            _climb(ranking, found if ranking.best is found else None)


def _free_starts(ranking: Ranking) -> None:
    """More and more free moments, while they pay, or while two more steps halve a misfit.

    They count only if they explain all of the data, since they would explain a part of any.
    """
    base = ranking.best_of(
        lambda hypothesis: hypothesis.physics == "transport" and not hypothesis.forward
    )
    if not base or _is_settled(ranking, ranking.best):
        return
    problem, misfits = _problem(base), [base.unexplained]
    stencil = problem.settings.stencil if misfits[0] else base.hypothesis.stencil
    for start in (one for one in problem.starts(base.hypothesis.freest) if one.moments > 1):
        count = next(n for n in REFINEMENTS if n >= max(start.moments + 4, base.hypothesis.moments))
        hypothesis = base.hypothesis._replace(
            moments=count, coarse=False, start=start, stencil=stencil
        )
        if not (
            base := _in_best_valley(
                ranking, base, hypothesis, start.moments <= 4 and bool(misfits[-1])
            )
        ):
            break
        misfits.append(base.unexplained)
        wins = ranking.better(ranking.best, base) is base
        if (
            wins
            and misfits[-1] <= _WRONG_VALLEY
            and not _problem(base).is_plausible(base.refined.theta)
        ):
            break
        if misfits[-1] <= problem.excused_misfit:
            ranking.add(base)
            if ranking.best is not base or _is_settled(ranking, base):
                break
        elif misfits[3:] and misfits[-1] > misfits[-3] / 2:
            break
    _climb(ranking, ranking.best)


def _free_flight(ranking: Ranking) -> None:
    """No collisions at all, unless the fit has several in the record."""
    best = ranking.best
    if (
        best.hypothesis.moments > 1
        and not best.hypothesis.forward
        and abs(best.refined.theta[COLLISIONS]) * _problem(best).sizes.time < _DIFFUSIVE
    ):
        problem, (theta,), _ = _rival(best, best.hypothesis._replace(collisions=0.0))
        fit = best.refined.fit
        if theta[COLLISIONS] ** 2 < 2 * fit.model.evidence.cut * np.square(
            fit.covariance_root()[:, COLLISIONS]
        ).sum() or is_exact(best):
            theta[COLLISIONS] = 0
            ranking.consider(Rival(problem, [theta]))


def limit_of_eps(ranking: Ranking) -> None:
    """Where diffusion explains the data, transport at fixed collision rates bounds ε. A start that has relaxed hides it
    best."""
    best = ranking.best
    if (
        best.hypothesis.moments != 1
        or best.hypothesis.model
        or best.unexplained > best.problem.excused_misfit
    ):
        return
    problem, evidence, (slow, fast) = _problem(best), ranking.evidence, LIMIT_RANGE
    _, sigma_s, *others = problem.rates(best.refined.theta)
    bar = evidence.score(best.squares) + LIMIT_RISE / evidence.cut
    for _ in range(_HALVINGS * (sigma_s > 0)):
        middle = (slow + fast) / 2
        rates = Rates(
            (np.sinh(middle) / problem.sizes.time / sigma_s) ** 0.5,
            np.sinh(middle) / problem.sizes.time,
            *others,
        )
        for start in Start("relaxed"), Start():
            hypothesis = best.hypothesis._replace(
                moments=REFINEMENTS[0], start=start, collisions=rates.collisions
            )
            found = ranking.fitted(_rival(best, hypothesis, [rates]))
            ranking.aside += [found] if found else []
            if found and evidence.score(found.squares) <= bar:
                fast = middle
                break
        else:
            slow = middle


def _unless_exact_diffusion(choice: Callable[[Ranking], None]) -> Callable[[Ranking], None]:
    @wraps(choice)
    def chosen(ranking: Ranking) -> None:
        moments = ranking.best.hypothesis.moments
        if moments > 1 or (moments and not is_exact(ranking.best)):
            choice(ranking)

    return chosen


CHOICES = (
    *map(
        _unless_exact_diffusion,
        (_transport, _other_physics, _neighbours, _forward_scattering, _free_starts, _free_flight),
    ),
    limit_of_eps,
)
