"""The odds of each stencil for the terms of one fit. They say which is worth a fit of its own, and widen the error bars."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from kinlearn.grids.grid import Array
from kinlearn.grids.stencils import STENCILS
from kinlearn.likelihood.experiment import Experiment
from kinlearn.likelihood.hypothesis import SLIGHT
from kinlearn.likelihood.problem import Problem
from kinlearn.selection.discretisation import numerical_diffusion
from kinlearn.selection.refinement import Refined
from kinlearn.selection.stepwise import prune
from kinlearn.selection.subsets import Linearisation, SubsetFit

_CENTRAL, _UPWIND = ("central2", "central4", "central6"), ("upwind1", "upwind3", "upwind5")
# Two more orders shrink a stencil's effect by about this times (k Δx)². One that moves the score by
# less than the second number is not tried.
_GAIN, _NO_EFFECT = 0.5, 0.05
# Coefficients within this share of each other give the rows the same weights.
_SAME_COEFFICIENTS = 0.02
# No change of the coefficients hides an error of this many times what a term has to explain.
_GLARING = 1000


class Option(NamedTuple):
    """A stencil, its posterior probability, and how far it would move the coefficients."""

    stencil: str
    probability: float
    shift: Array


def scores_of(fits: Sequence[SubsetFit]) -> list[float]:
    """All by the evidence of the closest fit, which has the best view of the noise."""
    closest = min(
        fits, key=lambda fit: np.log(fit.squares / fit.model.evidence.energy + 1e-40).sum()
    )
    return [float(closest.model.evidence.score(fit.squares)) + fit.cost for fit in fits]


def same_terms(problem: Problem, refined: Refined) -> tuple[SubsetFit, Array]:
    """Those of a fit under another hypothesis, without any that it makes needless, and their θ."""
    support, entries = refined.fit.support, problem.dictionary.entries
    groups = sorted(support | numerical_diffusion(problem.dictionary, order(problem.stencil)))
    dictionary = replace(problem.dictionary, entries=tuple(entries[g] for g in groups), sums={})
    objective, theta = problem.variant(dictionary).objective(), refined.theta.copy()
    for _ in range(2):  # the first linearisation is around terms that may mimic the stencil
        start = theta[groups]
        model = Linearisation(objective.weighted(start), dictionary, start, len(entries))
        fit = prune(model.fit(range(len(groups))))
        theta[groups] = fit.theta
        if (np.abs(fit.theta - start) <= _SAME_COEFFICIENTS * np.abs(start)).all():
            break
    return fit, theta


def _fitted(problem: Problem, refined: Refined, stencil: str) -> tuple[SubsetFit, Array]:
    # Only the weak form's weights depend on the terms, so that only it has to be weighted again.
    if stencil == problem.stencil and problem.scheme != "weak":
        return refined.fit, refined.fit.theta
    return same_terms(problem.under(problem.hypothesis._replace(stencil=stencil)), refined)


def has_traces(fit: SubsetFit) -> bool:
    """Whether a misfit, or a term with two or more derivatives, may be an upwind solver's mark."""
    orders = (fit.model.dictionary.entry(group)[1].order for group in fit.support)
    return bool(fit.model.evidence.excess(fit.squares).any()) or max(orders, default=0) > 1


def _k_dx(observed: Experiment) -> float:
    """On a fine grid, noise hides it from differences, but not from the modes that change."""
    if not observed.data.grid.periodic:
        return observed.k_dx
    u = observed.spectra[observed.layout.first]
    power = (u[-1] - u[0]).abs().square().sum(dim=0).cpu().numpy()
    k = power @ observed.fourier.wavenumbers / (power.sum() or 1)
    return max(observed.k_dx, k * min(axis.spacing for axis in observed.data.grid.axes))


def _may_be_upwind(problem: Problem, fit: SubsetFit) -> bool:
    """Not without velocities, nor if so large an error has left no trace in the residual or the terms."""
    if not problem.datasets[0].grid.kinetic:
        return False
    error = (max(map(_k_dx, problem.observed)) / 2) ** 2 * fit.change
    return bool(
        has_traces(fit) or (error / fit.model.evidence.threshold(fit.squares)).sum() < _GLARING
    )


@contextmanager
def _remembering(problem: Problem) -> Iterator[None]:
    """In several dimensions the modes are far fewer than the points, so all stencils can share them."""
    for observed in problem.observed:
        observed.remembered = {} if observed.space.dense and problem.scheme == "weak" else None
    try:
        yield
    finally:
        for observed in problem.observed:
            if observed.remembered:
                observed.remembered.clear()
            observed.remembered = None


def options(problem: Problem, refined: Refined) -> list[Option]:
    """The stencils that could matter to this fit's terms, the likeliest first."""
    with _remembering(problem):
        return _options(problem, refined)


def _options(problem: Problem, refined: Refined) -> list[Option]:
    current, model = problem.stencil, refined.fit.model
    if refined.fit.exact or not any(
        problem.dictionary.entry(g)[1].order for g in refined.fit.support
    ):
        return [Option(current, 1.0, 0 * refined.theta)]
    fits: dict[str, tuple[SubsetFit, Array]] = {}

    def is_fitted(stencil: str) -> bool:
        with problem.trying(f"stencil={stencil}"):
            fits[stencil] = fits.get(stencil) or _fitted(problem, refined, stencil)
        return stencil in fits

    if not (is_fitted(current) and is_fitted("auto")):
        return [Option(current, 1.0, 0 * refined.theta)]
    (exact, centre), shrinking = (
        fits["auto"],
        (_GAIN * max(o.k_dx for o in problem.observed) ** 2) ** 2,
    )
    for family in _CENTRAL, _UPWIND * _may_be_upwind(problem, refined.fit):
        for stencil in filter(is_fitted, family):
            fit, theta = fits[stencil]
            moved = np.abs(fit.squares - exact.squares) + model.squares(
                model.matrix @ (theta - centre)
            )
            if (
                moved / model.evidence.threshold(np.minimum(fit.squares, exact.squares))
            ).sum() * shrinking < _NO_EFFECT:
                break
    plain, ours = scores_of([fit for fit, _ in fits.values()]), fits[current][1]
    scores = {s: score + SLIGHT * (s != "auto") for s, score in zip(fits, plain, strict=True)}
    odds = {s: model.evidence.odds(score - min(scores.values())) for s, score in scores.items()}
    return [
        Option(s, odds[s] / sum(odds.values()), (fits[s][1] - ours) * (fits[s][1] * ours != 0))
        for s in sorted(fits, key=scores.__getitem__)
    ]


def order(stencil: str) -> int:
    """The order of accuracy; 0 for exact derivatives."""
    return STENCILS.get(stencil, (0,))[0]
