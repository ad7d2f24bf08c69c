"""Whether data is of second order in time. First order stands unless it clearly fails, and second does not."""

import numpy as np

from kinlearn.equations.terms import Rate, rate_name
from kinlearn.grids.grid import Array
from kinlearn.likelihood.schemes import FEWEST_FOR_SECOND
from kinlearn.selection.choices.wider import Problems
from kinlearn.selection.estimate import Estimate
from kinlearn.selection.probes import nonlocal_misfit
from kinlearn.selection.ranking import Ranking, Rival
from kinlearn.selection.subsets import SubsetFit

# A residual above this share is suspect even within the noise, which wrong terms amplify.
_MUCH = 0.15
# Second order has to leave this many times less than first order.
_CLEARLY = 2


def _left(fit: SubsetFit) -> Array:
    """Each block's residual, with its noise, as a share of the change."""
    return np.sqrt(fit.squares / fit.change)


def _suspects(first: Estimate) -> frozenset[str]:
    """The fields for which second order is worth a try."""
    problem, fit = first.problem, first.refined.fit
    few = min(len(data.t) for data in problem.datasets) < FEWEST_FOR_SECOND
    if (
        few
        or problem.settings.scheme == "trajectory"
        or problem.dictionary.steady
        or problem.datasets[0].grid.kinetic
    ):
        return frozenset()
    misfits = np.where(_left(fit) > _MUCH, _left(fit), fit.misfits)
    least = max(
        problem.kind.second_order_from,
        misfits.max() / 10,
        min(3 * fit.model.objective.truncation, _MUCH),
    )
    return frozenset(
        b.field for b, m in zip(fit.model.objective.blocks, misfits, strict=True) if m > least
    )


def _is_first_order_in_disguise(second: Estimate) -> bool:
    """An unknown steady source gives u_tt = ∂t(…). A solver's own steps give a damping too fast to be seen."""
    problem = second.problem
    equation, dt = (
        problem.dictionary.equation(second.refined.theta, problem.datasets[0].grid.x),
        problem.datasets[0].dt,
    )
    return any(
        all(term.rates for term in side)
        or np.abs(side.get(Rate(rate_name(field)), 0)).max() * dt > 1
        for field, side in equation.terms.items()
        if field in equation.second
    )


def _is_second(first: Estimate, second: Estimate) -> bool:
    """Two derivatives amplify the noise, so a lack of misfit alone would prove nothing."""
    left = _CLEARLY * float(_left(second.refined.fit).max())
    if (
        left > _left(first.refined.fit).max()
        or _is_first_order_in_disguise(second)
        or second.ill_posedness
    ):
        return False
    # The square of a nonlocal operator, such as |∂x|, can be a local one.
    return left < nonlocal_misfit(first.problem)


def second_order(ranking: Ranking, problems: Problems) -> None:
    first = ranking.best
    if first.problem.settings.time_order != "auto":
        return
    fields = _suspects(first) - first.problem.dictionary.second
    problem = problems(first.hypothesis.wide._replace(second=fields)) if fields else None
    if problem and (second := ranking.fitted(Rival(problem))) and _is_second(first, second):
        ranking.add(second, preferred=True)
