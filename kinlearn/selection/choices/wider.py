"""What is tried where an equation fits poorly: walls, the whole dictionary, finer functions, and another model."""

from collections.abc import Callable
from dataclasses import replace

from kinlearn.likelihood.hypothesis import Hypothesis
from kinlearn.likelihood.problem import Problem
from kinlearn.likelihood.smoothness import Smoothed
from kinlearn.selection.estimate import Estimate
from kinlearn.selection.ranking import Ranking, Rival

# The problem under a hypothesis's wide choices. None if those do not apply to the data, or change nothing.
Problems = Callable[[Hypothesis], Problem | None]

# A spline is crowded where the data, and not its smoothness, sets this share of its weights.
_CROWDED = 2 / 3


def _fitted(ranking: Ranking, problem: Problem | None) -> Estimate | None:
    return ranking.fitted(Rival(problem)) if problem else None


def walls(ranking: Ranking, problems: Problems) -> None:
    """At ends that were only presumed to be periodic."""
    if ranking.best.adequacy.poor:
        found = _fitted(ranking, problems(ranking.best.hypothesis.wide._replace(walls=True)))
        if found and not found.adequacy.poor:
            ranking.add(found, preferred=True)


def whole_dictionary(ranking: Ranking, problems: Problems) -> None:
    if ranking.best.adequacy.poor:
        problem = problems(ranking.best.hypothesis.wide._replace(pruned=False))
        ranking.add(_fitted(ranking, problem), preferred=True)


def _model_to_ask(best: Estimate) -> str:
    """Enough free moments mimic any density. And transport mimics diffusion with a `u_xxxx`, or a poor fit of diffusion."""
    if best.hypothesis.moments:
        return "scalar" * (best.adequacy.poor or best.hypothesis.start.moments > 1)
    orders = {term.order for term in best.terms if term.modal}
    spreads = 2 in orders if best.adequacy.poor else best.is_symmetric and {2, 4} <= orders
    return "micro_macro" * spreads


def other_model(ranking: Ranking, problems: Problems) -> None:
    """A local equation for a density, or transport for a lone field. The user chose the model, so this is only for
    advice."""
    best = ranking.best
    if model := _model_to_ask(best):
        # Free moments would mimic a drift too, so they are tried only where the local equation has none.
        freest = 3 if best.adequacy.poor and best.is_symmetric else 1
        found = _fitted(ranking, problems(Hypothesis(model, freest=freest)))
        ranking.update(best, replace(best, other_model=found))


def finer_functions(ranking: Ranking, problems: Problems) -> None:
    """The pieces of unknown functions are halved while the data sets most of their weights, and gains by more."""
    while isinstance(objective := (best := ranking.best).refined.fit.model.objective, Smoothed):
        crowded = any(one.freedom > _CROWDED * one.size for one in objective.penalties)
        left = best.problem.datasets[0].noisy or best.unexplained > best.problem.excused_misfit
        if best.problem.settings.model.pieces or not (best.adequacy.poor or (crowded and left)):
            return
        wide = best.hypothesis.wide
        ranking.add(_fitted(ranking, problems(wide._replace(doublings=wide.doublings + 1))))
        if ranking.best is best:
            return
